"""The solver that the methods with a sparsifying penalty share."""

from collections.abc import Callable

import numpy as np

from galerecon.solve.iterations import Solution, fista
from galerecon.solve.support import damped
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning


def sparse_solution(
    system: MapSystem, shrink: Callable[[np.ndarray, float], np.ndarray], start: np.ndarray, tuning: Tuning
) -> Solution:
    """`shrink(x, t)` is the proximal map of `t` times the penalty."""
    threshold, normal = tuning.weight * tuning.scale, damped(system, tuning)
    return fista(normal, system.b, lambda x, step: shrink(x, step * threshold), start, tuning.iterations, tuning.floor)
