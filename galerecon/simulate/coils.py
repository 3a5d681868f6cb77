"""Rings of receive coils, whose sensitivities are sums of plane waves, which keeps the phantom's k-space exact."""

import numpy as np

_MOST_WAVES = 8
_FREQUENCY = 1.8  # radians per half of the field of view
_Z_STEP = 0.75 * np.pi  # radians per half of the slab; at pi, the first ring would see the far end as its neighbour


def coil_waves(coils: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies `(wave, 2)` and a matrix `(coil, wave)`: coil c senses `sum mixing[c, w] exp(i waves[w] . r)`.

    Waves that travel in all directions combine into the modes `J_m(r) exp(i m angle)` of a ring array, and the modes
    into coils that each favour one side. Both steps are unitary, so the root sum of squares is 1 everywhere.
    """
    if coils == 1:
        return np.zeros((1, 2)), np.ones((1, 1), complex)
    count = min(coils, _MOST_WAVES)
    modes = np.arange(count) - count // 2
    headings, places = 2 * np.pi * np.arange(count) / count, 2 * np.pi * np.arange(coils) / coils
    # The quadratic term gives each coil a phase that varies over the image, as a real one has.
    phases = np.exp(0.4j * modes**2 - 0.5j * np.pi * np.abs(modes))
    mixing = (np.exp(-1j * np.outer(places, modes)) * phases) @ np.exp(1j * np.outer(modes, headings))
    mixing *= np.exp(1j * places)[:, None] / (count * np.sqrt(coils))
    return _FREQUENCY * np.c_[np.cos(headings), np.sin(headings)], mixing


def ring_waves(rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies `(wave,)` along z and a matrix `(ring, wave)`: each ring favours its own height."""
    steps = np.arange(rings) - (rings - 1) / 2
    return _Z_STEP * steps, np.exp(-2j * np.pi * np.outer(steps, steps) / rings) / rings


def array_waves(coils: int, rings: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """As `coil_waves`, with frequencies `(wave, 3)`, for `coils` coils in `rings` equal rings along z."""
    (across, around), (along, stacked) = coil_waves(coils // rings), ring_waves(rings)
    return np.c_[np.tile(across, (rings, 1)), np.repeat(along, len(across))], np.kron(stacked, around)


def noise_mixing(coils: int, correlation: float) -> np.ndarray:
    """The matrix `(coil, coil)` that turns white noise into the coils' noise, of the same mean power."""
    number = np.arange(coils)
    apart = number[:, None] - number
    levels = 1 + correlation * np.cos(2.4 * number)
    covariance = correlation ** np.abs(apart) * np.exp(0.7j * apart) * np.outer(levels, levels)
    return np.linalg.cholesky(covariance / np.mean(levels**2))
