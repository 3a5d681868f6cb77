"""The normal operator of a slab of slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from galerecon.threads import for_each
from galerecon.transform.blocks import empty_cells, lane_count
from galerecon.transform.normal import Normal, from_lanes, to_lanes

_BAND = 2**12  # columns in a piece of a product along z


class SlabNormal(Protocol):
    def __call__(self, lanes: np.ndarray, threads: int = 1) -> np.ndarray:
        """`A* W A` on each coil of what `slab_to_lanes` returns."""
        ...

    def with_coils(self, maps: Sequence[np.ndarray], image: np.ndarray, threads: int = 1) -> np.ndarray:
        """`S* A* W A S` on a complex image `(z, y, x)`, for each slice's coil maps `S` in lanes."""
        ...


def slab_to_lanes(images: np.ndarray) -> np.ndarray:
    """Complex `(z, coil, y, x)` as `(z, block, ...)`, with the coils in lanes."""
    nz, coils, ny, nx = images.shape
    lanes = empty_cells((nz, -(-coils // lane_count(images.dtype)), ny, nx), images.dtype)
    for blocks, some in zip(lanes, images, strict=True):
        blocks[:] = to_lanes(some)
    return lanes


def slab_from_lanes(lanes: np.ndarray, coils: int) -> np.ndarray:
    return np.stack([from_lanes(blocks, coils) for blocks in lanes])


@dataclass(frozen=True)
class AlignedNormal:
    """Where all partitions are alike, the operator falls apart into the same convolution of every slice."""

    plane: Normal

    def __call__(self, lanes: np.ndarray, threads: int = 1) -> np.ndarray:
        return self.plane(lanes.reshape(-1, *lanes.shape[2:]), threads).reshape(lanes.shape)

    def with_coils(self, maps: Sequence[np.ndarray], image: np.ndarray, threads: int = 1) -> np.ndarray:
        out = np.empty_like(image)

        def one(z: int) -> None:
            out[z] = self.plane.with_coils(maps[z], image[z], max(1, threads // len(image)))

        for_each(one, range(len(image)), threads)
        return out


class CoupledNormal:
    """A Fourier transform along z to some planes, each plane's own convolution, and the way back.

    `planes[p]` acts at `2 pi kz[p] / period` radians a slice. That is a stack whose partitions differ or, with twice as
    many planes as slices, any convolution in 3-D.
    """

    def __init__(self, planes: Sequence[Normal | None], kz: np.ndarray, period: int, slices: int) -> None:
        self._planes = [plane for plane in planes if plane]
        turns = np.outer(kz[[plane is not None for plane in planes]], np.arange(slices)) % period / period
        # A dense matrix, since a slab's size need not suit an FFT, and BLAS runs at the machine's full rate.
        self._down = (np.exp(-2j * np.pi * turns) / np.sqrt(period)).astype(self._planes[0].dtype)
        self._up = np.ascontiguousarray(self._down.conj().T)

    def __call__(self, lanes: np.ndarray, threads: int = 1) -> np.ndarray:
        out = empty_cells((*lanes.shape[:2], *self._planes[0].shape), lanes.dtype)
        for block in range(lanes.shape[1]):
            images = slab_from_lanes(lanes[:, block : block + 1], lane_count(lanes.dtype))
            out[:, block : block + 1] = slab_to_lanes(self._convolved(images, threads))
        return out

    def with_coils(self, maps: Sequence[np.ndarray], image: np.ndarray, threads: int = 1) -> np.ndarray:
        count, out = lane_count(image.dtype), np.zeros_like(image)
        images = np.empty((len(image), count, *image.shape[1:]), image.dtype)

        def one_block(block: slice) -> None:
            def spread(z: int) -> None:
                np.multiply(from_lanes(maps[z][block], count), image[z], out=images[z])

            def gather(z: int) -> None:
                seen = from_lanes(maps[z][block], count)
                np.conjugate(seen, out=seen)
                seen *= images[z]
                out[z] += seen.sum(axis=0)

            for_each(spread, range(len(image)), threads)
            self._convolved(images, threads)
            for_each(gather, range(len(image)), threads)

        for block in range(len(maps[0])):
            one_block(slice(block, block + 1))
        return out

    def _convolved(self, images: np.ndarray, threads: int) -> np.ndarray:
        """`(z, coil, y, x)`, in place."""
        planes = np.empty((len(self._planes), *images.shape[1:]), images.dtype)

        def one(number: int) -> None:
            planes[number] = from_lanes(self._planes[number](to_lanes(planes[number])), images.shape[1])

        _multiply(self._down, images, planes, threads)
        for_each(one, range(len(planes)), threads)
        _multiply(self._up, planes, images, threads)
        return images


def _multiply(matrix: np.ndarray, stack: np.ndarray, out: np.ndarray, threads: int) -> None:
    """Along the first axis, in bands that do not follow the threads, so that the rounding does not either."""
    source, target = stack.reshape(len(stack), -1), out.reshape(len(out), -1)
    bands = [slice(first, first + _BAND) for first in range(0, source.shape[1], _BAND)]
    for_each(lambda band: np.matmul(matrix, source[:, band], out=target[:, band]), bands, threads)
