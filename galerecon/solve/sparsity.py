"""The solver that the methods with a sparsifying penalty share."""

import itertools

import numpy as np

from galerecon.solve.fista import Shrink, fista
from galerecon.solve.iterations import Solution, norm
from galerecon.solve.support import damped
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning

# The penalty fills the gaps in k-space at a pace that follows its weight, so it starts heavier where there are gaps.
_BOOST, _FADE = 4.0, 0.8


def sparse_solution(system: MapSystem, shrink: Shrink, start: np.ndarray, tuning: Tuning) -> Solution:
    """`shrink(x, t)` is the proximal map of `t` times the penalty."""
    threshold, normal = tuning.weight * tuning.scale, damped(system, tuning)

    boosts = (max((1 + _BOOST * tuning.missing) * _FADE**number, 1) for number in itertools.count())

    def proximal(x: np.ndarray, step: float) -> np.ndarray:
        return shrink(x, step * threshold * next(boosts)) if threshold else x

    enough = max(tuning.floor * norm(system.b), tuning.settled * threshold * system.b.size**0.5)
    return fista(normal, system.b, proximal, start, tuning.iterations, enough, system.threads)
