"""Orders of spokes in three dimensions, as unit vectors `(spoke, 3)` of (x, y, z).

Whole spokes need only the half of the sphere with z >= 0. Centre-out spokes need all of it.
"""

import numpy as np

from galerecon.sampling.angles import GOLDEN_RATIO

_SECOND_MEAN = 0.6823278038280193  # the real root of x^3 + x = 1; the first golden mean is its square


def golden_means(count: int, centre_out: bool = False) -> np.ndarray:
    """Any run of consecutive spokes covers the sphere about evenly, as with the golden angle in a plane."""
    number = np.arange(count)
    height = number * _SECOND_MEAN**2 % 1
    return _on_sphere(1 - 2 * height if centre_out else height, number * _SECOND_MEAN)


def phyllotaxis(count: int, interleaves: int = 1, centre_out: bool = False) -> np.ndarray:
    """A sunflower's spiral from the pole down, with equal areas, played one interleave after another.

    With a Fibonacci number of interleaves, the gradients change little from one spoke to the next.
    """
    number = np.argsort(np.arange(count) % max(interleaves, 1), kind="stable")
    return _on_sphere(1 - (1 + centre_out) * (number + 0.5) / max(count, 1), number / GOLDEN_RATIO**2)


def _on_sphere(z: np.ndarray, turns: np.ndarray) -> np.ndarray:
    radius, azimuth = np.sqrt(1 - z**2), 2 * np.pi * (turns % 1)
    return np.c_[radius * np.cos(azimuth), radius * np.sin(azimuth), z]
