"""Gradient delays, from the scan itself. An echo that is off its centre shows as equal delays on both axes."""

from collections.abc import Sequence

import numpy as np

from galerecon.correct.consistency import FEWEST_SPOKES, Centre, some_spokes
from galerecon.correct.correction import Correction
from galerecon.correct.excerpt import Excerpt
from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note
from galerecon.settings.correcting import Correcting

_SMALLEST = 0.02  # samples; less does not show in an image
_LARGEST = 8.0  # samples; more suggests a wrong header
_SIGNIFICANT = 5.0  # standard errors
_LEAST_MARGIN = 5  # samples on the short side of the echo
_LEAST_GAIN = 1.1  # the misfit without delays, over that with them
_LEAST_MISFIT, _MOST_MISFIT = 2e-5, 0.75
_OVERRIDE = "--delays X,Y,XY sets them"


def delayed(spokes: Spokes, numbers: Sequence[float]) -> Spokes:
    """The spokes under delays as users give them: X,Y,XY in a plane, and X,Y,Z or X,Y,Z,XY,XZ,YZ in 3-D."""
    if spokes.dimensions == 3:
        x, y, z, xy, xz, yz = (*numbers, 0, 0, 0)[:6]
        return spokes.delayed(x, y, xy, z, xz, yz)
    if len(numbers) > 3:
        raise UsageError("Six delays are for a 3-D radial scan. These spokes lie in a plane: give --delays X,Y,XY.")
    return spokes.delayed(*numbers)


def delays(excerpt: Excerpt, settings: Correcting) -> Correction:
    if settings.delays == "off":
        return Correction()
    if settings.delays == "auto":
        note = estimate_delays(excerpt.central.samples.transpose(1, 0, 2), excerpt.central.spokes)
    else:
        text = ",".join(f"{delay:g}" for delay in settings.delays)
        note = Note("delays", list(settings.delays), f"Gradient delays are {text} samples, as --delays says.")
    return Correction((note,), move=(lambda spokes: delayed(spokes, note.value)) if any(note.value) else None)


def estimate_delays(samples: np.ndarray, spokes: Spokes) -> Note:
    """A note whose value is `[X, Y, XY]` in samples, from `samples` `(coil, spoke, sample)`.

    They are zero unless they stand clear of their own error and make the samples more consistent.
    """
    some = some_spokes(samples)
    if len(some) < FEWEST_SPOKES:
        return _none(f"Gradient delays were not estimated, since fewer than {FEWEST_SPOKES} spokes hold a signal")
    centre = Centre(samples[:, some], spokes[some])
    fit = centre.best_fit()
    delays = fit.delays + fit.step
    if centre.margin(delays) < _LEAST_MARGIN:
        return _none("Gradient delays were not estimated, since the spokes start or end close to the centre of k-space")
    if fit.misfit > _MOST_MISFIT:
        return _none(
            "The spokes disagree at the centre of k-space (they are mostly noise, or their phase changes from one to "
            "the next), so the image may be poor and gradient delays were not estimated",
            warning=True,
        )
    clear = np.abs(delays) > np.maximum(_SIGNIFICANT * np.sqrt(fit.covariance.diagonal()), _SMALLEST)
    # With few spokes, chance alone lowers the misfit more.
    needed = (_LEAST_GAIN + 3 / len(some)) * fit.misfit
    if not clear.any() or centre.fit(np.zeros(3), fit.misfit).misfit < max(needed, _LEAST_MISFIT):
        return _none("No gradient delays stand out in the data")
    if spokes.kind == "linogram" and not clear[2]:
        delays[2] = 0  # without a cross term, its samples stay on common rows
    value = (delays.round(3) + 0.0).tolist()
    text = ",".join(f"{delay:g}" for delay in value)
    large = bool(np.abs(delays).max() > _LARGEST)
    doubt = ", which is more than gradients cause, so check the echo's centre and the coordinates" * large
    message = f"Gradient delays were estimated as {text} samples{doubt}; {_OVERRIDE}, or off."
    return Note("delays", value, message, warning=large)


def _none(reason: str, *, warning: bool = False) -> Note:
    return Note("delays", [0.0, 0.0, 0.0], f"{reason}; {_OVERRIDE}.", warning)
