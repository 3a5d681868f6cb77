"""Tunes a method to a scan. One tuning serves the whole volume, so that a slice is treated alike whatever it holds.

The methods' defaults were fitted to the best values on analytic phantoms and on a measured head, from 21 to 233 spokes
and over a fifteenfold range of noise. The error is flat around the best value, so simple rules do.
"""

import numpy as np

from galerecon.pipeline.encoding import Encoding
from galerecon.pipeline.frames import Frame
from galerecon.pipeline.store import Store
from galerecon.pipeline.workers import Workers
from galerecon.scan import Note
from galerecon.settings.solving import Solving
from galerecon.solve.coils import root_sum_of_squares
from galerecon.solve.method import Method
from galerecon.solve.tuning import Tuning

_MOST_SNR = 1000.0


def tuned(
    method: Method, encoding: Encoding, frame: Frame, images: Store, workers: Workers
) -> tuple[Tuning, list[Note]]:
    """The tuning for frames like this one, and notes of the values that were not given. `images` are the coils'."""
    settings, brightness = encoding.settings, []
    slices = range(encoding.grid.shape[0])
    workers.each("plan", lambda z: brightness.append(float(np.percentile(root_sum_of_squares(images[z]), 99))), slices)
    scale, missing = max(brightness), encoding.missing(frame)
    noise = min(encoding.pixel_noise(frame) / scale, 1.0) if scale else 0.0
    weight = method.default_weight(noise, missing) if settings.weight is None else settings.weight
    tuning = Tuning(
        iterations=settings.iterations or method.default_iterations(missing),
        floor=1e-15 if settings.iterations and method.is_stable(weight) else min(settings.tolerance, 1e-5),
        weight=weight,
        snr=settings.snr or 1 / max(noise, 1 / _MOST_SNR),
        background=min(0.1, 0.3 * missing) if weight else 0.0,
        scale=scale or 1.0,
        noise=noise,
    )
    return tuning, _chosen(tuning, method, settings)


def _chosen(tuning: Tuning, method: Method, settings: Solving) -> list[Note]:
    reasons = {"iterations": "the default for this method and scan"}
    noise = f"from a noise of {tuning.noise:.2%} of the image's scale"
    values = {name: getattr(tuning, name) for name in method.options if getattr(settings, name) is None}
    return [
        Note(name, value, f"Using --{name} {value:.3g}, {reasons.get(name, noise)}.") for name, value in values.items()
    ]
