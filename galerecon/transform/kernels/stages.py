"""The three stages of the transform for one family of spokes, and their adjoints.

    image --columns--> grid[row, column] --rows--> grid[row, spoke] --spokes--> samples

The names are those of the steep family, whose rows are lines of constant ky; the flat family sees the image
transposed. The image is `(strip of columns, pixel)` in lanes. The grid is `(strip of rows, column or spoke)` in cells.
Each stage works on the range `first` to `last` of its own strips or spokes, so threads can share it.

This file has the two stages with FFTs; `spokes` has the third.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import inlined, kernel
from galerecon.transform.kernels.fft import Fft, fft_fetching, inverse_fft_fetching
from galerecon.transform.kernels.interpolation import Points, clear, clear_at, locate
from galerecon.transform.kernels.lanes import Line, line_of, times_conjugate
from galerecon.transform.kernels.runs import Block, Scratch, cells_in, gather, run_of, scatter, strip_width
from galerecon.transform.kernels.taps import GROUP, Filters, interpolate, spread


class Columns(NamedTuple):
    """An exact FFT down each column of the image gives the rows."""

    fft: Fft
    place: np.ndarray  # (pixel,) in the FFT's input; pixels fold where there are more than it is long
    padding: np.ndarray  # the rest of that input
    phase: np.ndarray  # (pixel,) the ramp that moves row 0 to its frequency


class Rows(NamedTuple):
    """An oversampled FFT along each row, interpolated where the spokes cross it."""

    fft: Fft
    place: np.ndarray  # (column,) in the FFT's input
    padding: np.ndarray  # the rest of that input
    scale: np.ndarray  # (column,) undoes the interpolator's apodisation
    spokes: int
    start: np.ndarray  # (spoke,) the crossing on row 0, in periods of the FFT; filled up to whole groups
    slope: np.ndarray  # (spoke,) its change from row to row
    filter: Filters


@kernel
def columns_forward(
    plan: Columns, image: np.ndarray, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int
) -> None:
    line, cells, size = line_of(scratch.line), run_of(line_of(grid), block), plan.fft.size
    width, step = strip_width(cells), cells_in(grid)
    for strip in range(first, last):
        pixels = line_of(image[strip])
        for y in range(min(size, len(plan.place))):
            line[plan.place[y]] = pixels[y] * plan.phase[y]
        for y in range(size, len(plan.place)):
            line[plan.place[y]] += pixels[y] * plan.phase[y]
        clear_at(line, plan.padding)
        fft_fetching(line, plan.fft, line_of(grid) + strip * width, step, len(grid))
        _repeat(line, size, len(grid) * width)
        scatter(line, len(grid) * width, cells + strip * width * width, width, step * width)


@kernel
def columns_adjoint(
    plan: Columns, image: np.ndarray, add: bool, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int
) -> None:
    line, cells = line_of(scratch.line), run_of(line_of(grid), block)
    width, step = strip_width(cells), cells_in(grid)
    for strip in range(first, last):
        gather(line, len(grid) * width, cells + strip * width * width, width, step * width)
        _fold(line, plan.fft.size, len(grid) * width)
        inverse_fft_fetching(line, plan.fft, line_of(grid) + (strip + 1) * width, step, len(grid))
        pixels = line_of(image[strip])
        for y in range(len(plan.place)):
            value = times_conjugate(line[plan.place[y]], plan.phase[y])
            pixels[y] = pixels[y] + value if add else value


@kernel
def rows_forward(plan: Rows, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int) -> None:
    runs, points = run_of(line_of(scratch.runs), block), scratch.points
    line = line_of(scratch.line) if strip_width(runs) > 1 else line_of(scratch.runs)  # one run is a line already
    width, step = strip_width(runs), cells_in(grid)
    apart, reach = cells_in(scratch.runs) * width, _reach(plan, width)
    for strip in range(first, last):
        values = run_of(line_of(grid[strip]), block)
        for x in range(len(plan.place)):
            line[plan.place[x]] = values[x * width] * plan.scale[x]
        clear_at(line, plan.padding)
        fft_fetching(line, plan.fft, line_of(grid[strip]) + step, 2, step // 2)
        _repeat(line, plan.fft.size, reach)
        if width > 1:
            scatter(line, reach, runs, apart, width)
        for row in range(width):
            _locate_crossings(plan, strip * width + row, points)
            for i in range(0, len(plan.start), GROUP):
                interpolate(runs + row * apart, values + (i * width + row), width, points, i, plan.filter, 0)


@kernel
def rows_adjoint(plan: Rows, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int) -> None:
    runs, points = run_of(line_of(scratch.runs), block), scratch.points
    line = line_of(scratch.line) if strip_width(runs) > 1 else line_of(scratch.runs)  # one run is a line already
    width, step, columns = strip_width(runs), cells_in(grid), len(plan.place)
    apart, reach = cells_in(scratch.runs) * width, _reach(plan, width)
    for strip in range(first, last):
        cells, values = line_of(grid[strip]), run_of(line_of(grid[strip]), block)
        clear(cells + plan.spokes, len(plan.start) - plan.spokes)
        for row in range(width):
            clear(line_of(scratch.runs[row]), reach // width)
            _locate_crossings(plan, strip * width + row, points)
            for i in range(0, len(plan.start), GROUP):
                spread(runs + row * apart, values + (i * width + row), width, points, i, plan.filter, 0)
        if width > 1:
            gather(line, reach, runs, apart, width)
        _fold(line, plan.fft.size, reach)
        inverse_fft_fetching(line, plan.fft, cells + step, 2, step // 2)
        for x in range(columns):
            values[x * width] = line[plan.place[x]] * plan.scale[x]
        clear(cells + columns, -columns % width)


@inlined
def _repeat(line: Line, period: int, count: int) -> None:
    for i in range(period, count):
        line[i] = line[i - period]


@inlined
def _fold(line: Line, period: int, count: int) -> None:
    """The adjoint of `_repeat`."""
    clear(line + count, period - count)
    for i in range(count - 1, period - 1, -1):
        line[i - period] += line[i]


@inlined
def _reach(plan: Rows, width: int) -> int:
    """The elements of a periodic row that taps can touch, in whole cells."""
    vectors = plan.filter.by_point.shape
    return (plan.fft.size + vectors[1] * vectors[3] + width - 1) // width * width


@inlined
def _locate_crossings(plan: Rows, row: int, points: Points) -> None:
    for spoke in range(len(plan.start)):
        periods = plan.start[spoke] + row * plan.slope[spoke]
        locate(points, np.uintp(spoke), (periods - np.floor(periods)) * plan.fft.size)
