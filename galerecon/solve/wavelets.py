"""Soft thresholding of Haar details, averaged over every shift of the wavelets' grid.

The average has none of the blocks that one grid leaves, and unlike random shifts it lets the iteration converge. Along
z there is one level: the sum and the difference of two neighbouring slices each go through the levels of the plane.
"""

import math

import numpy as np

from galerecon.threads import for_each
from galerecon.transform.kernels.wavelets import clip_details

LEVELS = np.array([1.0, 1.0, 1.0, 1.0, 0.0])  # each level's share of the threshold, and last the coarsest means'
_ROOT_HALF = math.sqrt(0.5)


def shrink_wavelets(x: np.ndarray, threshold: float, threads: int) -> np.ndarray:
    """`x` is `(..., z, y, x)` of one frame."""
    slices, out = x.reshape(-1, *x.shape[-2:]), x.copy()
    shrunk, thresholds = out.reshape(slices.shape), (threshold * LEVELS).astype(x.real.dtype)
    last = len(slices) - 1

    def alone(z: int) -> None:
        shrunk[z] -= (0.5 if last else 1.0) * _taken(slices[z], thresholds)

    def together(z: int) -> None:
        mean, change = (
            _taken(_ROOT_HALF * both(slices[z], slices[z + 1]), thresholds) for both in (np.add, np.subtract)
        )
        shrunk[z] -= _ROOT_HALF / 2 * (mean + change)
        shrunk[z + 1] -= _ROOT_HALF / 2 * (mean - change)

    for_each(alone, sorted({0, last}), threads)  # the slab does not wrap round, so an end lacks one of its pairs
    for first in (0, 1):  # so that no two threads write to one slice
        for_each(together, range(first, last, 2), threads)
    return out


def _taken(image: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """What thresholding takes from a plane."""
    ny, nx = image.shape
    planes = np.empty((len(thresholds) + 1, ny, 2, nx), thresholds.dtype)
    planes[0, :, 0], planes[0, :, 1] = image.real, image.imag
    clip_details(planes, thresholds, np.empty((5, 2, nx), thresholds.dtype))
    taken = np.empty_like(image)
    taken.real, taken.imag = planes[1, :, 0], planes[1, :, 1]
    return taken
