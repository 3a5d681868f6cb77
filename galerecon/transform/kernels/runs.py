"""Rows, columns and spokes of a block of images, on their way into and out of the lanes.

A block has an image for each lane, or half as many, or one. An element is one complex number of each image, and a `Run`
points at consecutive elements; `run + i` is the run from element `i` on. An FFT takes a strip of as many neighbouring
runs as fill its lanes, so none is idle however few the images are.

A cell is a strip's width of elements, and is as large as `Lanes`: `run[i]` reads or writes the one that starts at `i`.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from galerecon.transform.blocks import CELL_BYTES, VECTOR_BYTES
from galerecon.transform.kernels.compiling import emitted, inlined, routine
from galerecon.transform.kernels.interpolation import Points
from galerecon.transform.kernels.lanes import Line, line_of

Run: TypeAlias = Any  # for annotations: it exists only inside compiled code
Block: TypeAlias = tuple[int, ...]  # consecutive images, and the last again in spare places; compiled for each length

run_of = emitted("runs", "run_of")  # (line, block): that memory as a `Run`
strip_width = emitted("runs", "strip_width")  # (run)
image_count = emitted("runs", "image_count")  # (run)
_gather, _scatter = emitted("runs", "gather"), emitted("runs", "scatter")
_pack_tile, _unpack_tile = emitted("runs", "pack_tile"), emitted("runs", "unpack_tile")


class Scratch(NamedTuple):
    """One thread's own memory."""

    line: np.ndarray
    runs: np.ndarray  # (run of a strip, element)
    points: Points


@inlined
def cells_in(table: np.ndarray) -> int:
    """The cells in each row of a real array."""
    return table.shape[1] * table.itemsize // CELL_BYTES


@routine
def gather(line: Line, count: int, runs: Run, apart: int, step: int) -> None:
    """Put a strip of runs, which start `apart` elements apart, into the lanes of `count` places, rounded up to cells.

    The cells of each run are `step` elements apart.
    """
    width = strip_width(runs)
    for cell in range((count + width - 1) // width):
        _gather(line + cell * width, runs + cell * step, apart)


@routine
def scatter(line: Line, count: int, runs: Run, apart: int, step: int) -> None:
    """The reverse of `gather`."""
    width = strip_width(runs)
    for cell in range((count + width - 1) // width):
        _scatter(line + cell * width, runs + cell * step, apart)


@routine
def pack(images: np.ndarray, block: Block, first: int, count: int, out: np.ndarray, start: int, direction: int) -> None:
    """Put `count` complex numbers of each image, from number `first` on, at elements `start + direction * i` of `out`.

    Both arrays are real: `images` is `(image, 2 * length)` and `out` is flat.
    """
    run, size = run_of(line_of(out), block), VECTOR_BYTES // images.itemsize // 2
    tiled = count - count % size
    for i in range(0, tiled, size):
        _pack_tile(images, block, first + i, run + (start + direction * i), direction)
    for number in range(tiled * len(block), count * len(block)):
        at, (re, im) = 2 * (first + number // len(block)), _parts(run, start, direction, number)
        image = np.uintp(block[0] + min(number % len(block), block[-1] - block[0]))
        out[re], out[im] = images[image, np.uintp(at)], images[image, np.uintp(at + 1)]


@routine
def unpack(
    images: np.ndarray, block: Block, first: int, count: int, out: np.ndarray, start: int, direction: int
) -> None:
    """The reverse of `pack`."""
    run, size = run_of(line_of(out), block), VECTOR_BYTES // images.itemsize // 2
    tiled = count - count % size
    for i in range(0, tiled, size):
        _unpack_tile(images, block, first + i, run + (start + direction * i), direction)
    for number in range(tiled * len(block), count * len(block)):
        at, (re, im) = 2 * (first + number // len(block)), _parts(run, start, direction, number)
        image = np.uintp(block[0] + min(number % len(block), block[-1] - block[0]))
        images[image, np.uintp(at)], images[image, np.uintp(at + 1)] = out[re], out[im]


@inlined
def _parts(run: Run, start: int, direction: int, number: int) -> tuple[np.uintp, np.uintp]:
    """Where the real and the imaginary part of a number lie. Numbers count through the images of each element."""
    images = image_count(run)
    first, image = 2 * images * (start + direction * (number // images)), number % images
    if strip_width(run) == 1:
        return np.uintp(first + image), np.uintp(first + images + image)
    return np.uintp(first + 2 * image), np.uintp(first + 2 * image + 1)
