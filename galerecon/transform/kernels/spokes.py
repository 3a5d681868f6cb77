"""The last of the `stages`: from each spoke's crossings with the rows to its samples, and the adjoint.

A spoke's cells lie far apart in the grid. While it is filtered, the memory that comes next is fetched bit by bit.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import inlined, kernel
from galerecon.transform.kernels.interpolation import Points, clear, locate
from galerecon.transform.kernels.lanes import line_of, prefetch
from galerecon.transform.kernels.runs import Block, Scratch, cells_in, pack, run_of, strip_width, unpack
from galerecon.transform.kernels.taps import GROUP, Filters, interpolate, spread


class Readouts(NamedTuple):
    """How a spoke's samples follow from its crossings: they are the crossings, or are interpolated from them."""

    spoke: np.ndarray  # (spoke,) its number among all spokes
    samples: int
    start: np.ndarray  # (spoke,) the row of its first sample, or of that sample's first tap
    step: np.ndarray  # (spoke,) the rows from one sample to the next: 1 or -1 on a linogram
    uneven: np.ndarray  # (spoke, sample) the rows from its first sample to each; empty where `step` tells them
    filter: np.ndarray  # (spoke,) which of `filters` is its own; empty on a linogram
    filters: Filters


@kernel
def spokes_forward(
    plan: Readouts, out: np.ndarray, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int
) -> None:
    line, samples, count = line_of(scratch.line), run_of(line_of(scratch.runs), block), plan.samples
    groups, step, filtered = (count + GROUP - 1) // GROUP, cells_in(grid), len(plan.filter) > 0
    clear(line + len(grid), GROUP)
    for spoke in range(first, last):
        cells, at = line_of(grid) + spoke, plan.spoke[spoke] * count
        for strip in range(len(grid)):
            if not filtered:
                prefetch(cells + (strip * step + 1))
            line[strip] = cells[strip * step]
        if filtered:
            _locate_samples(plan, spoke, groups, scratch.points)
            crossings, which = run_of(line, block), plan.filter[spoke]
            for i in range(groups):
                _fetch(grid, spoke + 1, out, block, at, i, groups)
                interpolate(crossings, samples + i, groups, scratch.points, i * GROUP, plan.filters, which)
            unpack(out, block, at, count, scratch.runs[0], 0, 1)
        else:
            unpack(out, block, at, count, scratch.line, int(plan.start[spoke]), int(plan.step[spoke]))


@kernel
def spokes_adjoint(
    plan: Readouts, data: np.ndarray, grid: np.ndarray, block: Block, scratch: Scratch, first: int, last: int
) -> None:
    line, samples, count = line_of(scratch.line), run_of(line_of(scratch.runs), block), plan.samples
    groups, step, filtered = (count + GROUP - 1) // GROUP, cells_in(grid), len(plan.filter) > 0
    clear(line_of(scratch.runs), (count + GROUP) // strip_width(samples) + 1)
    for spoke in range(first, last):
        cells, at = line_of(grid) + spoke, plan.spoke[spoke] * count
        clear(line, len(grid) + GROUP)
        if filtered:
            pack(data, block, at, count, scratch.runs[0], 0, 1)
            _locate_samples(plan, spoke, groups, scratch.points)
            crossings, which = run_of(line, block), plan.filter[spoke]
            following = plan.spoke[min(spoke + 1, last - 1)] * count
            for i in range(groups):
                _fetch(grid, spoke, data, block, following, i, groups)
                spread(crossings, samples + i, groups, scratch.points, i * GROUP, plan.filters, which)
        else:
            pack(data, block, at, count, scratch.line, int(plan.start[spoke]), int(plan.step[spoke]))
        for strip in range(len(grid)):
            if not filtered:
                prefetch(cells + (strip * step + 1))
            cells[strip * step] = line[strip]


@inlined
def _locate_samples(plan: Readouts, spoke: int, groups: int, points: Points) -> None:
    """A group takes samples from far apart, because a load that overlaps a recent store has to wait for it."""
    start, step, last = plan.start[spoke], plan.step[spoke], plan.samples - 1
    if len(plan.uneven):
        for point in range(groups * GROUP):
            i = min(point % GROUP * groups + point // GROUP, last)
            locate(points, np.uintp(point), start + plan.uneven[spoke, i])
    else:
        for point in range(groups * GROUP):
            number = np.int32(point % GROUP) * np.float64(groups) + np.int32(point // GROUP)
            locate(points, np.uintp(point), start + step * np.minimum(number, last))


@inlined
def _fetch(
    grid: np.ndarray, spoke: int, samples: np.ndarray, block: Block, first: int, group: int, groups: int
) -> None:
    """One group's share of a spoke's cells, and of the samples from `first` on."""
    strip = group
    while strip < len(grid):
        prefetch(line_of(grid) + (strip * cells_in(grid) + spoke))
        strip += groups
    for member in range(len(block)):
        prefetch(run_of(line_of(samples[np.uintp(block[member])]), (0,)) + (first + group * GROUP))
