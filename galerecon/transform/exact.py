"""The transform as the sum that defines it: the judge of every other engine."""

from collections.abc import Iterator

import numpy as np

from galerecon.transform.interface import Transform

_BLOCK = 1024  # samples whose exponentials are held at once


class Exact(Transform):
    """Exact up to float64 rounding, whatever the tolerance. An image costs a product for every pixel and sample."""

    def _forward(self, images: np.ndarray) -> np.ndarray:
        return exact_forward(images, self.spokes.k.reshape(-1, len(self.shape)))

    def _adjoint(self, samples: np.ndarray) -> np.ndarray:
        return exact_adjoint(samples.reshape(len(samples), -1), self.spokes.k.reshape(-1, len(self.shape)), self.shape)


def exact_forward(images: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Images `(image, *shape)` to their complex128 transforms `(image, point)` at any points `k`, `(point, axis)`."""
    shape = images.shape[1:]
    rows = images.astype(np.complex128, copy=False).reshape(len(images), -1, shape[-1])
    values = np.empty((len(images), len(k)), np.complex128)
    for some, of_rows, along_x in _exponentials(k, shape, -1):
        for image, out in zip(rows, values, strict=True):
            out[some] = np.einsum("px,px->p", of_rows @ image, along_x)
    return values


def exact_adjoint(values: np.ndarray, k: np.ndarray, shape: tuple[int, ...], step: int = 1) -> np.ndarray:
    """Values `(image, point)` at the points `k` to complex128 images: every `step`th pixel along each axis."""
    images = np.zeros((len(values), *(len(range(0, n, step)) for n in shape)), np.complex128)
    for some, of_rows, along_x in _exponentials(k, shape, +1, step):
        for image, value in zip(images, values, strict=True):
            image += (of_rows.T @ (value[some, None] * along_x)).reshape(image.shape)
    return images


def _exponentials(
    k: np.ndarray, shape: tuple[int, ...], sign: int, step: int = 1
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Blocks of points, each with its factors `(point, row)` and `(point, x)`: the sum is separable."""
    for start in range(0, len(k), _BLOCK):
        some = slice(start, start + _BLOCK)
        along_x, of_rows, *along_z = (_waves(sign * k[some, axis], n, step) for axis, n in enumerate(shape[::-1]))
        for slices in along_z:
            of_rows = (slices[:, :, None] * of_rows[:, None, :]).reshape(len(slices), -1)
        yield some, of_rows, along_x


def _waves(k: np.ndarray, size: int, step: int) -> np.ndarray:
    """`exp(i k (j - size//2))` for every `step`th j, as coarse times fine: 2 sqrt(size) exponentials, not `size`."""
    pixels = np.arange(0, size, step) - size // 2
    stride = int(len(pixels) ** 0.5)
    coarse, fine = np.exp(1j * np.outer(k, pixels[::stride])), np.exp(1j * np.outer(k, step * np.arange(stride)))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(k), -1)[:, : len(pixels)]
