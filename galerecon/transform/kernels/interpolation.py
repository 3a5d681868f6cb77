"""Interpolation along a `Line` with a few real taps, and its adjoint.

The weights come from polynomials, a vector of points at a time. That is faster than loading them from a table that
does not fit in cache, and leaves the planner nothing to tabulate.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import VECTOR_BYTES
from galerecon.transform.kernels.compiling import inlined, routine
from galerecon.transform.kernels.lanes import Line, filled, line_of, plus_each, times_each


class Points(NamedTuple):
    """Scratch space that says where to interpolate."""

    cell: np.ndarray  # of each point's first tap
    offset: np.ndarray  # from -1 to 1, where the point lies between two cells
    weights: np.ndarray  # (tap, point) for one group of points


@routine
def locate(points: Points, i: int, position: float) -> None:
    """Set point `i`. `position` is in cells, not negative, and less `taps / 2 - 1`."""
    cell = np.int32(position)
    points.cell[i] = cell
    points.offset[i] = 2 * (position - cell) - 1


@inlined
def weigh(points: Points, group: int, taps: int, polynomials: np.ndarray) -> None:
    """Tap t weighs `even(z^2) + z odd(z^2)`, and its mirror image `even - z odd`."""
    z, weights = line_of(points.offset)[group], line_of(points.weights)
    square = times_each(z, z)
    for tap in range((taps + 1) // 2):
        even, odd = filled(z, polynomials[tap, 0, 0]), filled(z, polynomials[tap, 0, 1])
        for term in range(1, polynomials.shape[1]):
            even = plus_each(times_each(even, square), polynomials[tap, term, 0])
            odd = plus_each(times_each(odd, square), polynomials[tap, term, 1])
        weights[tap] = even + times_each(odd, z)
        weights[taps - 1 - tap] = even - times_each(odd, z)


@routine
def interpolate(cells: Line, values: Line, count: int, points: Points, taps: int, polynomials: np.ndarray) -> None:
    """`values[i] = sum weight * cells[cell + tap]` for the first `count` points."""
    size, weights = 2 * VECTOR_BYTES // polynomials.itemsize, points.weights
    for first in range(0, count, size):
        weigh(points, first // size, taps, polynomials)
        for i in range(min(size, count - first)):
            near = cells + points.cell[np.uintp(first + i)]
            value = near[0] * weights[np.uintp(i)]
            for tap in range(1, taps):
                value += near[tap] * weights[np.uintp(tap * size + i)]
            values[first + i] = value


@routine
def spread(cells: Line, values: Line, count: int, points: Points, taps: int, polynomials: np.ndarray) -> None:
    """The adjoint of `interpolate`, added to `cells`."""
    size, weights = 2 * VECTOR_BYTES // polynomials.itemsize, points.weights
    for first in range(0, count, size):
        weigh(points, first // size, taps, polynomials)
        for i in range(min(size, count - first)):
            near, value = cells + points.cell[np.uintp(first + i)], values[first + i]
            for tap in range(taps):
                near[tap] += value * weights[np.uintp(tap * size + i)]


@routine
def clear(line: Line, count: int) -> None:
    zero = filled(line[0], 0.0)
    for i in range(count):
        line[i] = zero


@routine
def clear_at(line: Line, cells: np.ndarray) -> None:
    zero = filled(line[0], 0.0)
    for i in range(len(cells)):
        line[cells[i]] = zero
