"""Between separate images and strips of their columns (`steep`) or of their rows (`flat`), in lanes.

An array of strips is `(strip, pixel)`, and has none where no spoke needs them. `first` and `last` count strips of rows.
"""

import numpy as np

from galerecon.transform.kernels.compiling import kernel
from galerecon.transform.kernels.interpolation import clear
from galerecon.transform.kernels.lanes import line_of, prefetch
from galerecon.transform.kernels.runs import (
    Block,
    Scratch,
    cells_in,
    gather,
    pack,
    run_of,
    scatter,
    strip_width,
    unpack,
)


@kernel
def split(
    images: np.ndarray,
    nx: int,
    flat: np.ndarray,
    steep: np.ndarray,
    block: Block,
    scratch: Scratch,
    first: int,
    last: int,
) -> None:
    rows, ny = scratch.runs, images.shape[1] // (2 * nx)
    runs = run_of(line_of(rows), block)
    width = strip_width(runs)
    for strip in range(first, last):
        for row in range(width):
            y = strip * width + row
            if y < ny:
                clear(line_of(rows[row]) + nx // width, 1)
                pack(images, block, y * nx, nx, rows[row], 0, 1)
                for x in range(len(steep)):
                    prefetch(line_of(steep[x]) + (y + 2))
                    line_of(steep[x])[y] = run_of(line_of(rows[row]), block)[x * width]
            else:
                clear(line_of(rows[row]), nx // width + 1)
        if len(flat):
            gather(line_of(flat[strip]), nx, runs, cells_in(rows) * width, width)


@kernel
def merge(
    images: np.ndarray,
    nx: int,
    flat: np.ndarray,
    steep: np.ndarray,
    block: Block,
    scratch: Scratch,
    first: int,
    last: int,
) -> None:
    """The adjoint of `split`: the images become the sum of both."""
    rows, ny = scratch.runs, images.shape[1] // (2 * nx)
    runs = run_of(line_of(rows), block)
    width = strip_width(runs)
    for strip in range(first, last):
        if len(flat):
            scatter(line_of(flat[strip]), nx, runs, cells_in(rows) * width, width)
        for row in range(min(width, ny - strip * width)):
            y, pixels = strip * width + row, run_of(line_of(rows[row]), block)
            for x in range(len(steep)):
                prefetch(line_of(steep[x]) + (y + 2))
                value = line_of(steep[x])[y]
                pixels[x * width] = pixels[x * width] + value if len(flat) else value
            unpack(images, block, y * nx, nx, rows[row], 0, 1)
