"""`reconstruct`: the steps from a scan to a volume, in order."""

import os
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from galerecon.correct import corrected
from galerecon.errors import UsageError
from galerecon.pipeline import budget
from galerecon.pipeline.advice import unused_options
from galerecon.pipeline.coilwise import solve_each_coil
from galerecon.pipeline.frames import coverage, framed
from galerecon.pipeline.gridding import Gridding
from galerecon.pipeline.inputs import read_prior
from galerecon.pipeline.maps import Calibration
from galerecon.pipeline.preparation import encoded, outlined
from galerecon.pipeline.result import Result
from galerecon.pipeline.sensitivity import solve_through_maps
from galerecon.pipeline.slices import slabs
from galerecon.pipeline.store import Stores
from galerecon.pipeline.workers import Workers
from galerecon.scan import Progress, Scan, Volume, log_notes
from galerecon.settings.correcting import Correcting
from galerecon.settings.solving import Solving
from galerecon.solve.method import CoilMethod, MapMethod, method_named


class _Settings(Solving, Correcting):
    """What `reconstruct` takes."""


def reconstruct(
    scan: Scan, *, progress: Progress | None = None, scratch: str | os.PathLike[str] | None = None, **options: Any
) -> Volume:
    """The scan's magnitude image, in absolute scale. The options are those of `galerecon recon`, such as `method`.

    What does not fit in `max_memory` goes to a temporary file in the folder `scratch`, by default the system's.
    """
    if not isinstance(scan, Scan):
        raise UsageError(f"reconstruct takes a Scan, not {type(scan).__name__}. Get one with read_scan(path).")
    settings, known, workers = _Settings.of(options), len(scan.notes), Workers(progress)
    method = method_named(settings.method)
    frames, framing = framed(scan, settings, needs_series=method.couples_frames)
    budget.share_out(outlined(scan, method, settings)[0], frames, method)  # refuses before any samples are read
    with threadpool_limits(1):  # BLAS's threads would only fight ours
        with workers.timed("correct"):
            scan = corrected(scan, settings)
            encoding, preparation = encoded(scan, method, settings)
        prior = read_prior(settings.prior, (*frames.shape, *encoding.grid.image)) if settings.prior else None
        notes = (
            *scan.notes,
            *framing,
            *coverage(encoding.scan, frames),
            *unused_options(method, settings),
            *preparation,
        )
        log_notes(notes[known:])
        allowance = budget.share_out(encoding, frames, method)
        workers.threads, result = allowance.threads, Result(encoding, frames)
        with Stores(allowance.room, scratch) as stores:
            gridding = Gridding(encoding, stores, workers)
            if isinstance(method, MapMethod):
                parts = slabs(encoding.grid.shape[0], allowance.slab)
                choices = solve_through_maps(method, gridding, frames, Calibration(gridding, frames), parts, result)
            elif isinstance(method, CoilMethod):
                choices = solve_each_coil(method, gridding, frames, prior, result)
    log_notes(choices)
    image = result.image.reshape(*frames.shape, *encoding.grid.image)
    volume = Volume(image, encoding.scan.geometry, scan.study, scan.contrast, scan.counters, settings.method)
    return replace(
        volume,
        frame_seconds=frames.seconds,
        notes=(*notes, *choices),
        residuals=result.residuals(),
        timings=workers.timings,
    )
