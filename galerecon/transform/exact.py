"""The transform as the sum that defines it: the judge of every other engine."""

import math
from collections.abc import Iterator

import numpy as np

from galerecon.transform.interface import Transform

_BLOCK, _NUMBERS = 1024, 2**22  # the most samples whose exponentials are held at once, and the most of those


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
    for some, of_rows, along_x in _exponentials(k, [range(-(n // 2), n - n // 2) for n in shape], -1):
        for image, out in zip(rows, values, strict=True):
            out[some] = np.einsum("px,px->p", of_rows @ image, along_x)
    return values


def exact_adjoint(
    values: np.ndarray, k: np.ndarray, shape: tuple[int, ...], step: int = 1, start: int = 0
) -> np.ndarray:
    """Values `(image, point)` at the points `k` to complex128 images: `[start::step]` of each of their axes."""
    images = np.zeros((len(values), *(len(range(start, n, step)) for n in shape)), np.complex128)
    for some, of_rows, along_x in _exponentials(k, [range(start - n // 2, n - n // 2, step) for n in shape], +1):
        for image, value in zip(images, values, strict=True):
            image += (of_rows.T @ (value[some, None] * along_x)).reshape(image.shape)
    return images


def _exponentials(k: np.ndarray, pixels: list[range], sign: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Blocks of points, each with its factors `(point, row)` and `(point, x)`: the sum is separable."""
    block = min(_BLOCK, _NUMBERS // math.prod(map(len, pixels[:-1])) + 1)
    for start in range(0, len(k), block):
        some = slice(start, start + block)
        along_x, of_rows, *along_z = (_waves(sign * k[some, axis], own) for axis, own in enumerate(pixels[::-1]))
        for slices in along_z:
            of_rows = (slices[:, :, None] * of_rows[:, None, :]).reshape(len(slices), -1)
        yield some, of_rows, along_x


def _waves(k: np.ndarray, pixels: range) -> np.ndarray:
    """`exp(i k j)` for those n pixels j, as coarse times fine: 2 sqrt(n) exponentials, not n."""
    stride = int(len(pixels) ** 0.5)
    coarse, fine = np.exp(1j * np.outer(k, pixels[::stride])), np.exp(1j * np.outer(k, pixels.step * np.arange(stride)))
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(k), -1)[:, : len(pixels)]
