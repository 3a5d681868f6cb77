"""Density weights in the ball round the centre of 3-D k-space, for spokes that miss the centre or begin near it.

Most of the signal lies there, and no rule of shells holds. So the weights are fitted: summed with a Gaussian window and
any wave that fits the image, they must give its integral. The samples are pooled on a fine grid, so the fit costs the
same for any number of spokes, and its waves separate.
"""

from collections.abc import Iterator

import numpy as np

from galerecon.sampling.pieces import pieces

_REACH, _WINDOWS = 9.0, 3.4  # samples to where the Gaussian is cut off, and its standard deviations to there
_SIDE = 0.25  # samples between nodes
_SPREAD = 0.45  # in fields of view of the readout: about an image's width, at twofold oversampling
_RIDGE = 1e-2
_LEAST_FACTOR = 0.02  # the solvers need weights that stay positive
_MOST_STEPS = 60

BALL_BYTES = 40_000_000


def balance(volumes: np.ndarray, k: np.ndarray, unit: np.ndarray, length: float) -> None:
    """Change `volumes`, `(spoke, sample)`, as little as makes their point-spread function right at the centre.

    They and the spokes' `length` are in samples, which are `unit` long along the axes of `k`.
    """
    half = int(min(_REACH, length) / _SIDE)
    if half < 1 / _SIDE:
        return
    pooled = np.zeros((2 * half + 1,) * 3)
    for some, near, nodes, shares in _near(k, unit, half):
        np.add.at(pooled.ravel(), nodes.ravel(), (shares * volumes[some][near]).ravel())
    factors = _factors(pooled.astype(np.float32), _SIDE * np.arange(-half, half + 1))
    for some, near, nodes, shares in _near(k, unit, half):
        volumes[some][near] *= (shares * factors.take(nodes)).sum(axis=0)


def _near(k: np.ndarray, unit: np.ndarray, half: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Pieces of spokes, with their samples within `half` nodes of the centre, and those samples' shares of nodes."""
    strides = (2 * half + 1) ** np.arange(3)
    corners = np.indices((2, 2, 2)).reshape(3, 8, 1).T @ strides
    for some in pieces(*k.shape[:2]):
        near = k[some] ** 2 @ (_SIDE * unit) ** -2 < (half - 0.01) ** 2
        beyond, node = np.modf(k[some][near] / (_SIDE * unit) + half)
        x, y, z = (np.stack([1 - along, along]) for along in beyond.T)
        yield some, near, corners.T + node.astype(np.intp) @ strides, (x[:, None, None] * y[:, None] * z).reshape(8, -1)


def _factors(pooled: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Positive factors closest to 1 that make `pooled` look even through the window, by minimising the dual."""
    from scipy.optimize import minimize

    reach, window = axis[-1], axis[-1] / _WINDOWS
    pixels = np.arange(-int(2 * reach * _SPREAD), int(2 * reach * _SPREAD) + 1) / (2 * reach)
    # Hartley's waves, which are real, times the window.
    waves = np.sqrt(2) * np.cos(2 * np.pi * np.outer(pixels, axis) - np.pi / 4) * np.exp(-((axis / window) ** 2) / 2)
    waves = waves.astype(np.float32)
    fitted = _squared_radii(pixels) <= _SPREAD**2
    lacking = _along_each_axis(waves, _SIDE**3 * (_squared_radii(axis) < reach**2) - pooled)[fitted]
    ridge = _RIDGE * (np.pi * window**2) ** 1.5

    def changes(multipliers: np.ndarray) -> np.ndarray:
        image = np.zeros(fitted.shape, np.float32)
        image[fitted] = multipliers
        return _along_each_axis(waves.T, image)

    def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        wanted = changes(multipliers)
        made = np.maximum(wanted, _LEAST_FACTOR - 1)
        added = pooled * made
        value = float(np.vdot(added, wanted - made / 2)) + multipliers @ (ridge / 2 * multipliers - lacking)
        return value, _along_each_axis(waves, added)[fitted] + ridge * multipliers - lacking

    options = {"maxfun": _MOST_STEPS, "ftol": 0, "gtol": 1e-2}
    best = minimize(dual, np.zeros(len(lacking)), jac=True, method="L-BFGS-B", options=options)
    return np.maximum(1 + changes(best.x), _LEAST_FACTOR)


def _squared_radii(axis: np.ndarray) -> np.ndarray:
    return axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2


def _along_each_axis(matrix: np.ndarray, cube: np.ndarray) -> np.ndarray:
    for _ in range(3):
        cube = np.tensordot(cube, matrix, (0, 1))
    return cube
