"""Interpolation along a `Run` with a few real taps, and its adjoint, a group of points at a time.

The weights come from polynomials. That is faster than loading them from a table that does not fit in cache, and leaves
the planner nothing to tabulate. Points go in groups and taps in vectors, so runs need room for whole ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import CELL_BYTES, lane_count
from galerecon.transform.kernels.compiling import emitted, inlined
from galerecon.transform.kernels.interpolation import Points, weigh
from galerecon.transform.kernels.runs import Run, image_count

GROUP = 8

_interpolate, _spread = emitted("taps", "interpolate"), emitted("taps", "spread")


class Filters(NamedTuple):
    """Interpolators, each in two forms."""

    taps: np.ndarray  # (filter,)
    by_tap: np.ndarray  # (filter, first half of the taps, term, even and odd), to weigh a vector of points
    by_point: np.ndarray  # (filter, vector of taps, term, lane), to weigh a vector of one point's taps


def stacked(taps: Sequence[int], polynomials: Sequence[np.ndarray], real: np.dtype) -> Filters:
    """Interpolators whose polynomials, `(first half of the taps, term, even and odd)`, have equally many terms."""
    lanes, most, terms = lane_count(real), max(taps, default=0), max((p.shape[1] for p in polynomials), default=0)
    vectors = -(-most // lanes)
    by_tap = np.zeros((len(taps), (most + 1) // 2, terms, 2), real)
    whole = np.zeros((len(taps), vectors * lanes, terms, 2), real)
    for i, (count, half) in enumerate(zip(taps, polynomials, strict=True)):
        whole[i, count - len(half) : count] = half[::-1] * [1, -1]
        whole[i, : len(half)] = by_tap[i, : len(half)] = half
    # The first half of a vector's taps goes to its even lanes, which one cheap shuffle doubles for complex numbers.
    by_point = whole[..., ::-1].reshape(len(taps), vectors, 2, lanes // 2, 2 * terms).swapaxes(2, 4).copy()
    return Filters(np.array(taps, np.int64), by_tap, by_point.reshape(len(taps), vectors, 2 * terms, lanes))


@inlined
def interpolate(cells: Run, values: Run, apart: int, points: Points, first: int, filters: Filters, which: int) -> None:
    """`values[apart * i] = sum weight * cells[cell + tap]`, for the points `first + i` of a group."""
    _weigh(cells, points, first, filters, which)
    _interpolate(cells, values, apart, first, filters.taps[which], points, filters.by_point[which])


@inlined
def spread(cells: Run, values: Run, apart: int, points: Points, first: int, filters: Filters, which: int) -> None:
    """The adjoint of `interpolate`, added to `cells`."""
    _weigh(cells, points, first, filters, which)
    _spread(cells, values, apart, first, filters.taps[which], points, filters.by_point[which])


@inlined
def _weigh(cells: Run, points: Points, first: int, filters: Filters, which: int) -> None:
    """Weights serve several groups, which must come in order. Those of a single image are made as they are used."""
    size = CELL_BYTES // points.weights.itemsize
    if image_count(cells) > 1 and first % size == 0:
        weigh(points, first // size, filters.taps[which], filters.by_tap[which])
