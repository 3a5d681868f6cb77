"""Other angles that explain a scan better than its own. Coordinates are in samples, alike along both axes."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from galerecon.correct.excerpt import Readouts
from galerecon.correct.order import FEWEST_FOR_A_STEP, SAME_DRIFT, drift_between, misfit, way_of
from galerecon.correct.outlines import Outlines
from galerecon.correct.rings import Prediction, Rings
from galerecon.sampling.angles import LINOGRAM_FOLD, Order, usual_steps
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note

_LEAST_DRIFT, _MOST_DRIFT = 2.0, 64.0  # degrees over the whole scan
_OTHER = 30.0  # degrees of drift beyond which two steps are unrelated
_LEAST_ERROR = 2e-3  # of the rings' variation; with less, no spoke runs the wrong way
_FAR_BETTER = 0.5  # a ratio of errors
_FLOOR = 2e-5  # of a ring's variation; errors below this are the model's own


def better_angles(readouts: Readouts, rings: Rings, own: Prediction, count: int) -> Note | None:
    """A warning that gives the better step or directions, for these readouts of a scan of `count` spokes."""
    if len(readouts) < FEWEST_FOR_A_STEP:
        return None
    rivals = _Rivals(readouts, count, own.figure or 0.0)
    return rivals.other_step() or rivals.drift(rings, own) or rivals.other_directions()


class _Rivals:
    def __init__(self, readouts: Readouts, count: int, unexplained: float) -> None:
        self._readouts, self._numbers, self._count, self._unexplained = readouts, readouts.numbers, count, unexplained
        self._angles = _angles(readouts.spokes)
        self._stated = _step_of(self._angles, self._numbers)
        # Spokes in the order of angle have the same neighbours under any small step.
        self._is_sweep = self._stated is not None and abs(self._stated) * count < 400

    @cached_property
    def _outlines(self) -> Outlines:
        return Outlines(self._readouts.samples, self._numbers)

    @cached_property
    def _own_misfit(self) -> float:
        return misfit(self._readouts.samples, self._readouts.spokes)

    def other_step(self) -> Note | None:
        """The samples may follow a step that has nothing to do with the stated one."""
        if self._unexplained < (_LEAST_ERROR / 10 if self._is_sweep else 0.15):
            return None
        step, names = self._outlines.likeliest_step(self._count), usual_steps(self._count)
        if self._stated is not None and drift_between(step, self._stated, self._count) < _OTHER:
            return None
        order = self._outlines.plainest(self._usual(step), [step, 180 - step])
        if not self._is_promising(order):
            return None
        nearest = min(names, key=lambda usual: drift_between(usual, step, self._count))
        alike = [usual for usual in names if drift_between(usual, nearest, self._count) < SAME_DRIFT]
        if self._misfit(named := self._outlines.plainest(self._usual(step), alike)) < 1.2 * self._misfit(order):
            order = named
        if not self._is_better(order):
            return None
        step = round(order.step, 7)
        message = (
            "The samples do not fit their coordinates, so the image is probably wrong. The likely cause is wrong "
            f"angles: a step of {step:.7g} degrees{_named(names.get(order.step))} fits far better. Check the stored "
            "coordinates or --trajectory, or give that --angle-step."
        )
        return Note("better_angle_step", step, message, warning=True)

    def other_directions(self) -> Note | None:
        """The lines may be right, but not the way in which each is read."""
        if self._stated is None or self._unexplained < _LEAST_ERROR:
            return None
        order = self._outlines.directed(self._usual(self._stated))
        if not (self._is_promising(order) and self._is_better(order)):
            return None
        message = (
            "Some spokes seem to run against their coordinates, so the image is probably wrong. The samples fit spokes "
            f"that run {way_of(order)}: check the coordinates, or have them built with --angle-step {order.step:.7g}."
        )
        return Note("better_directions", way_of(order), message, warning=True)

    def drift(self, rings: Rings, own: Prediction) -> Note | None:
        """The angles may part from the true ones little by little, as under a step that is slightly off."""
        stated, count, angles = self._stated, self._count, self._angles
        if stated is None:
            return None
        telling, floor, fold = own.is_telling, _FLOOR * own.variation, None if self._is_sweep else _fold_of(angles)

        @cache
        def error(drift: float) -> float:
            """Over that of the scan's own angles. A spoke that drifts over a fold runs the other way."""
            if not drift:
                return 1.0
            drifted = angles + drift * self._numbers / count
            spokes = _pointed(rings.spokes, drifted if fold is None else (drifted - fold) % 180 + fold)
            return float(np.mean(((rings.predicted(spokes).error + floor) / (own.error + floor))[telling]))

        beyond_noise = 1 - np.mean(np.minimum(own.noise / own.error, 1)[telling])
        needed = max(_FAR_BETTER * beyond_noise, 0.05 + 6 / len(angles))
        drift = _least(error, needed)
        if self._is_sweep and abs(stated) * count < 270:  # a full turn that is taken for half of one is far uphill
            drift = min(drift, stated * count, key=error)
        if abs(drift) < _LEAST_DRIFT or 1 - error(drift) < needed:
            return None
        names, enough = usual_steps(count), max(0.9 * (1 - error(drift)), needed)
        drifts = {usual: (np.sign(stated) * usual - stated) * count for usual in names}
        near = (usual for usual in names if abs(drifts[usual] - drift) < abs(drift) / 2)
        usual = next((usual for usual in near if 1 - error(drifts[usual]) > enough), None)
        step = round(float(stated + (drifts[usual] if usual else drift) / count), 7)
        message = (
            f"The spokes drift by {abs(step - stated) * count:.1f} degrees from their coordinates over the scan, which "
            f"blurs the image. Unless the object turned, the step of {stated:.7g} degrees is off: {step:.7g}"
            f"{_named(names[usual] if usual else None)} fits better. Give that with --angle-step, or mend the "
            "coordinates."
        )
        return Note("better_angle_step", step, message, warning=True)

    def _usual(self, step: float) -> Order:
        fold = LINOGRAM_FOLD if self._readouts.spokes.kind == "linogram" else None
        return Order(step, self._angles[0] - step * self._numbers[0], fold)

    def _is_promising(self, order: Order) -> bool:
        return self._outlines.error(order.angles(self._numbers)) < _FAR_BETTER * self._outlines.error(self._angles)

    def _is_better(self, order: Order) -> bool:
        return 1.5 * self._misfit(order) < self._own_misfit

    def _misfit(self, order: Order) -> float:
        return misfit(self._readouts.samples, _pointed(self._readouts.spokes, order.angles(self._numbers)))


