"""The way of the methods that find each coil's own image."""

import numpy as np

from galerecon.pipeline.frames import Frames
from galerecon.pipeline.gridding import CoilImages, Gridding
from galerecon.pipeline.pilot import tuned
from galerecon.pipeline.result import Result
from galerecon.scan import Note
from galerecon.solve.band import limited
from galerecon.solve.coils import root_sum_of_squares, shaded
from galerecon.solve.iterations import norm
from galerecon.solve.method import CoilMethod
from galerecon.solve.system import CoilSystem


def solve_each_coil(
    method: CoilMethod, gridding: Gridding, frames: Frames, prior: np.ndarray | None, result: Result
) -> list[Note]:
    """Fill the result, and return the notes of the method's tuning. `prior` is a magnitude, `(frame, z, y, x)`."""
    encoding, workers = gridding.encoding, gridding.workers
    coils = CoilImages(gridding, frames.members, counted=not method.iterates)
    store, slices = coils.fill(frames.members[0]), coils.slices
    notes: list[Note] = []
    if method.iterates:
        tuning, notes = tuned(method, encoding, frames.members[0], store, workers)
        band = encoding.band() if method.is_linear and prior is None else None
        tick = workers.counter("Iterating", len(frames.members) * len(slices) * tuning.iterations)

    def one_frame(number: int) -> None:
        def iterate(z: int) -> None:
            b, expected = store[z], None
            if prior is not None:
                expected = shaded(encoding.grid.padded(prior[number, z]) / encoding.levels.unit, b)[None]
            x, history = method.solve(CoilSystem(b[None], normal, expected, workers.spare(len(slices)), tick), tuning)
            result.record(norm(b), history)
            store[z] = limited(x[0], band)

        if method.iterates:
            with workers.timed("plan"):
                normal = encoding.normal(frames.members[number], workers.threads)
            workers.each("iterate", iterate, slices)
        workers.each("combine", lambda z: result.put(number, z, root_sum_of_squares(store[z])), slices)

    for number, frame in enumerate(frames.members):
        if number:
            coils.fill(frame)
        one_frame(number)
    return notes
