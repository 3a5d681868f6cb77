"""FISTA (Beck and Teboulle 2009), which restarts when its momentum leads uphill (O'Donoghue and Candes 2015)."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from galerecon.solve.iterations import Operator, Solution, norm
from galerecon.threads import for_each

Shrink = Callable[[np.ndarray, float], np.ndarray]

_PIECE = 2**16  # reals that go through all of an update's arithmetic while they are in cache


def fista(
    normal: Operator, b: np.ndarray, shrink: Shrink, start: np.ndarray, iterations: int, enough: float, threads: int = 1
) -> Solution:
    """Minimise `<x, normal(x)> / 2 - Re <x, b> + penalty(x)`; `shrink(x, t)` is the proximal map of `t * penalty`.

    The step starts at 1 and shortens to the least that the iterates have shown `normal` to need. A mode for which it
    is too long grows until it shows, so no eigenvalue has to be estimated first. It stops early at the
    residual `enough`.
    """
    b, size, history = np.ascontiguousarray(b), norm(b), []
    x, ahead = np.array(start, b.dtype, order="C"), np.array(start, b.dtype, order="C")
    last, step, momentum, moved, since = np.zeros_like(b), 1.0, 1.0, 0.0, 0
    while True:
        image = normal(ahead)
        changed = math.sqrt(_in_pieces(partial(_descend, step), threads, last, image, b, ahead)[0])
        if moved > 100 * np.finfo(b.dtype).eps * size and step * changed > moved:
            step = moved / changed
            _in_pieces(partial(_descend, step), threads, last, image, b, ahead)
        previous, x, last = x, shrink(last, step), image
        before, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        residual, uphill, squares = _in_pieces(partial(_leap, (before - 1) / momentum), threads, previous, x, ahead)
        ahead, moved = previous, math.sqrt(squares)
        history.append(math.sqrt(residual) / step)
        if len(history) == iterations or history[-1] <= enough:
            return x, history
        # Momentum may also build on the errors of a proximal map that is itself iterative.
        if uphill > 0 or history[-1] > 1.5 * min(history[since:]):
            momentum, since = 1.0, len(history) - 1


def _descend(step: float, last: np.ndarray, image: np.ndarray, b: np.ndarray, ahead: np.ndarray) -> list[float]:
    """Overwrite the last image with the gradient step from `ahead`, and return the square of the image's change."""
    last -= image
    changed = last @ last
    np.subtract(b, image, out=last)
    last *= step
    last += ahead
    return [changed]


def _leap(inertia: float, previous: np.ndarray, x: np.ndarray, ahead: np.ndarray) -> list[float]:
    """Overwrite `previous` with the next point ahead, and spoil `ahead`.

    Returns the square of the proximal step, its slope along the momentum, and the square of the move from `ahead`.
    """
    np.subtract(x, previous, out=previous)
    ahead -= x
    residual, uphill = ahead @ ahead, ahead @ previous
    previous *= inertia
    ahead -= previous
    previous += x
    return [residual, uphill, ahead @ ahead]


def _in_pieces(update: Callable[..., list[float]], threads: int, *arrays: np.ndarray) -> list[float]:
    """Update contiguous complex arrays as reals, and sum what the pieces return, in one order on any threads."""
    reals = [array.reshape(-1).view(array.real.dtype) for array in arrays]
    starts = range(0, len(reals[0]), _PIECE)
    sums: dict[int, list[float]] = {}

    def one(start: int) -> None:
        sums[start] = update(*(array[start : start + _PIECE] for array in reals))

    for_each(one, starts, threads if len(starts) > 2 else 1)
    return np.sum([sums[start] for start in starts], axis=0, dtype=float).tolist()
