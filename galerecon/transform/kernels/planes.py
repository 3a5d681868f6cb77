"""The second stage in 3-D: on each plane, an oversampled FFT along y, interpolated where the spokes cross it.

A whole plane would not stay in cache. So the crossings are sorted by strip, and a ring of lines moves across the plane.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import VECTOR_BYTES
from galerecon.transform.kernels.compiling import emitted, kernel, routine
from galerecon.transform.kernels.interpolation import Points, clear, locate, weigh
from galerecon.transform.kernels.lanes import Line, line_of, prefetch
from galerecon.transform.kernels.volume import STRIP, Axis, Scratch, Strips, cells_in_row, to_bins, to_pixels

_from_patch, _onto_patch = emitted("patches", "from_patch"), emitted("patches", "onto_patch")
_at = np.uintp  # an index that cannot be negative, which spares Numba the test


class Taps(NamedTuple):
    """The interpolation along one axis of a plane."""

    start: np.ndarray  # (spoke,) the crossing on plane 0, in periods of the FFT
    slope: np.ndarray  # (spoke,) its change from plane to plane
    size: int  # of the FFT
    width: int
    polynomials: np.ndarray


class Planes(NamedTuple):
    y: Axis
    taps: tuple[Taps, Taps]  # along x and y
    ring: int  # lines, a power of two
    first: np.ndarray  # (spoke,) int32: it needs its crossings with the planes from `first` up to `last`
    last: np.ndarray


@routine
def _locate(taps: Taps, plane: int, points: Points) -> None:
    for spoke in range(len(taps.start)):
        periods = taps.start[spoke] + plane * taps.slope[spoke]
        locate(points, _at(spoke), (periods - np.floor(periods)) * taps.size)


@kernel
def mark_columns(taps: Taps, first: np.ndarray, last: np.ndarray, points: Points, marks: np.ndarray) -> None:
    """Set `marks[plane, column]` where a crossing has its first tap."""
    for plane in range(len(marks)):
        _locate(taps, plane, points)
        for spoke in range(len(first)):
            marks[plane, _at(points.cell[spoke])] |= (first[spoke] <= plane) & (plane < last[spoke])


@routine
def _sort(plan: Planes, held: Strips, plane: int, scratch: Scratch) -> None:
    """The spokes whose last tap lies in a strip become `order[bounds[strip] : bounds[strip + 1]]`."""
    for axis in range(2):
        _locate(plan.taps[axis], plane, scratch.points[axis])
    keys, order, bounds = scratch.sorting[0], scratch.sorting[1], scratch.sorting[2]
    cells, first, last, reach = scratch.points[0].cell, plan.first, plan.last, plan.taps[0].width - 1
    for spoke in range(len(first)):
        strip = (cells[spoke] + reach) // STRIP
        wanted = (first[spoke] <= plane) & (plane < last[spoke]) & (held.low <= strip) & (strip < held.high)
        keys[spoke] = strip if wanted else held.high
    for strip in range(held.high + 1):
        bounds[strip] = 0
    for spoke in range(len(first)):
        bounds[_at(keys[spoke])] += 1
    for strip in range(held.high):
        bounds[strip + 1] += bounds[strip]
    for spoke in range(len(first)):
        key = _at(keys[spoke])
        bounds[key] -= 1
        order[_at(bounds[key])] = spoke


@routine
def _cross(plan: Planes, strip: int, crossings: Line, adjoint: bool, scratch: Scratch) -> None:
    """Between the ring and a strip's crossings."""
    order, bounds, ring = scratch.sorting[1], scratch.sorting[2], line_of(scratch.lines)
    (x, y), (near_x, near_y), (taps_x, taps_y) = scratch.points, scratch.group, plan.taps
    size, end = 2 * VECTOR_BYTES // scratch.lines.itemsize, bounds[strip + 1]
    layout = plan.ring - 1, cells_in_row(scratch.lines), taps_x.width, taps_y.width
    for first in range(bounds[strip], end, size):
        count = min(size, end - first)
        for i in range(count):
            spoke = _at(order[_at(first + i)])
            near_x.offset[i], near_y.offset[i] = x.offset[spoke], y.offset[spoke]
        weigh(near_x, 0, taps_x.width, taps_x.polynomials)
        weigh(near_y, 0, taps_y.width, taps_y.polynomials)
        for i in range(count):
            spoke = _at(order[_at(first + i)])
            prefetch(crossings + order[_at(min(first + i + 12, len(plan.first) - 1))])
            cells, crossing = ring + y.cell[spoke], crossings + spoke
            if adjoint:
                _onto_patch(cells, x.cell[spoke], i, layout, near_x.weights, near_y.weights, crossing[0])
            else:
                crossing[0] = _from_patch(cells, x.cell[spoke], i, layout, near_x.weights, near_y.weights)


@kernel
def planes_forward(
    plan: Planes, held: Strips, grid: np.ndarray, crossings: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    size, stride = plan.y.fft.size, cells_in_row(grid)
    for plane in range(first, last):
        _sort(plan, held, plane, scratch)
        for strip in range(held.high):
            if held.start[plane, strip] < 0:
                continue
            cells = line_of(grid) + held.start[plane, strip]
            for column in range(STRIP):
                line = line_of(scratch.lines[(strip * STRIP + column) & (plan.ring - 1)])
                to_bins(plan.y, cells + column, stride, line, cells + (column + STRIP))
                for tap in range(plan.taps[1].width):  # the line is periodic
                    line[size + tap] = line[tap]
            _cross(plan, strip, line_of(crossings[plane % len(crossings)]), np.bool_(False), scratch)


@kernel
def planes_adjoint(
    plan: Planes, held: Strips, grid: np.ndarray, crossings: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    size, stride = plan.y.fft.size, cells_in_row(grid)
    clear(line_of(scratch.lines), plan.ring * cells_in_row(scratch.lines))
    for plane in range(first, last):
        _sort(plan, held, plane, scratch)
        for strip in range(held.high - 1, -1, -1):
            if held.start[plane, strip] < 0:
                continue
            _cross(plan, strip, line_of(crossings[plane % len(crossings)]), np.bool_(True), scratch)
            cells = line_of(grid) + held.start[plane, strip]
            for column in range(STRIP):
                line = line_of(scratch.lines[(strip * STRIP + column) & (plan.ring - 1)])
                for tap in range(plan.taps[1].width - 1, -1, -1):
                    line[tap] += line[size + tap]
                to_pixels(plan.y, cells + column, stride, line, cells + (column - STRIP))
                clear(line, size + plan.taps[1].width)
