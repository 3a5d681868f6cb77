"""The way of the methods that find one image through the coils' maps."""

import numpy as np

from galerecon.pipeline.frames import Frames
from galerecon.pipeline.gridding import CoilImages, Gridding
from galerecon.pipeline.maps import Calibration
from galerecon.pipeline.pilot import tuned
from galerecon.pipeline.result import Result
from galerecon.pipeline.slices import Slab
from galerecon.pipeline.store import Store
from galerecon.scan import Note
from galerecon.solve.band import limited
from galerecon.solve.coils import combined
from galerecon.solve.iterations import norm
from galerecon.solve.method import MapMethod
from galerecon.solve.system import MapSystem


def solve_through_maps(
    method: MapMethod, gridding: Gridding, frames: Frames, calibration: Calibration, slabs: list[Slab], result: Result
) -> list[Note]:
    """Fill the result, and return the notes of the method's tuning."""
    encoding, workers, stores = gridding.encoding, gridding.workers, gridding.stores
    count, slices, plane = len(frames.members), encoding.grid.shape[0], (1, *encoding.grid.plane)
    tuning, notes = tuned(method, encoding, frames.typical, calibration.images, workers)
    band = encoding.band() if method.is_linear else None
    maps, overall = calibration.maps()
    sides = overall if calibration.is_of(frames) else _combined_frames(gridding, frames, maps)
    # A slab's margins need the right-hand side of slices that another has solved.
    has_margins = any(slab.kept != slab.solved for slab in slabs)
    solutions = stores.new(count * slices, plane, encoding.dtype) if has_margins else sides
    with workers.timed("plan"):
        normals = [encoding.normal(frame, workers.threads) for frame in frames.members]
    shape = (frames.times or 1, frames.states or 1) if method.couples_frames else (1, 1)
    together, alone = shape[0] * shape[1], len(slabs[0].solved) > 1
    items = [(slab, range(first, first + together)) for slab in slabs for first in range(0, count, together)]
    tick = workers.counter("Iterating", len(items) * tuning.iterations)

    def one(item: tuple[Slab, range]) -> None:
        slab, some = item
        b = np.array([[sides[frame * slices + z][0] for z in slab.solved] for frame in some])
        system = MapSystem(
            b=b.reshape(*shape, *b.shape[1:]),
            normals=normals[some.start : some.stop],
            maps=[maps[z] for z in slab.solved],
            overall=np.array([overall[z][0] for z in slab.solved]),
            spacing=encoding.scan.geometry.spacing,
            threads=workers.threads if alone else workers.spare(len(items)),
            tick=tick,
        )
        result.record(norm(b), (solution := method.solve(system, tuning))[1])
        for frame, images in zip(some, limited(solution[0], band).reshape(b.shape), strict=True):
            for z in slab.kept:
                solutions[frame * slices + z] = images[z - slab.solved.start]

    workers.each("iterate", one, items, in_turn=alone)
    for frame in range(count):
        result.take(frame, solutions, workers, first=frame * slices)
    return notes


def _combined_frames(gridding: Gridding, frames: Frames, maps: Store) -> Store:
    """`S* A* W y` of every frame and slice, in that order."""
    coils, encoding = CoilImages(gridding, frames.members), gridding.encoding
    sides = gridding.stores.new(len(frames.members) * len(coils.slices), (1, *encoding.grid.plane), encoding.dtype)

    def one_frame(number: int, store: Store) -> None:
        def one_slice(z: int) -> None:
            sides[number * len(coils.slices) + z] = combined(maps[z], store[z])

        gridding.workers.each("combine", one_slice, coils.slices)

    for number, frame in enumerate(frames.members):
        one_frame(number, coils.fill(frame))
    return sides
