"""Joins the image readouts to their coordinates: the file's own, a trajectory file's, or none."""

from dataclasses import dataclass

import numpy as np

from galerecon.raw.formats.header import Encoding
from galerecon.raw.formats.readouts import image_readouts
from galerecon.raw.formats.table import RawFile
from galerecon.raw.layout.grid import in_millimetres
from galerecon.raw.notes import Noted, collected
from galerecon.raw.trajectories.counters import with_true_counters
from galerecon.raw.trajectories.evidence import coordinates_are_reversed
from galerecon.raw.trajectories.files import sequence_in
from galerecon.raw.trajectories.npy import npy_coordinates
from galerecon.raw.trajectories.outline import Coordinates, Outline, outlined, stored_coordinates
from galerecon.raw.trajectories.pulseq_readouts import explained, fitted
from galerecon.scan import Note
from galerecon.settings.reading import Reading


@dataclass(frozen=True, eq=False)
class Located:
    raw: RawFile
    heads: np.ndarray  # of the image readouts, with true counters
    encoding: Encoding  # in mm
    coordinates: Coordinates | None = None
    outline: Outline | None = None
    is_sequence: bool = False


def located(raw: RawFile, settings: Reading) -> Noted[Located]:
    path = None if raw.per_mm else settings.trajectory
    coordinates, sequence = None, sequence_in(path) if path else None
    if path and sequence:
        raw, coordinates = yield from explained(raw, sequence, path)
    heads = yield from image_readouts(raw)
    encoding = yield from in_millimetres(raw.header.encoding(heads["space"][0]), settings)
    if path or settings.builds_spokes:
        if heads["dimensions"].min() > 1:
            option = "--trajectory" if path else "--sampling or --angle-step"
            message = f"The file's own coordinates are not used, since {option} is given."
            yield Note("stored_coordinates", False, message, warning=True)
        if path and (settings.sampling or settings.angle_step):
            message = "--sampling and --angle-step are not used, since --trajectory is given."
            yield Note("built_spokes", None, message)
    elif coordinates := stored_coordinates(raw, heads):
        coordinates = stored_coordinates(
            raw, heads, turn=(yield from coordinates_are_reversed(raw, heads, coordinates))
        )
    if path and not sequence:
        counted, _ = collected(with_true_counters(heads, None, encoding))
        coordinates = yield from npy_coordinates(path, raw, counted)
    outline = (yield from outlined(coordinates, heads, encoding.label)) if coordinates else None
    if sequence and outline:
        encoding = yield from fitted(encoding, sequence, outline)
    heads = yield from with_true_counters(heads, outline, encoding)
    return Located(raw, heads, encoding, coordinates, outline, sequence is not None)
