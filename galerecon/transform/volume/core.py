"""Runs the planned 3-D stages over a stack of volumes, a block at a time. The threads share each stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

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
        self._plans: dict[Tiles, list[VolumePlan]] = {}
        self._workspace, self._new_volumes, self._new_samples = Workspace.shared(), Recycler(), Recycler()

    def forward(self, volumes: np.ndarray, threads: int) -> np.ndarray:
        samples = self._new_samples.empty((len(volumes), *self._spokes.shape), self.dtype)
        for plan, voxels, data, run, grid, crossings in self._jobs(volumes, samples, threads):
            for held in plan.parts:
                run(slabs_forward, len(plan.planes.y.place), plan.slabs, held, voxels, grid)
                run(planes_forward, len(held.start), plan.planes, held, grid, crossings)
            run(readouts_forward, len(plan.readouts.spoke), plan.readouts, crossings, data)
        return samples

    def adjoint(self, samples: np.ndarray, threads: int) -> np.ndarray:
        volumes = self._new_volumes.empty((len(samples), *self.shape), self.dtype)
        for_each(lambda some: some.fill(0), np.array_split(volumes.ravel(), threads), threads)
        for plan, voxels, data, run, grid, crossings in self._jobs(volumes, samples, threads):
            run(readouts_adjoint, len(plan.readouts.spoke), plan.readouts, crossings, data)
            for held in plan.parts:
                run(planes_adjoint, len(held.start), plan.planes, held, grid, crossings)
                run(slabs_adjoint, len(plan.planes.y.place), plan.slabs, held, voxels, grid)
        return volumes

    def plans(self, volumes: int) -> list[VolumePlan]:
        """For a block of that many volumes. They are made when first needed, because they depend on its tiles."""
        tiles = Tiles.filling(self.shape, volumes, self.dtype)
        if tiles not in self._plans:
            planned = (plan_volume(self._spokes, *each, tiles, self._error, self.dtype) for each in self._families)
            self._plans[tiles] = [plan for several in planned for plan in several]
        return self._plans[tiles]

    def _jobs(self, volumes: np.ndarray, samples: np.ndarray, threads: int) -> Iterator[tuple[Any, ...]]:
        """Each block's plans, each with that block's volumes and samples, a way to run a stage, and memory."""
        lanes = lane_count(self.dtype)
        for first in range(0, len(volumes), lanes):
            voxels, data = (as_reals(stack[first : first + lanes]) for stack in (volumes, samples))
            for plan in self.plans(len(data)):
                with self._memory(plan, threads) as (run, grid, crossings):
                    yield plan, voxels.ravel(), data, run, grid, crossings

    @contextmanager
    def _memory(self, plan: VolumePlan, threads: int) -> Iterator[tuple[Run, np.ndarray, np.ndarray]]:
        own = _scratch_cells(plan, lane_count(self.dtype))
        with self._workspace.lend(self.dtype, plan.grid_cells, plan.crossing_cells, *own * threads) as memory:
            scratch = [_scratch(*memory[first : first + len(own)]) for first in range(2, len(memory), len(own))]

            def run(stage: Run, count: int, *arguments: Any) -> None:
                step, idle = -(-count // (_TURNS * threads)), list(scratch)

                def turn(first: int) -> None:
                    mine = idle.pop()
                    stage(*arguments, mine, first, min(first + step, count))
                    idle.append(mine)

                for_each(turn, range(0, count, step), threads)

            yield run, memory[0], memory[1]


def _scratch_cells(plan: VolumePlan, lanes: int) -> list[tuple[int, ...]]:
    """The cells of each argument of `_scratch`."""
    slabs, planes, samples = plan.slabs, plan.planes, plan.readouts.k.shape[1]
    taps = max(*(each.count for each in planes.taps), *plan.readouts.taps, 0)
    line = max(slabs.x.fft.size, slabs.z.fft.size, planes.y.fft.size + planes.taps[1].count)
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
    return Scratch(lines, slab, spectrum, samples, apart, reals[4:].ravel().view(np.float64), reals[2:4], (x, y), (near_x, near_y), numbers[2:])
