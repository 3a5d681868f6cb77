"""The steps of a job, in order: read, reconstruct, export."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from galerecon.errors import GalereconError
from galerecon.export import identity
from galerecon.export.formats import write_series
from galerecon.export.layout import results, series_folder
from galerecon.export.series import Series
from galerecon.export.staging import Stage, staged
from galerecon.job.inputs import described
from galerecon.job.report import record, series_entry
from galerecon.scan import Note, Progress, Scan, Volume, log_notes
from galerecon.settings.correcting import Correcting
from galerecon.settings.protocol import WITHHELD
from galerecon.settings.reading import Reading
from galerecon.settings.recon import Settings
from galerecon.settings.solving import Solving

# Whoever converts a file names its groups, perhaps after the patient.
_ANONYMOUS_GROUP = Note("group", WITHHELD, "Only one of the groups is read; --group names another.", warning=True)


def run(
    raw: str | os.PathLike[str],
    out: str | os.PathLike[str],
    settings: Settings,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    checksums: bool = False,
) -> dict[str, Any]:
    """Reconstruct every series of a raw file into a folder, and return its recon.json.

    With `checksums`, that holds the hash of each input file as a whole, which costs a reading.
    """
    paths, progress = {"raw": Path(raw), **settings.files()}, progress or (lambda step, done, total: None)
    timings: dict[str, float] = {}
    with staged(Path(out), results(settings.format), inputs=[Path(raw)], overwrite=overwrite) as stage:
        with _timed(timings, "read"):
            from galerecon.raw import read_scans  # slow to import, so only once the folder is accepted

            progress("Reading", 0, 1)
            scans = read_scans(raw, **settings.given(Reading))
            inputs = {role: described(path, checksums) for role, path in paths.items() if path.is_file()}
        with _timed(timings, "reconstruct"):
            volumes, peak = _reconstructed(scans, settings, stage.scratch, progress)
        with _timed(timings, "export"):
            entries = []
            for index, (volume, waiting) in enumerate(volumes):
                progress("Writing", index, len(volumes))
                series = Series(_loaded(volume, waiting), index, peak, inputs["raw"]["fingerprint"], settings.anonymize)
                entries.append(_exported(series, series_folder(index, len(volumes)), settings, stage))
                del series
        return stage.publish(record(inputs, settings, entries, timings, paths.values()))


def _reconstructed(
    scans: list[Scan], settings: Settings, scratch: Path, progress: Progress
) -> tuple[list[tuple[Volume, Path | None]], float]:
    """Every series, and the peak of all. Several wait in files, so that memory holds one at a time."""
    from galerecon.pipeline import reconstruct

    count, peak = len(scans), 0.0
    volumes: list[tuple[Volume, Path | None]] = []
    for index in range(count):
        label = _labelled(progress, index, count)
        volume = reconstruct(scans.pop(0), progress=label, scratch=scratch, **settings.given(Correcting, Solving))
        if not math.isfinite(highest := float(volume.image.max())):
            raise GalereconError("The image has values that are not finite. Check the scale of the raw data.")
        peak = max(peak, highest)
        waiting = scratch / f"series{index}" if count > 1 else None
        if waiting:
            waiting.write_bytes(np.ascontiguousarray(volume.image, np.float32).data)
            volume = replace(volume, image=np.broadcast_to(np.float32(0), volume.image.shape))
        volumes.append((volume, waiting))
    return volumes, peak


def _loaded(volume: Volume, waiting: Path | None) -> Volume:
    if waiting:
        volume = replace(volume, image=np.fromfile(waiting, np.float32).reshape(volume.image.shape))
        waiting.unlink()
    return volume


def _exported(series: Series, folder: str, settings: Settings, stage: Stage) -> dict[str, Any]:
    """Write one series, and return its entry in recon.json."""
    volume = series.volume
    if series.anonymous:
        contrast = replace(volume.contrast, frequency_hz=None)  # it tells one magnet from another
        notes = tuple(_ANONYMOUS_GROUP if note.name == "group" else note for note in volume.notes)
        volume = replace(
            volume, study=identity.anonymous(volume.study, series.fingerprint), contrast=contrast, notes=notes
        )
    if "dicom" in settings.format:
        study, notes = identity.valid(volume.study)
        log_notes(notes if series.index == 0 else ())
        volume = replace(volume, study=study, notes=volume.notes + notes)
    series = replace(series, volume=volume)
    write_series(series, settings.format, stage.within(folder))
    return series_entry(series, folder)


def _labelled(progress: Progress, index: int, count: int) -> Progress:
    if count == 1:
        return progress
    return lambda step, done, total: progress(f"Series {index + 1} of {count}: {step}", done, total)


@contextmanager
def _timed(timings: dict[str, float], step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timings[step] = round(time.perf_counter() - start, 4)
