"""The image grid: another matrix than the file's, and which samples a grid can hold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.scan import Scan


@dataclass(frozen=True)
class Grid:
    """The voxels that are solved for, which may reach beyond the image."""

    shape: tuple[int, int, int]
    image: tuple[int, int, int]

    @property
    def plane(self) -> tuple[int, int]:
        return self.shape[1:]

    @property
    def inside(self) -> tuple[slice, ...]:
        """Where the image lies."""
        starts = (size // 2 - n // 2 for size, n in zip(self.shape, self.image, strict=True))
        return tuple(slice(start, start + n) for start, n in zip(starts, self.image, strict=True))

    def padded(self, pixels: np.ndarray) -> np.ndarray:
        """A slice of the image, `(..., ny, nx)`, on the grid's plane."""
        plane = np.zeros((*pixels.shape[:-2], *self.plane), pixels.dtype)
        plane[..., *self.inside[1:]] = pixels
        return plane


def regridded(scan: Scan, matrix: tuple[int, int] | None) -> tuple[Scan, float]:
    """The scan on `matrix` pixels over the same field of view, and the factor on its samples that keeps the scale."""
    (nz, *old), (dz, dy, dx) = scan.geometry.shape, scan.geometry.spacing
    if matrix is None or list(matrix) == old:
        return scan, 1.0
    along_y, along_x = (before / after for before, after in zip(old, matrix, strict=True))
    geometry = replace(scan.geometry, shape=(nz, *matrix), spacing=(dz, dy * along_y, dx * along_x))
    spokes = Spokes(scan.spokes.k * (along_x, along_y))
    return replace(scan, spokes=spokes, geometry=geometry), math.prod(matrix) / math.prod(old)


def in_band(spokes: Spokes) -> np.ndarray:
    """The share of each sample's length of spoke that is within +-pi. Finer detail than the pixels would only alias."""
    beyond = np.maximum(np.abs(spokes.k[..., 0]), np.abs(spokes.k[..., 1])) - np.pi
    return np.clip(0.5 - beyond / np.abs(spokes.step).max(axis=1)[:, None], 0, 1)


def capped(density: np.ndarray, spokes: Spokes, shape: tuple[int, int]) -> np.ndarray:
    """A solver's weights: no sample stands for more than its length of spoke times the width of a cell."""
    cell = np.hypot(spokes.step[:, 1] / shape[1], spokes.step[:, 0] / shape[0]) / (2 * np.pi)
    return np.clip(density, 0, cell[:, None])
