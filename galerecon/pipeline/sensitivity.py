"""The way of the methods that find one image through the coils' maps. Those come from all spokes, for every frame."""

import numpy as np

from galerecon.pipeline.frames import Frame, Frames
from galerecon.pipeline.gridding import CoilImages, Gridding
from galerecon.pipeline.pilot import tuned
from galerecon.pipeline.result import Result
from galerecon.pipeline.store import Store
from galerecon.scan import Note
from galerecon.solve.band import limited
from galerecon.solve.coils import combined, estimate_maps
from galerecon.solve.iterations import norm
from galerecon.solve.method import MapMethod
from galerecon.solve.system import MapSystem


def solve_through_maps(method: MapMethod, gridding: Gridding, frames: Frames, result: Result) -> list[Note]:
    """Fill the result, and return the notes of the method's tuning."""
    encoding, workers, count = gridding.encoding, gridding.workers, len(frames.members)
    whole = Frame.whole(encoding.scan) if frames.shape else frames.members[0]
    coils = CoilImages(gridding, [whole])
    slices, maps = coils.slices, coils.fill(whole)
    tuning, notes = tuned(method, encoding, frames.members[0], maps, workers)
    band = encoding.band() if method.is_linear else None
    overall = gridding.stores.new(len(slices), encoding.grid.plane, encoding.dtype)

    def find_maps(z: int) -> None:
        images = maps[z]
        found = estimate_maps(images)
        overall[z] = combined(found, images)
        maps[z] = found

    workers.each("coil maps", find_maps, slices)
    sides = _combined_frames(gridding, frames, maps) if frames.shape else overall
    with workers.timed("plan"):
        normals = [encoding.normal(frame, workers.threads) for frame in frames.members]
    together = count if method.couples_frames else 1
    items = [(z, range(first, first + together)) for z in slices for first in range(0, count, together)]
    tick = workers.counter("Iterating", len(items) * tuning.iterations)

    def one(item: tuple[int, range]) -> None:
        z, some = item
        b = np.stack([sides[frame * len(slices) + z] for frame in some])[:, None, None]
        spacing, threads = encoding.scan.geometry.spacing, workers.spare(len(items))
        system = MapSystem(b, normals[some.start : some.stop], [maps[z]], overall[z][None], spacing, threads, tick)
        x, history = method.solve(system, tuning)
        for frame, image in zip(some, limited(x, band), strict=True):
            result.put(frame, z, np.abs(image[0, 0]))
        result.record(norm(b), history)

    workers.each("iterate", one, items)
    return notes


def _combined_frames(gridding: Gridding, frames: Frames, maps: Store) -> Store:
    """`S* A* W y` of every frame and slice, in that order."""
    coils, encoding = CoilImages(gridding, frames.members), gridding.encoding
    sides = gridding.stores.new(len(frames.members) * len(coils.slices), encoding.grid.plane, encoding.dtype)

    def one_frame(number: int, store: Store) -> None:
        def one_slice(z: int) -> None:
            sides[number * len(coils.slices) + z] = combined(maps[z], store[z])

        gridding.workers.each("combine", one_slice, coils.slices)

    for number, frame in enumerate(frames.members):
        one_frame(number, coils.fill(frame))
    return sides
