"""Runs the planned stages over a stack of images, on threads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from galerecon.threads import for_each
from galerecon.transform.blocks import Recycler, as_reals, lane_count
from galerecon.transform.kernels import spokes, stages, strips
from galerecon.transform.kernels.runs import Block, Scratch
from galerecon.transform.planner import FamilyPlan
from galerecon.transform.scratch import BlockMemory, Sizes


class Core:
    """The transform of straight spokes. Lanes never mix, so a result does not depend on the threads.

    Each thread takes whole blocks of images while there are enough. The threads that share a block first part the
    steep spokes from the flat ones, so that none waits between stages, and only then share each stage.
    """

    def __init__(self, plans: list[FamilyPlan], shape: tuple[int, int], dtype: np.dtype) -> None:
        self.plans, self.shape, self.dtype = plans, shape, dtype
        self._sides = [side for axis in (0, 1) if (side := [plan for plan in plans if plan.axis == axis])]
        self._sizes = Sizes(plans, shape, dtype)
        self._new_images, self._new_samples = Recycler(), Recycler()

    def forward(self, images: np.ndarray, threads: int) -> np.ndarray:
        samples = self._new_samples.empty((len(images), *self.plans[0].samples_shape), self.dtype)
        self._over_blocks(self._forward, as_reals(images), as_reals(samples), threads)
        return samples

    def adjoint(self, samples: np.ndarray, threads: int) -> np.ndarray:
        images = self._new_images.empty((len(samples), *self.shape), self.dtype)
        self._over_blocks(self._adjoint, as_reals(images), as_reals(samples), threads)
        return images

    def _over_blocks(
        self, transform: Callable[..., None], images: np.ndarray, samples: np.ndarray, threads: int
    ) -> None:
        def one(sharing: int, block: Block) -> None:
            teams = min(sharing, len(self._sides))
            with self._sizes.lend(len(block), teams, sharing // teams) as memory:
                transform(images, samples, block, memory)

        full, small = _blocks(len(images), lane_count(self.dtype))
        whole = len(full) - len(full) % threads
        for blocks in filter(None, (full[:whole], full[whole:], small)):
            for_each(partial(one, max(1, threads // len(blocks))), blocks, threads)

    def _forward(self, images: np.ndarray, samples: np.ndarray, block: Block, memory: BlockMemory) -> None:
        def one(side: int) -> None:
            (cells, scratch), axis = memory.team(side), self._sides[side][0].axis
            image = memory.strips[axis]
            both = (image[:0], image) if axis else (image, image[:0])
            _share(strips.split, memory.strips_of(self.shape[0]), scratch, images, self.shape[1], *both, block)
            for plan in self._sides[side]:
                grid = cells[: memory.strips_of(plan.row_count)]
                _share(stages.columns_forward, len(image), scratch, plan.columns, image, grid, block)
                _share(stages.rows_forward, len(grid), scratch, plan.rows, grid, block)
                _share(spokes.spokes_forward, plan.spoke_count, scratch, plan.readouts, samples, grid, block)

        for_each(one, range(len(self._sides)), len(memory.teams))

    def _adjoint(self, images: np.ndarray, samples: np.ndarray, block: Block, memory: BlockMemory) -> None:
        def one(side: int) -> None:
            cells, scratch = memory.team(side)
            for number, plan in enumerate(self._sides[side]):
                image, grid = memory.strips[plan.axis], cells[: memory.strips_of(plan.row_count)]
                _share(spokes.spokes_adjoint, plan.spoke_count, scratch, plan.readouts, samples, grid, block)
                _share(stages.rows_adjoint, len(grid), scratch, plan.rows, grid, block)
                _share(stages.columns_adjoint, len(image), scratch, plan.columns, image, number > 0, grid, block)

        for_each(one, range(len(self._sides)), len(memory.teams))
        everyone = [scratch for team in memory.teams for scratch in team.scratch]
        _share(strips.merge, memory.strips_of(self.shape[0]), everyone, images, self.shape[1], *memory.strips, block)


def _blocks(count: int, lanes: int) -> tuple[list[Block], list[Block]]:
    """Full blocks, and the smaller one that holds the rest. Spare places repeat the last image."""

    def block(first: int, size: int) -> Block:
        return tuple(min(first + i, count - 1) for i in range(size))

    rest = count % lanes if count % lanes <= lanes // 2 else 0
    full = [block(first, lanes) for first in range(0, count - rest, lanes)]
    return full, [block(count - rest, 1 if rest == 1 else lanes // 2)] if rest else []


def _share(stage: Callable[..., None], count: int, scratch: list[Scratch], *arguments: Any) -> None:
    """Part the `count` strips or spokes of a stage among as many threads as there is scratch for."""
    parts = len(scratch)
    for_each(lambda i: stage(*arguments, scratch[i], count * i // parts, count * (i + 1) // parts), range(parts), parts)
