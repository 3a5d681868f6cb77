"""From a table of readouts to one `Scan` for each series."""

from dataclasses import dataclass, replace

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.header import Header
from galerecon.raw.formats.readouts import DiskSamples, noise_samples
from galerecon.raw.formats.table import SERIES_COUNTERS, RawFile
from galerecon.raw.layout.alternation import without_alternation
from galerecon.raw.layout.grid import placed, slab_of
from galerecon.raw.layout.spokes import missing_wedge, negated, spokes_for
from galerecon.raw.layout.stack import Stack, stacked
from galerecon.raw.notes import Noted, collected
from galerecon.raw.sources import Origin, fourier_sign
from galerecon.raw.trajectories import evidence
from galerecon.raw.trajectories.counters import series_of
from galerecon.raw.trajectories.trajectory import Located, located
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Geometry, Note, Scan
from galerecon.settings.reading import Reading

MOST_SERIES = 20_000
_SIEMENS_TICK_S = 2.5e-3


@dataclass(frozen=True, eq=False)
class _Series:
    places: np.ndarray  # (average, partition, spoke), among the image readouts
    kz: np.ndarray
    notes: tuple[Note, ...]

    @property
    def central(self) -> np.ndarray:
        return self.places[0, np.abs(self.kz).argmin()]


@np.errstate(all="ignore")  # damaged numbers are judged where they are used
def scans_of(raw: RawFile, settings: Reading) -> list[Scan]:
    scans, notes = collected(_scans(raw, settings))
    return [replace(scan, notes=(*raw.notes, *notes, *own)) for scan, own in scans]


def _scans(raw: RawFile, settings: Reading) -> Noted[list[tuple[Scan, tuple[Note, ...]]]]:
    scan = yield from located(raw, settings)
    heads, header = scan.heads, scan.raw.header
    series = yield from _series(scan)
    plane, all_spokes = yield from spokes_for(scan, [each.central for each in series], settings)
    raw = yield from without_alternation(scan, series[0].central, all_spokes[0], settings.alternating_sign)
    if (settings.trajectory or settings.builds_spokes) and len(series[0].kz) > 1:
        nearest = series[0].places[0, np.argsort(np.abs(series[0].kz), kind="stable")[:2]]
        yield from evidence.rotation_doubts(raw, heads[nearest], all_spokes[0])
    if is_plus := (yield from _sign_is_plus(scan, settings)):
        opposite = {spokes: negated(spokes) for spokes in set(all_spokes)}
        all_spokes = [opposite[spokes] for spokes in all_spokes]
    noise = yield from noise_samples(raw, heads)
    varying = [name for name in SERIES_COUNTERS if np.ptp(heads[name])]
    planned = max(spokes.shape[0] for spokes in all_spokes)

    def made(each: _Series, spokes: Spokes) -> Noted[Scan]:
        yield from (*each.notes, *missing_wedge(spokes))
        central = heads[each.central]
        if len(central) < max(planned, scan.encoding.spokes):
            message = (
                f"There are {len(central)} spokes where the header or another series has "
                f"{max(planned, scan.encoding.spokes)}, as when a scan is stopped early."
            )
            yield Note("spokes", len(central), message, warning=len(central) < planned)
        period, slices, thickness = yield from slab_of(scan.encoding, each.kz, settings)
        geometry = yield from placed(Geometry((slices, *plane.matrix[::-1]), (thickness, *plane.pixel[::-1])), central)
        echo, averages = int(central["contrast"][0]), float((each.places >= 0).sum(axis=0).mean())
        return Scan(
            samples=DiskSamples(raw, np.where(each.places >= 0, heads["row"][each.places], -1)),
            spokes=spokes,
            kz=-each.kz if is_plus else each.kz,
            z_period=period,
            geometry=geometry,
            study=header.study,
            contrast=replace(header.contrast, echo_time_ms=dict(enumerate(header.echo_times_ms)).get(echo)),
            counters={name: int(central[name][0]) for name in varying},
            noise=noise if noise is None or averages == 1 else noise / averages**0.5,
            spoke_seconds=_spoke_seconds(header, central, len(each.kz)),
        )

    return [collected(made(each, spokes)) for each, spokes in zip(series, all_spokes, strict=True)]


def _series(scan: Located) -> Noted[list[_Series]]:
    """Those that make an image."""
    heads, outline, number = scan.heads, scan.outline, series_of(scan.heads)
    if number.max() >= MOST_SERIES:
        raise InputError(f"The file has {number.max() + 1:,} series, past the limit of {MOST_SERIES:,}. Split it.")

    def stack_of(members: np.ndarray) -> Stack:
        stack = stacked(heads[members], *((outline.ends[members], outline.step) if outline else (None, 0.0)))
        return replace(stack, places=np.where(stack.places >= 0, members[stack.places], -1))

    stacks = list(map(stack_of, np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])))
    fullest = max(stacks, key=lambda stack: stack.places[0].size)
    if fullest.places.shape[2] < 2:
        raise InputError(
            "Each partition has only one spoke, which makes no image. Number the spokes in idx.kspace_encode_step_1 "
            "and the partitions in idx.kspace_encode_step_2."
        )
    centre = yield from evidence.central_partition(scan.raw, heads[fullest.places[0]], scan.encoding)
    is_flat = len(fullest.partitions) == 1
    series = [
        _Series(stack.places, stack.partitions.astype(int) - (stack.partitions[0] if is_flat else centre), stack.notes)
        for stack in stacks
        if stack.places.shape[2] > 1 and (is_flat or (centre in stack.partitions and len(stack.partitions) > 1))
    ]
    if lost := len(stacks) - len(series):
        message = f"Left out {lost} series with too few readouts for an image, as when a scan is stopped early."
        yield Note("incomplete_series", lost, message, warning=True)
    return series


def _sign_is_plus(scan: Located, settings: Reading) -> Noted[bool]:
    if settings.fft_sign != "auto":
        return settings.fft_sign == "plus"
    origin: Origin = "sequence" if scan.is_sequence else "given" if scan.coordinates else "built"
    yield (note := fourier_sign(scan.raw.header, origin, scan.encoding.label))
    return note.value == "plus"


def _spoke_seconds(header: Header, central: np.ndarray, partitions: int) -> float | None:
    """Time stamps have no agreed unit, so only Siemens' are used."""
    ticks = np.diff(central["time"].astype(float))
    if header.is_siemens and ticks.any():
        return float(ticks[ticks < 10 * np.median(ticks) + 4].mean()) * _SIEMENS_TICK_S or None  # without pauses
    return header.contrast.repetition_time_ms and header.contrast.repetition_time_ms * partitions / 1000
