"""The quadratic penalty of the linear methods. Unlike a penalty on the image itself, it keeps the scale."""

from collections.abc import Mapping

import numpy as np


def add_roughness(out: np.ndarray, x: np.ndarray, weights: Mapping[int, float]) -> np.ndarray:
    """Add to `out` the gradient of half the sum of squared differences, with a weight for each axis, and return it."""
    for axis, weight in weights.items():
        steps = np.diff(x, axis=axis).swapaxes(0, axis)
        steps *= weight
        out.swapaxes(0, axis)[1:] += steps
        out.swapaxes(0, axis)[:-1] -= steps
    return out
