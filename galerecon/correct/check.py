"""The self-check: do the coordinates explain samples that were left out of the fit?

Motion and contrast agent leave errors too. So a scan is doubted only if other coordinates explain it far better, or if
its own explain next to nothing.
"""

from dataclasses import replace

import numpy as np

from galerecon.correct.centre import FEWEST_SPOKES
from galerecon.correct.correction import Correction
from galerecon.correct.delays import delays_and_phase
from galerecon.correct.excerpt import Excerpt, Readouts
from galerecon.correct.rings import Prediction, Rings
from galerecon.correct.rivals import better_angles
from galerecon.correct.turn import unstated_turn
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note, Scan
from galerecon.settings.correcting import Correcting

_MOST_UNEXPLAINED = 0.6
_LEAST_VARIATION = 0.02  # of a ring's power
_JUMP = 45  # degrees of phase from one echo to the next


def self_check(excerpt: Excerpt, settings: Correcting) -> Correction:
    """It changes nothing. Its first note holds the figure; any other is a warning that names the likely cause."""
    if settings.delays == "off" or not settings.spoke_phase:  # what the user chose to keep is no fault
        excerpt = delays_and_phase(excerpt, Correcting.of({})).applied_to(excerpt)
    if len(excerpt.central) < FEWEST_SPOKES[excerpt.scan.spokes.dimensions]:
        return Correction((_figure(None),))
    partitions = _in_samples(excerpt)
    central = partitions[excerpt.scan.central_partition]
    rings = Rings(central)
    own = rings.predicted()
    fault = _jumping_phase(rings, own) or unstated_turn(partitions, excerpt.scan)
    if not fault and own.is_telling.any() and not excerpt.scan.is_spherical:
        fault = better_angles(central, rings, own, _spoke_count(excerpt.scan))
    fault = fault or _disagreement(rings, own, typed_delays=settings.delays not in ("auto", "off"))
    return Correction((_figure(own.figure), fault) if fault else (_figure(own.figure),))


def _in_samples(excerpt: Excerpt) -> dict[int, Readouts]:
    """The excerpt's readouts with coordinates in samples, and with true angles where pixels are not square."""
    scan = excerpt.scan
    pixel = np.array(scan.geometry.spacing[::-1][: scan.spokes.dimensions])
    unit = pixel * np.abs(excerpt.central.spokes.step / pixel).max()
    return {p: replace(some, spokes=Spokes(some.spokes.k / unit)) for p, some in excerpt.partitions.items()}


def _spoke_count(scan: Scan) -> int:
    acquired = scan.acquired
    return scan.spokes.shape[0] if acquired is None else int(np.flatnonzero(acquired[scan.central_partition])[-1]) + 1


def _figure(share: float | None) -> Note:
    if share is None:
        message = "The self-check cannot judge the coordinates: the spokes are too few, too noisy or too much alike."
        return Note("self_check", None, message)
    message = (
        f"Self-check: where the coordinates predict samples that were left out, they miss {share:.1%} of the variation "
        "from spoke to spoke. Shuffled spokes miss 100%, and motion adds some."
    )
    return Note("self_check", round(share, 4), message)


def _jumping_phase(rings: Rings, own: Prediction) -> Note | None:
    power = np.mean(np.abs(rings.echoes) ** 2)
    consecutive = np.diff(rings.numbers) == 1
    if consecutive.sum() < 6 or power < max(10 * own.noise, 0.5 * own.power.max(initial=0)):
        return None
    jumps = np.abs(np.angle(rings.echoes[1:] * rings.echoes[:-1].conj(), deg=True))[consecutive]
    if np.mean(jumps > _JUMP) < 0.6:
        return None
    jump = np.median(jumps)
    cause = "Its sign alternates: try --alternating-sign on" if jump > 150 else "RF spoiling may not have been undone"
    message = f"The signal's phase jumps from one spoke to the next, so the image is probably wrong. {cause}."
    return Note("phase_jumps", round(float(jump)), message, warning=True)


def _disagreement(rings: Rings, own: Prediction, *, typed_delays: bool) -> Note | None:
    """A warning if the angles explain next to nothing on any ring, not even the magnitudes."""

    def fails(prediction: Prediction) -> bool:
        telling = prediction.is_telling
        varies = (prediction.variation > _LEAST_VARIATION * prediction.power)[telling].any()
        return bool(varies and prediction.unexplained[telling].min() > _MOST_UNEXPLAINED)

    if not (fails(own) and fails(rings.predicted(magnitude=True))):
        return None
    message = (
        "The samples do not fit their coordinates, so the image is probably wrong. The likely cause is wrong angles or "
        "spokes in another order: check the stored coordinates, --trajectory or --angle-step"
        f"{', and --delays' * typed_delays}."
    )
    return Note("wrong_coordinates", round(float(own.unexplained[own.is_telling].min()), 3), message, warning=True)
