"""Fills the vector lanes with few volumes, by cutting each into tiles."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from galerecon.transform.blocks import CELL_BYTES, lane_count

_LEAST_HELD = 400_000_000 // CELL_BYTES


@dataclass(frozen=True)
class Tiles:
    """A volume's transform is the sum of its tiles' transforms, each with the phase of its place."""

    volume: tuple[int, ...]  # (nz, ny, nx)
    counts: tuple[int, ...]  # of tiles along each axis

    @classmethod
    def filling(cls, volume: tuple[int, ...], volumes: int, dtype: np.dtype) -> Self:
        """As many as the lanes have room for beside each other, with that many volumes."""
        counts = np.ones(3, int)
        while 2 * counts.prod() * volumes <= lane_count(dtype):
            counts[np.argmax(volume / counts)] *= 2
        return cls(volume, tuple(counts.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a tile. The last ones may reach beyond the volume."""
        return tuple(-(-size // count) for size, count in zip(self.volume, self.counts, strict=True))

    @property
    def corners(self) -> np.ndarray:
        """Each tile's first voxel, `(tile, 3)` as (z, y, x)."""
        return np.array(list(np.ndindex(self.counts))) * self.shape

    @property
    def centres(self) -> np.ndarray:
        """Each tile's central voxel, counted from that of the volume, `(tile, 3)` as (x, y, z)."""
        return (self.corners + np.array(self.shape) // 2 - np.array(self.volume) // 2)[:, ::-1]

    @property
    def most_grid(self) -> int:
        """The cells of the grid that are held at one time. A larger one is worked through in parts."""
        return min(self._most_held, 4 * math.prod(size + 24 for size in self.shape))

    def most_crossings(self, spokes: int, samples: int) -> int:
        """The same for the crossings, of which a spoke has about as many as samples, or as planes."""
        return min(self._most_held, spokes * max(samples, 2 * sum(self.shape) + 100))

    @property
    def _most_held(self) -> int:
        return max(_LEAST_HELD, math.prod(self.shape))
