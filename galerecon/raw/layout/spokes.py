"""Gives each series its spokes, in radians per pixel: from coordinates, or built by a rule."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.readouts import kept, read_samples
from galerecon.raw.layout.grid import Plane, plane_of, whole_readout
from galerecon.raw.layout.snapping import RASTER, ROUNDING, snapped
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories import angles as built
from galerecon.raw.trajectories import evidence
from galerecon.raw.trajectories.counters import spoke_numbers
from galerecon.raw.trajectories.outline import Coordinates, Outline
from galerecon.raw.trajectories.trajectory import Located
from galerecon.raw.trajectories.units import to_radians
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note
from galerecon.settings.reading import Reading

MOST_POINTS = 2**26  # spokes times samples, in one partition

Maker = Callable[[np.ndarray], Spokes]
"""From places among the image readouts to their spokes."""


def spokes_for(scan: Located, central: list[np.ndarray], settings: Reading) -> Noted[tuple[Plane, list[Spokes]]]:
    """The grid, and the spokes of each series. `central` holds the places of each one's central partition."""
    fullest = max(central, key=len)
    if len(fullest) * int(kept(scan.heads[:1])[0]) > MOST_POINTS:
        raise InputError(f"A partition has more than the limit of {MOST_POINTS:,} samples a coil. Split the scan.")
    if scan.coordinates and scan.outline:
        plane, names, make = yield from _from_coordinates(scan, scan.coordinates, scan.outline, len(fullest), settings)
    else:
        plane, names, make = yield from _by_rule(scan, central, settings)
    distinct = {names[places].tobytes(): places for places in central}
    made = {name: make(places) for name, places in distinct.items()}
    spokes = made[names[fullest].tobytes()]
    if settings.trajectory or settings.angle_step not in (None, "auto"):
        some = evidence.witnesses(scan.heads[fullest])
        yield from evidence.doubts(read_samples(scan.raw, scan.heads[fullest[some]]), spokes[some])
    return plane, [made[names[places].tobytes()] for places in central]


def _from_coordinates(
    scan: Located, coordinates: Coordinates, outline: Outline, spokes: int, settings: Reading
) -> Noted[tuple[Plane, np.ndarray, Maker]]:
    """The grid, for each readout something that is equal where the spokes are, and the maker of spokes."""
    long_side = np.median(np.linalg.norm(outline.ends, axis=2).max(axis=1) / outline.lengths) * (outline.samples - 1)
    plane = yield from plane_of(scan.encoding, whole_readout(outline.samples, float(long_side)), spokes, settings)
    unit = "per-mm" if scan.raw.per_mm else "per-metre" if scan.is_sequence else settings.coordinate_unit
    scale = yield from to_radians(outline, plane, unit)

    def make(places: np.ndarray) -> Spokes:
        k = coordinates(scan.heads[places])[..., :2] * scale
        return snapped(k, RASTER if scan.is_sequence else ROUNDING)

    return plane, outline.ends, make


def _by_rule(scan: Located, central: list[np.ndarray], settings: Reading) -> Noted[tuple[Plane, np.ndarray, Maker]]:
    heads, fullest = scan.heads, max(central, key=len)
    some = fullest[evidence.witnesses(heads[fullest])]
    samples, numbers = read_samples(scan.raw, heads[some]), spoke_numbers(heads).astype(np.int64)
    if not settings.builds_spokes:
        raise built.refusal(samples, scan.encoding.label)
    centre, length = (yield from built.echo_centre(heads[some], samples, settings)), samples.shape[2]
    plane = yield from plane_of(
        scan.encoding, whole_readout(length, max(centre, length - centre)), len(fullest), settings
    )
    pattern = yield from built.pattern_of(samples, numbers[some], centre, plane, settings)

    # Where each repetition counts its spokes afresh, its angles may start again or go on from the one before.
    repetition, period = heads["repetition"] - heads["repetition"].min(), int(numbers[fullest].max()) + 1
    pair = [next((places for places in central if repetition[places[0]] == n), None) for n in (0, 1)]
    if pair[0] is not None and pair[1] is not None and numbers[pair[1]].min() <= numbers[pair[0]].max():
        both, onward = np.append(pair[0], pair[1]), numbers + repetition * np.int64(period)
        both = both[evidence.witnesses(heads[both])]
        samples = read_samples(scan.raw, heads[both])
        goes_on = evidence.fits_better(samples, pattern.spokes(onward[both]), pattern.spokes(numbers[both]))
        verb = (
            "go on from one repetition to the next, as the data show" if goes_on else "start again in each repetition"
        )
        yield Note("angles_go_on", goes_on, f"The angles are taken to {verb}; --trajectory overrides that.")
        numbers = onward if goes_on else numbers
    return plane, numbers, lambda places: pattern.spokes(numbers[places])


def negated(spokes: Spokes) -> Spokes:
    return replace(spokes, k=-spokes.k)


def missing_wedge(spokes: Spokes) -> Iterator[Note]:
    angles = np.sort(np.degrees(np.arctan2(spokes.step[:, 1], spokes.step[:, 0])) % 180)
    gaps = np.sort(np.diff(angles, append=angles[0] + 180))
    if gaps[-1] > max(10, 4 * gaps[-2]):
        message = f"No spoke covers a wedge of {gaps[-1]:.0f} degrees, so the image is blurred in one direction."
        yield Note("missing_wedge", round(float(gaps[-1]), 1), message, warning=True)