def _least(error: Callable[[float], float], needed: float) -> float:
    """The drift with the least error: downhill from none in growing strides, and then by parabolas.

    It is 0 where the slope at none does not promise a good part of the gain that is `needed`.
    """
    before, after = error(-_LEAST_DRIFT), error(_LEAST_DRIFT)
    if min(before, after) >= 1 or (after - before) ** 2 < 8 * (before + after - 2) * needed / 3:
        return 0.0
    drift = _LEAST_DRIFT if after < before else -_LEAST_DRIFT
    while abs(drift) < _MOST_DRIFT and error(2 * drift) < error(drift):
        drift *= 2
    for width in abs(drift) / 2, abs(drift) / 10:
        before, at, after = (error(drift + side * width) for side in (-1, 0, 1))
        vertex = np.clip((before - after) / (2 * max(before + after - 2 * at, 1e-12)), -2, 2)
        drift = min((drift, drift + width * float(vertex)), key=error)
    return drift


def _angles(spokes: Spokes) -> np.ndarray:
    return np.degrees(np.arctan2(spokes.step[:, 1], spokes.step[:, 0])) % 360


def _fold_of(angles: np.ndarray) -> float | None:
    """Where the half of the circle starts to which the angles are confined, if they are."""
    rising = np.sort(angles)
    gaps = np.diff(rising, append=rising[0] + 360)
    if gaps.max() < 180:
        return None
    fold = float(rising[gaps.argmax()] + gaps.max() / 2 + 90)
    usual = 45.0 * round(fold / 45)
    return usual if abs(usual - fold) <= (gaps.max() - 180) / 2 + 1e-3 else fold


def _step_of(angles: np.ndarray, numbers: np.ndarray) -> float | None:
    """The degrees from one spoke to the next, if most share one step, whichever way they run."""
    steps = np.diff(angles)[np.diff(numbers) == 1] % 360
    if not len(steps):
        return None
    usual = np.sort(steps % 180)[len(steps) // 2]
    apart = (steps - usual + 90) % 180 - 90
    if np.mean(alike := np.abs(apart) < 0.02) < 0.75:
        return None
    step = float(usual + apart[alike].mean())
    reversed_share = np.mean(np.abs(steps - step - 180)[alike] < 1)
    # Whole turns and folds aside, this is the step that users know, such as -111.246 or 7.2 back and forth.
    return step - 180 if reversed_share > 0.9 and step > 45 else step


def _pointed(spokes: Spokes, degrees: np.ndarray) -> Spokes:
    """The spokes turned to run along other angles. A linogram's samples stay on their squares."""
    steps, headings = spokes.step.copy().view(complex)[:, 0], np.exp(1j * np.radians(degrees))
    if spokes.kind == "linogram":
        headings *= np.abs(spokes.step).max(axis=1) / np.maximum(np.abs(headings.real), np.abs(headings.imag))
    else:
        headings *= spokes.spacing
    return Spokes((np.ascontiguousarray(spokes.k).view(complex) * (headings / steps)[:, None, None]).view(float))


def _named(name: str | None) -> str:
    return f" ({name})" if name else ""
