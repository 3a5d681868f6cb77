"""The normal operator of a slab of slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from galerecon.threads import for_each
from galerecon.transform.blocks import empty_cells, lane_count
from galerecon.transform.normal import Normal, from_lanes, to_lanes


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
