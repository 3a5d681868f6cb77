"""Runs the planned 3-D stages over a stack of volumes, a block at a time. The threads share each stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Self

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.threads import for_each
from galerecon.transform.blocks import Recycler, Workspace, as_reals, lane_count, packed_width
from galerecon.transform.families import Family, Lattice
from galerecon.transform.kernels.interpolation import Points
from galerecon.transform.kernels.planes import planes_adjoint, planes_forward
from galerecon.transform.kernels.readouts import readouts_adjoint, readouts_forward
from galerecon.transform.kernels.slabs import slabs_adjoint, slabs_forward
from galerecon.transform.kernels.volume import STRIP, Scratch
from galerecon.transform.volume.planner import VolumePlan, plan_volume
from galerecon.transform.volume.tiles import Tiles

_TURNS = 16  # that a thread takes at each stage: planes differ in their work

Run = Callable[..., None]


class VolumeCore:
    """The transform of straight 3-D spokes. A result does not depend on the threads."""

    def __init__(
        self,
        spokes: Spokes,
        families: list[tuple[Family, Lattice | None]],
        shape: tuple[int, ...],
        error: float,
        dtype: np.dtype,
    ) -> None:
        self._spokes, self._families, self.shape, self._error, self.dtype = spokes, families, shape, error, dtype
        self._plans: dict[tuple[Tiles, Family], list[VolumePlan]] = {}
        self._workspace, self._new_volumes, self._new_samples = Workspace.shared(), Recycler(), Recycler()

    def only(self, family: Family) -> Self:
        """The transform of one family, with the same plans and memory. It leaves the other spokes unwritten."""
        part = copy(self)
        part._families = [each for each in self._families if each[0] is family]
        return part

    def forward(self, volumes: np.ndarray, threads: int) -> np.ndarray:
        samples = self._new_samples.empty((len(volumes), *self._spokes.shape), self.dtype)
        for plans, voxels, data in self._blocks(volumes, samples):
            with self._memory(plans, threads) as (run, tables):
                for plan, (grid, crossings) in zip(plans, tables, strict=True):
                    for held in plan.parts:
                        run(slabs_forward, len(grid), plan.slabs, held, voxels, grid)
                        run(planes_forward, len(held.start), plan.planes, held, grid, crossings)
                    run(readouts_forward, len(plan.readouts.spoke), plan.readouts, crossings, data)
        return samples

    def adjoint(self, samples: np.ndarray, threads: int) -> np.ndarray:
        volumes = self._new_volumes.empty((len(samples), *self.shape), self.dtype)
        for plans, voxels, data in self._blocks(volumes, samples):
            with self._memory(plans, threads) as (run, tables):
                for plan, (grid, crossings) in zip(plans, tables, strict=True):
                    run(readouts_adjoint, len(plan.readouts.spoke), plan.readouts, crossings, data)
                    for held in plan.parts:
                        run(planes_adjoint, len(held.start), plan.planes, held, grid, crossings)
                        run(slabs_adjoint, len(grid), plan.slabs, held, held is not plans[0].parts[0], voxels, grid)
        return volumes

    def prepare(self, volumes: int) -> None:
        for first in range(0, volumes, lane_count(self.dtype)):
            self.plans(volumes - first)

    def plans(self, volumes: int) -> list[VolumePlan]:
        """For a block of that many volumes. They are made when first needed, because they depend on its tiles."""
        tiles = Tiles.filling(self.shape, volumes, self.dtype)
        for family, lattice in self._families:
            if (tiles, family) not in self._plans:
                self._plans[tiles, family] = plan_volume(self._spokes, family, lattice, tiles, self._error, self.dtype)
        return [plan for family, _ in self._families for plan in self._plans[tiles, family]]

    def _blocks(self, volumes: np.ndarray, samples: np.ndarray) -> Iterator[tuple[list[VolumePlan], Any, Any]]:
        """Each one's plans, and its volumes and samples as the kernels take them."""
        lanes = lane_count(self.dtype)
        for first in range(0, len(volumes), lanes):
            voxels, data = (as_reals(stack[first : first + lanes]) for stack in (volumes, samples))
            yield self.plans(len(data)), voxels.ravel(), data

    @contextmanager
    def _memory(self, plans: list[VolumePlan], threads: int) -> Iterator[tuple[Run, list[list[np.ndarray]]]]:
        """A way to run a stage, and each plan's grid and crossings, all of which lie in the same memory."""
        lanes, shapes = lane_count(self.dtype), [(plan.grid_cells, plan.crossing_cells) for plan in plans]
        own = [tuple(shape) for shape in np.max([_scratch_cells(plan, lanes) for plan in plans], axis=0).tolist()]
        large = [(cells,) for cells in np.prod(shapes, axis=2).max(axis=0).tolist()]
        with self._workspace.lend(self.dtype, *large, *own * threads) as memory:
            scratch = [_scratch(*memory[first : first + len(own)]) for first in range(2, len(memory), len(own))]

            def run(stage: Run, count: int, *arguments: Any) -> None:
                step, idle = -(-count // (_TURNS * threads)), list(scratch)

                def turn(first: int) -> None:
                    mine = idle.pop()
                    stage(*arguments, mine, first, min(first + step, count))
                    idle.append(mine)

                for_each(turn, range(0, count, step), threads)

            def table(flat: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
                return flat[: 2 * lanes * shape[0] * shape[1]].reshape(shape[0], -1)

            yield run, [list(map(table, memory, pair)) for pair in shapes]


def _scratch_cells(plan: VolumePlan, lanes: int) -> list[tuple[int, ...]]:
    """The cells of each argument of `_scratch`."""
    slabs, planes, samples = plan.slabs, plan.planes, plan.readouts.k.shape[1]
    taps = max(*(each.width for each in planes.taps), *plan.readouts.taps, 0)
    line = max(slabs.x.fft.size, slabs.z.fft.size, planes.y.fft.size + planes.taps[1].width)
    points = max(len(planes.first), samples, len(slabs.x.bin)) // (2 * lanes) + 1
    return [
        (planes.ring, packed_width(line)),
        (1 if slabs.axis else len(slabs.x.place), packed_width(slabs.width)),
        (len(slabs.x.bin) // STRIP, STRIP * packed_width(len(slabs.z.place))),
        (2, max(samples, plan.crossing_cells[0])),
        (lanes, packed_width(max(slabs.width, samples) // lanes + 1)),
        (6, points),
        (5, points),
        (2, taps + 1),
    ]


def _scratch(
    lines: np.ndarray,
    slab: np.ndarray,
    spectrum: np.ndarray,
    samples: np.ndarray,
    apart: np.ndarray,
    reals: np.ndarray,
    numbers: np.ndarray,
    groups: np.ndarray,
) -> Scratch:
    reals[:2] = groups[:] = 0  # a last group of points is weighed whole, and stale bits could be slow subnormals
    numbers, size = numbers.view(np.int32), 2 * len(apart)
    x, y = (Points(numbers[i], reals[i], groups[i, size:]) for i in range(2))
    near_x, near_y = (Points(numbers[i], groups[i, :size], groups[i, size:]) for i in range(2))
    return Scratch(
        lines,
        slab,
        spectrum,
        samples,
        apart,
        reals[4:].ravel().view(np.float64),
        reals[2:4],
        (x, y),
        (near_x, near_y),
        numbers[2:],
    )
