"""The units of coordinates, and the measures of a scan that arrays and raw files take alike from them."""

import numpy as np

from galerecon.raw.groups import clusters

UNIT_WORDS = {
    "half": "cycles per pixel (+-0.5)",
    "matrix": "cycles per field of view (+-N/2)",
    "radians": "radians per pixel (+-pi)",
    "per-metre": "cycles per metre",
    "samples": "readout samples",
    "one": "shares of the edge of k-space (+-1)",
    "per-mm": "cycles per mm",
    "radians-per-metre": "radians per metre",
}
# What a unit comes to in cycles per pixel, or in cycles per mm.
PER_PIXEL = {"half": 1.0, "radians": 1 / (2 * np.pi), "one": 0.5}
PHYSICAL = {"per-metre": 1e-3, "per-mm": 1.0, "radians-per-metre": 1e-3 / (2 * np.pi)}


def whole_readout(samples: int, long_side: float) -> float:
    """The samples that a spoke would have if its echo were not asymmetric, nor sampled on a ramp."""
    return samples if abs(2 * long_side - samples) <= min(8, samples / 8) else 2 * long_side


def planes_of(kz: np.ndarray) -> tuple[float, float]:
    """The lowest of the planes on which rounded values of kz lie, and the step from one to the next."""
    span = np.ptp(kz)
    plane = clusters(kz, 2e-4 * span)
    levels = np.bincount(plane, kz) / np.bincount(plane)
    return float(levels[0]), float(span / round(span / np.diff(levels).min(initial=span)))
