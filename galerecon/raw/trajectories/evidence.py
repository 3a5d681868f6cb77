"""Questions that a file leaves open and its samples can settle."""

from collections.abc import Iterator

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.header import Encoding
from galerecon.raw.formats.readouts import read_samples
from galerecon.raw.formats.table import REVERSED, RawFile, flagged
from galerecon.raw.groups import spread
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.counters import series_of
from galerecon.raw.trajectories.outline import Coordinates
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note

_MOST_NUMBERS = 2**22
_CLEARLY = 0.5  # a ratio of inconsistencies


def witnesses(heads: np.ndarray) -> np.ndarray:
    """Which readouts of a partition to ask: all, or so many as keep the memory bounded, at no regular stride."""
    most = max(_MOST_NUMBERS // (int(heads["coils"][0]) * int(heads["samples"][0])), 64)
    drawn = np.random.default_rng(0).permutation(len(heads))[:most]
    return np.union1d(drawn, [0, len(heads) - 1])


def inconsistency(samples: np.ndarray, spokes: Spokes) -> float:
    """Of samples `(spoke, coil, sample)`: near 0 if they fit the spokes, and near 1 if not or if they cannot tell."""
    from galerecon.correct import angles  # a file with ordinary coordinates does not wait for SciPy

    return angles.inconsistency(samples.transpose(1, 0, 2), spokes)


def fits_better(samples: np.ndarray, spokes: Spokes, than: Spokes) -> bool:
    return inconsistency(samples, spokes) < _CLEARLY * inconsistency(samples, than)


def doubts(samples: np.ndarray, spokes: Spokes) -> Iterator[Note]:
    """A warning, unless the samples bear out spokes that came from outside the file."""
    if (misfit := inconsistency(samples, spokes)) > _CLEARLY:
        message = (
            "The data do not confirm these spokes, so the image may be wrong. Unless the scan is very noisy or has "
            "very few spokes, check --trajectory or --angle-step, and that the stack does not rotate."
        )
        yield Note("inconsistency", round(misfit, 3), message, warning=True)


def rotation_doubts(raw: RawFile, heads: np.ndarray, spokes: Spokes) -> Iterator[Note]:
    """A warning if the coils seem to turn from one to the other of two partitions, whose heads are `(2, spoke)`.

    A turned partition is as consistent as any other. But each coil draws a projection's centre of mass towards
    itself, and the coils stay in place.
    """
    some = witnesses(heads[0])[:: 1 + heads.shape[1] // 128]
    if heads["coils"][0, 0] < 4 or len(some) < 8:
        return
    pulls = []
    for partition in heads[:, some]:
        samples = read_samples(raw, partition)
        # The phase from each sample to the next is the centre of mass along the spoke, times the step.
        phase = np.angle(np.vecdot(samples[..., :-1], samples[..., 1:]))
        phase -= phase.mean(axis=1, keepdims=True)  # the object's own centre of mass
        (x, y), unexplained, *_ = np.linalg.lstsq(spokes.step[some], phase)
        if not unexplained.sum() < 0.5 * (phase**2).sum():
            return
        pulls.append(x + 1j * y)
    turn = np.vdot(*pulls) / np.prod(np.linalg.norm(pulls, axis=1))
    if abs(turn) > 0.9 and (degrees := abs(np.degrees(np.angle(turn)))) > 15:
        message = (
            f"The spokes seem to rotate by about {degrees:.0f} degrees from one partition to the next. If this is a "
            "rotated stack of stars, the image is wrong: galerecon needs the same spokes in every partition."
        )
        yield Note("rotated_stack", round(degrees), message, warning=True)


def coordinates_are_reversed(raw: RawFile, heads: np.ndarray, coordinates: Coordinates) -> Noted[bool]:
    """Whether a reversed readout stores its coordinates reversed too, as `coordinates` assumes and the format means."""
    turned = flagged(heads, REVERSED)
    if turned.all() or not turned.any():
        return True
    verdict = _twins_agree(heads[turned], heads[~turned], coordinates)
    if verdict or (verdict is None and not _turned_fit_better(raw, heads, coordinates)):
        return True
    message = "The reversed readouts store their coordinates in the forward order, so only their samples are turned."
    yield Note("reversed_coordinates", False, message)
    return False


def _twins_agree(turned: np.ndarray, forward: np.ndarray, coordinates: Coordinates) -> bool | None:
    """Whether a spoke that was read both ways then runs one way, or None if there is no such spoke."""
    _, ours, theirs = np.intersect1d(turned["spoke"], forward["spoke"], return_indices=True)
    if not len(ours):
        return None
    one, other = coordinates(np.append(turned[ours[0]], forward[theirs[0]]))[..., :2]
    same, opposed = (np.abs(k - other).max() < 0.1 * np.abs(other).max() / len(other) for k in (one, one[::-1]))
    return bool(same) if same or opposed else None


def _turned_fit_better(raw: RawFile, heads: np.ndarray, coordinates: Coordinates) -> bool:
    heads = heads[series_of(heads) == 0]
    probes = spread(heads, 251)
    strongest = probes[_energies(raw, probes).argmax()]
    heads = spread(heads[heads["partition"] == strongest["partition"]], 251)
    k = coordinates(heads)[..., :2].astype(float)
    k *= np.pi / np.abs(k).max()
    other = np.where(flagged(heads, REVERSED)[:, None, None], k[:, ::-1], k)
    try:
        spokes = Spokes.from_coordinates(other), Spokes.from_coordinates(k)
    except InputError:  # not spokes either way, which is refused by name later
        return False
    return fits_better(read_samples(raw, heads), *spokes)


def _energies(raw: RawFile, heads: np.ndarray) -> np.ndarray:
    blocks = (read_samples(raw, heads[n : n + 32]) for n in range(0, len(heads), 32))
    return np.concatenate([np.vecdot(block, block).real.sum(axis=1, dtype=float) for block in blocks])


def central_partition(raw: RawFile, heads: np.ndarray, encoding: Encoding) -> Noted[int]:
    """The counter of the partition at kz = 0, among the heads `(partition, spoke)` of a stack."""
    partitions = heads["partition"][:, 0]
    if len(partitions) == 1:
        return int(partitions[0])
    energy = _energies(raw, spread(heads.T, 3).ravel()).reshape(-1, len(partitions)).sum(axis=0)
    strong, peak = partitions[energy >= 0.3 * energy.max()], int(energy.argmax())
    # A centre of 0 is one that the writer left out.
    of_header, of_readouts, planned = encoding.kz_centre, int(heads["kz_centre"][0, 0]), encoding.encoded.matrix[2]
    if of_header and of_header in strong:
        return of_header
    middle = max(planned, partitions[-1] + 1) // 2
    if partitions[-1] < (of_readouts or of_header or middle) < planned and peak >= len(partitions) - 2:
        raise InputError("The scan was stopped before its partitions reached kz = 0, so it holds no image. Repeat it.")
    if of_readouts and of_readouts in strong:
        centre, reason = of_readouts, "as the readouts say"
    elif middle in strong and energy[partitions == middle][0] >= 0.7 * energy.max():
        centre, reason = int(middle), "the middle one"
    else:
        centre, reason = int(partitions[peak]), "where the signal peaks"
    yield Note("kz_centre", centre, f"kz = 0 is taken to be partition {centre}, {reason}.")
    return centre
