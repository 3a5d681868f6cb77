"""Undoes a sign that alternates from readout to readout: an RF phase cycle that the receiver did not follow."""

from dataclasses import replace

import numpy as np

from galerecon.raw.formats.readouts import read_samples
from galerecon.raw.formats.table import RawFile
from galerecon.raw.groups import occurrences, spread
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.counters import series_of
from galerecon.raw.trajectories.trajectory import Located
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note

_NEIGHBOURS = np.radians(15)


def without_alternation(scan: Located, central: np.ndarray, spokes: Spokes, setting: str) -> Noted[RawFile]:
    """The file, with every other readout of each series negated if need be. `central` are the places of `spokes`."""
    is_odd = occurrences(series_of(scan.heads)) % 2 == 1
    if setting == "auto" and _alternates(scan.raw, scan.heads[central], is_odd[central], spokes):
        message = (
            "The signal's sign alternates from readout to readout, as in a balanced sequence whose RF phase was not "
            "taken out, so every other readout is negated; --alternating-sign off keeps them as they are."
        )
        yield Note("alternating_sign", True, message)
    elif setting != "on":
        return scan.raw
    heads = scan.raw.heads.copy()
    heads["negated"][scan.heads["row"]] = is_odd
    return replace(scan.raw, heads=heads)


def _alternates(raw: RawFile, heads: np.ndarray, is_odd: np.ndarray, spokes: Spokes) -> bool:
    """Spokes that run nearly the same way hold nearly the same samples, whatever the delays and the object."""
    angles = np.arctan2(spokes.step[:, 1], spokes.step[:, 0])
    order = np.argsort(angles)
    is_witness = (np.diff(angles[order]) < _NEIGHBOURS) & np.diff(is_odd[order])
    if is_witness.sum() < 6:
        return False
    pairs = spread(np.flatnonzero(is_witness), 32)
    one, other = (read_samples(raw, heads[order[pairs + n]]).reshape(len(pairs), -1) for n in (0, 1))
    likeness = np.vecdot(one, other).real / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)
    return bool(np.mean(likeness < -0.5) > 0.8)
