"""The memory in which the stages work on one block of images."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import Workspace, lane_count, packed_width
from galerecon.transform.kernels.interpolation import Points
from galerecon.transform.kernels.runs import Scratch
from galerecon.transform.kernels.taps import GROUP
from galerecon.transform.planner import FamilyPlan


class Team(NamedTuple):
    """What the threads that work on one family of spokes have."""

    grid: np.ndarray
    scratch: list[Scratch]  # for each thread


class BlockMemory(NamedTuple):
    width: int  # of a strip
    strips: list[np.ndarray]  # of the images, for the flat spokes and for the steep ones
    teams: list[Team]

    def strips_of(self, count: int) -> int:
        return -(-count // self.width)

    def team(self, side: int) -> Team:
        return self.teams[side % len(self.teams)]


class Sizes:
    """How much memory some plans need."""

    def __init__(self, plans: list[FamilyPlan], shape: tuple[int, int], dtype: np.dtype) -> None:
        self._shape, self._dtype, self._lanes = shape, dtype, lane_count(dtype)
        self._workspace = Workspace.shared()
        self._axes = {plan.axis for plan in plans}
        self._rows = max(plan.row_count for plan in plans)
        self._row = packed_width(_rounded(max(max(plan.column_count, plan.spoke_count) for plan in plans), GROUP))
        self._taps = int(max(max([*plan.rows.filter.taps, *plan.readouts.filters.taps]) for plan in plans))
        ffts = max(max(plan.columns.fft.size, plan.rows.fft.size + self._taps) for plan in plans)
        # Taps are rounded up to vectors, points to groups, and runs to cells.
        self._run = max(*shape, ffts, self._rows, plans[0].samples_shape[1]) + 2 * self._lanes + GROUP
        self._points = max(self._row, plans[0].samples_shape[1] + GROUP) // (2 * self._lanes) + 1

    @contextmanager
    def lend(self, images: int, teams: int, threads: int) -> Iterator[BlockMemory]:
        """For a block of so many images, and so many teams of so many threads."""
        width, (ny, nx) = self._lanes // images, self._shape
        strips = [
            (-(-across // width) * (axis in self._axes), packed_width(_rounded(along, width)))
            for axis, (across, along) in enumerate(((ny, nx), (nx, ny)))
        ]
        grid, runs = (-(-self._rows // width), self._row), (width, packed_width(self._run // width + 1))
        own = [(self._run,), runs, (self._points,), (self._points,), (self._taps,)]
        with self._workspace.lend(self._dtype, *strips, *[grid] * teams, *own * (teams * threads)) as memory:
            grids, small = memory[2 : 2 + teams], memory[2 + teams :]
            scratch = [_scratch(*small[i : i + len(own)]) for i in range(0, len(small), len(own))]
            yield BlockMemory(width, memory[:2], [Team(each, scratch[i::teams]) for i, each in enumerate(grids)])


def _scratch(
    line: np.ndarray, runs: np.ndarray, cells: np.ndarray, offsets: np.ndarray, weights: np.ndarray
) -> Scratch:
    offsets.fill(0)  # the last points are weighed with some that follow, and stale bits could be slow subnormals
    return Scratch(line, runs, Points(cells.view(np.int32), offsets, weights))


def _rounded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
