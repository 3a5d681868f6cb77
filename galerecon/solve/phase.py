"""The slow phase of an image. Penalties act on the image without it, or they would take it for detail."""

import numpy as np

from galerecon.solve.coils import blurred

_COARSE = 40  # pixels across the grid on which it is fitted
_ORDERS = 10  # cosines along each axis
_DIM = 0.2  # of the scale: brighter pixels all count alike
_STIFFNESS = 1e-3  # the weight that draws each slope to zero, which decides where the image is empty


def slow_phase(images: np.ndarray, scale: float) -> np.ndarray:
    """Factors of modulus 1, like `images` `(z, y, x)`, whose bright parts are about `scale`.

    The slopes of twice the phase are fitted, so the result has no jump where fat is opposed to water, and no vortex.
    """
    coarse = tuple(min(n, _COARSE) for n in images.shape[1:])
    orders = [np.arange(min(_ORDERS, -(-n // 3))) for n in coarse]
    down, across = (_cosines(n, some) for n, some in zip(coarse, orders, strict=True))
    slopes = np.r_[np.kron(np.diff(down, axis=0), across), np.kron(down, np.diff(across, axis=0))]
    down, across = (_cosines(n, some) for n, some in zip(images.shape[1:], orders, strict=True))
    factors = np.empty_like(images)
    for z, image in enumerate(images):
        small = blurred(image, 0, coarse) / scale
        steps = np.r_[(small[1:] * small[:-1].conj()).ravel(), (small[:, 1:] * small[:, :-1].conj()).ravel()]
        trust = np.minimum(np.abs(steps) / _DIM**2, 1)
        matrix = slopes.T @ (slopes * (trust + _STIFFNESS)[:, None]) + 1e-9 * np.eye(slopes.shape[1])
        amounts = np.linalg.solve(matrix, slopes.T @ (trust * np.angle(steps**2) / 2))
        phase = (down @ amounts.reshape(len(orders[0]), -1) @ across.T).astype(image.real.dtype)
        factors[z].real, factors[z].imag = np.cos(phase), np.sin(phase)
        if z:  # each slice carries on from the last
            factors[z] *= np.exp(
                1j * np.angle(np.vdot(images[z - 1] * factors[z - 1].conj(), image * factors[z].conj()))
            )
    return factors


def _cosines(pixels: int, orders: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * np.outer((np.arange(pixels) + 0.5) / pixels, orders))
