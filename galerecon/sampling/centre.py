"""Density weights at the centre of k-space, for spokes that miss it.

Such spokes cross each other round the centre, where most of the signal lies and no rule of rings holds. So the weights
are fitted there: summed with a Gaussian window and any wave that fits the image, they must give its integral.
"""

import numpy as np

from galerecon.sampling.spokes import Spokes

_WINDOW, _REACH = 3.0, 10.5  # samples: the Gaussian's standard deviation, and where it is cut off
_SPREAD = 0.45  # in fields of view of the readout: about an image's width, at twofold oversampling
_RIDGE = 1e-2
_LEAST_FACTOR = 0.02  # the solvers need weights that stay positive
_MOST_STEPS = 20


def balanced(weights: np.ndarray, spokes: Spokes) -> np.ndarray:
    """The weights `(spoke, sample)`, changed as little as makes their point-spread function right at the centre."""
    unit = sample_spacing(spokes)
    squared = (spokes.k[..., 0] / unit[0]) ** 2 + (spokes.k[..., 1] / unit[1]) ** 2
    near = np.nonzero(squared < _REACH**2)
    pixels = pixel_disc(_SPREAD, 1 / (2 * _REACH))
    # Hartley's waves, which are real. Lengths are in samples.
    waves = (spokes.k[near] / unit).astype(np.float32) @ (2 * np.pi * pixels.T).astype(np.float32)
    np.cos(np.subtract(waves, np.pi / 4, out=waves), out=waves)
    waves *= (np.sqrt(2) * np.exp(-squared[near] / (2 * _WINDOW**2))).astype(np.float32)[:, None]
    integrals = 2 * np.pi * _WINDOW**2 * np.exp(-2 * (np.pi * _WINDOW) ** 2 * (pixels**2).sum(axis=1))
    areas = weights[near] * (2 * np.pi) ** 2 / unit.prod()
    weights = weights.copy()
    weights[near] *= _factors(areas.astype(np.float32), waves, integrals)
    return weights


def sample_spacing(spokes: Spokes) -> np.ndarray:
    """Along each axis. In these units the readout's field of view is 1."""
    widest = np.abs(spokes.step).max(axis=0)
    return np.maximum(widest, widest.max() / 8)  # a few spokes may all run one way


def pixel_disc(radius: float, spacing: float, dimensions: int = 2) -> np.ndarray:
    """The points `(pixel, axis)` of a square grid that lie within `radius` of its origin."""
    axis = spacing * np.arange(-int(radius / spacing), int(radius / spacing) + 1)
    grid = np.stack(np.meshgrid(*[axis] * dimensions), axis=-1).reshape(-1, dimensions)
    return grid[np.linalg.norm(grid, axis=1) <= radius]


def _factors(areas: np.ndarray, waves: np.ndarray, integrals: np.ndarray) -> np.ndarray:
    """Positive factors closest to 1 with `(areas * factors) @ waves` near `integrals`: Newton's method on the dual."""
    ridge, multipliers, free = _RIDGE * np.pi * _WINDOW**2, np.zeros(len(integrals)), np.ones(len(areas))

    def gram(samples: np.ndarray) -> np.ndarray:
        scaled = waves[samples]
        scaled *= np.sqrt(areas[samples])[:, None]
        return scaled.T @ scaled

    def dual(multipliers: np.ndarray, free: np.ndarray) -> float:
        factors = np.maximum(free, _LEAST_FACTOR)
        return areas @ (factors * (free - factors / 2)) + multipliers @ (ridge / 2 * multipliers - integrals)

    whole = gram(np.arange(len(areas))) + ridge * np.eye(len(integrals))
    for _ in range(_MOST_STEPS):
        held = free < _LEAST_FACTOR
        lacking = integrals - (areas * np.maximum(free, _LEAST_FACTOR)).astype(np.float32) @ waves - ridge * multipliers
        step = np.linalg.solve(whole - gram(held), lacking)
        change = waves @ step.astype(np.float32)
        length = min(0.5 ** np.arange(8), key=lambda n: dual(multipliers + n * step, free + n * change))
        multipliers, free = multipliers + length * step, free + length * change
        if np.array_equal(held, free < _LEAST_FACTOR):
            break
    return np.maximum(free, _LEAST_FACTOR)
