"""Iterative algorithms on arrays of any layout. Each returns its solution and, for each step, how far from solved
it still was: the norm of the gradient, or of what stands for it where the objective has corners. Each stops early at
the relative residual `floor`.
"""

import math
from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
Solution = tuple[np.ndarray, list[float]]


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real)


def norm(a: np.ndarray) -> float:
    return math.sqrt(dot(a, a))


def conjugate_gradient(
    normal: Operator, b: np.ndarray, iterations: int, floor: float, scales: np.ndarray | None = None
) -> Solution:
    """Solve `normal(x) = b` from zero. Of many solutions it finds the one with the least sum of `|x|^2 / scales`."""
    x, residual = np.zeros_like(b), b.copy()
    direction = b.copy() if scales is None else b * scales
    slope, sizes = dot(b, direction), [norm(b)]
    while len(sizes) <= iterations and sizes[-1] > floor * sizes[0]:
        change = normal(direction)
        curvature = dot(direction, change)
        if curvature <= 0:
            break
        step = slope / curvature
        change *= step
        residual -= change
        x += np.multiply(direction, step, out=change)
        scaled = residual if scales is None else np.multiply(residual, scales, out=change)
        before, slope = slope, dot(residual, scaled)
        sizes.append(math.sqrt(slope) if scales is None else norm(residual))
        direction *= slope / before
        direction += scaled
    return x, sizes[1:]


def bayes(normal: Operator, b: np.ndarray, prior: np.ndarray, snr: float, iterations: int, floor: float) -> Solution:
    """The paper's `x += relaxation * (snr^2 (b - normal(x)) + prior - x)`, with the best relaxation at each step."""
    # The gradient is kept divided by snr^2, so that it is on the scale of b.
    x, gradient = prior.copy(), b - normal(prior)
    history: list[float] = []
    for _ in range(iterations):
        change = normal(gradient) + gradient * snr**-2
        curvature = dot(gradient, change)
        if curvature <= 0 or (history and history[-1] <= floor * history[0]):
            break
        relaxation = dot(gradient, gradient) / curvature
        x += relaxation * gradient
        gradient -= relaxation * change
        history.append(norm(gradient))
    return x, history
