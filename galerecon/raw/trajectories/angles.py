"""Spokes for a file that has no coordinates, and what its samples alone tell of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats import table
from galerecon.raw.formats.readouts import kept
from galerecon.raw.formats.table import flagged
from galerecon.raw.groups import spread
from galerecon.raw.layout.grid import Plane
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.evidence import inconsistency
from galerecon.sampling.angles import named_step
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note
from galerecon.settings.reading import Reading

_MOST_OFF = 3  # samples between the stated centre and the echo; up to here the estimate of delays makes up for it
_REMEDY = (
    "give its coordinates with --trajectory FILE.npy or FILE.seq, or have the spokes built with "
    "--sampling polar (or linogram) and --angle-step auto (or golden, tinyN, degrees)"
)

_OWN, _FOLDED = "each along its own angle", "towards +kx or +ky"
_WAYS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {  # which spokes run against their angle
    _OWN: lambda angles, numbers: angles < 0,
    _FOLDED: lambda angles, numbers: (angles + 45) % 360 >= 180,
    "at their angles modulo 180 degrees": lambda angles, numbers: angles >= 180,
    "back and forth in turn": lambda angles, numbers: numbers % 2 == 1,
}


class MissingCoordinatesError(InputError):
    """The scan looks radial, and only an option is wanting."""


def refusal(samples: np.ndarray, label: str) -> InputError:
    """What to say of a file without coordinates or options, given its central partition `(spoke, coil, sample)`."""
    if label in ("spiral", "epi") or not (label in ("radial", "goldenangle") or all_cross_the_centre(samples)):
        kind = {"spiral": "a spiral", "epi": "an EPI"}.get(label, "a Cartesian")
        sign = f"its header says {label}" if label in ("spiral", "epi", "cartesian") else "few readouts hold an echo"
        return InputError(
            f"This is {kind} scan: {sign}, and it stores no coordinates. galerecon reconstructs 2-D radial scans and "
            f"stacks of stars only. If it is radial after all, {_REMEDY}."
        )
    doubt = " Its header says Cartesian, but every readout holds an echo, as spokes do." * (label == "cartesian")
    return MissingCoordinatesError(f"The file stores no coordinates.{doubt} If it is radial, {_REMEDY}.")


def all_cross_the_centre(samples: np.ndarray) -> bool:
    """Every spoke passes the peak of k-space, and few Cartesian lines come near it."""
    peaks = np.linalg.norm(samples, axis=1).max(axis=1)
    return bool(np.quantile(peaks, 0.25) >= 0.3 * np.quantile(peaks, 0.99))


def echo_centre(heads: np.ndarray, samples: np.ndarray, settings: Reading) -> Noted[float]:
    """The sample at k = 0, counted after the discards. `samples`, `(spoke, coil, sample)`, are those of `heads`."""
    if settings.centre_sample is not None:
        return settings.centre_sample
    length, turned = int(kept(heads[:1])[0]), flagged(heads, table.REVERSED)
    usable = heads if turned.all() else heads[~turned]
    stated = float(np.median(usable["centre"] - usable["pre"]))
    # Writers differ on whether the centre of a reversed readout counts before or after it is turned round.
    claims = [stated, length - 1 - stated][: 1 + turned.all()] if usable["centre"].any() else []
    claims = sorted((claim for claim in claims if 0 <= claim < length), key=lambda claim: claim != length // 2)

    power = (np.abs(spread(samples, 256)) ** 2).sum(axis=(0, 1), dtype=float)
    weights = np.maximum(power - power.max() / 4, 0)
    is_distinct = power.max() > 4 * np.median(power)
    echo = float(np.average(np.arange(length), weights=weights)) if is_distinct else None
    centre = next(
        (c for c in (*claims, length // 2, 0) if echo is None or abs(c - echo) <= _MOST_OFF), round(echo or 0)
    )
    if centre not in claims:
        stated_by = f"not at {claims[0]:g} as the file says" if claims else "which the file does not state"
        message = f"The echo's centre is taken to be sample {centre:g}, {stated_by}; --centre-sample overrides it."
        yield Note("centre_sample", centre, message, warning=bool(claims))
    return centre


@dataclass(frozen=True)
class Pattern:
    """The rule that gives each spoke's coordinates from its number."""

    is_linogram: bool
    step: float
    first_angle: float
    samples: int
    centre: float
    scale: tuple[float, float]  # of (kx, ky), from a readout that spans 2 pi
    way: str  # one of _WAYS

    def spokes(self, numbers: np.ndarray) -> Spokes:
        angles = (self.first_angle + self.step * numbers) % 360
        k = (Spokes.linogram if self.is_linogram else Spokes.polar)(angles, self.samples, self.centre).k
        backwards = _WAYS[self.way](angles, numbers) ^ _WAYS[_FOLDED if self.is_linogram else _OWN](angles, numbers)
        return Spokes(k * np.where(backwards, -1, 1)[:, None, None] * self.scale)


def pattern_of(
    samples: np.ndarray, numbers: np.ndarray, centre: float, plane: Plane, settings: Reading
) -> Noted[Pattern]:
    """From the options, and from the central partition `(spoke, coil, sample)` where the step is `auto`."""
    sampling, step = settings.sampling or "polar", settings.angle_step
    if step in ("auto", None):
        from galerecon.correct.angles import estimate_step

        order = np.argsort(numbers, kind="stable")
        note = estimate_step(samples[order].transpose(1, 0, 2), sampling, centre, numbers[order], settings.first_angle)
        yield note
        step = note.value
    degrees, length = named_step(step), samples.shape[2]
    message = (
        f"Built {sampling} spokes {degrees:.4f} degrees apart from {settings.first_angle:g}, the same in every "
        f"partition, with a readout oversampled {plane.oversampling:g} times; --sampling, --angle-step, --first-angle "
        "and --readout-oversampling override these."
    )
    value = {"sampling": sampling, "angle_step": degrees, "centre_sample": centre, "oversampling": plane.oversampling}
    yield Note("built_spokes", value, message)
    x = length / (plane.matrix[0] * plane.oversampling)
    scale = (x, x * plane.pixel[1] / plane.pixel[0])
    way = _FOLDED if sampling == "linogram" else _OWN
    usual = Pattern(sampling == "linogram", degrees, settings.first_angle, length, centre, scale, way)
    return (yield from _running_the_right_way(usual, samples, numbers))


def _running_the_right_way(usual: Pattern, samples: np.ndarray, numbers: np.ndarray) -> Noted[Pattern]:
    """An angle leaves open which way its spoke is read, and sequences differ in that."""
    misfit = inconsistency(samples, usual.spokes(numbers))
    if misfit < 0.02:
        return usual
    others = {way: inconsistency(samples, replace(usual, way=way).spokes(numbers)) for way in _WAYS if way != usual.way}
    way = min(others, key=others.__getitem__)
    if others[way] > min(0.25 * misfit, 0.25):
        return usual
    yield Note("spoke_directions", way, f"The data show that the spokes run {way}; --trajectory overrides that.")
    return replace(usual, way=way)
