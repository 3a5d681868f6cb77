"""The solver that the methods with a sparsifying penalty share."""

import numpy as np

from galerecon.solve.fista import Shrink, fista
from galerecon.solve.iterations import Solution
from galerecon.solve.support import damped
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning


def sparse_solution(system: MapSystem, shrink: Shrink, start: np.ndarray, tuning: Tuning) -> Solution:
    """`shrink(x, t)` is the proximal map of `t` times the penalty."""
    threshold, normal = tuning.weight * tuning.scale, damped(system, tuning)

    def proximal(x: np.ndarray, step: float) -> np.ndarray:
        return shrink(x, step * threshold) if threshold else x

    return fista(normal, system.b, proximal, start, tuning.iterations, tuning.floor, system.threads)
