"""Coil maps, estimated from the coils' own images, and ways to combine those images."""

from collections.abc import Callable

import numpy as np

from galerecon.threads import for_each

_COARSE = 64  # pixels across the grid on which the maps are found
_WIDTH = 0.02  # of each smoothing, as a share of the grid; narrower lets streaks in, wider bends the maps
_LEAST_PIXELS = 1.7  # in that width; fewer would let the noise in
_POWER_STEPS = 3


def root_sum_of_squares(images: np.ndarray) -> np.ndarray:
    """`(coil, ny, nx)` to the magnitude `(ny, nx)`."""
    reals = np.ascontiguousarray(images).view(images.real.dtype)
    squares = np.einsum("cyx,cyx->yx", reals, reals)
    if not 1e-24 < squares.max() < 1e36:  # raw data has no agreed unit, and its squares may leave single precision
        squares = np.einsum("cyx,cyx->yx", reals, reals, dtype=np.float64)
    return np.sqrt(squares[:, ::2] + squares[:, 1::2]).astype(reals.dtype, copy=False)


def combined(maps: np.ndarray, images: np.ndarray) -> np.ndarray:
    """`S* images`: each coil's image by the conjugate of its map, summed."""
    total = np.zeros_like(images[0])
    for sensitivity, image in zip(maps, images, strict=True):
        total += sensitivity.conj() * image
    return total


def map_finder(images: Callable[[int], np.ndarray], slices: int, threads: int) -> Callable[[int], np.ndarray]:
    """What gives a slice's maps, from each slice's `(coil, ny, nx)`. One anchor makes their phase smooth along z."""
    covariances = {}

    def measure(z: int) -> None:
        covariances[z] = _covariance(images(z))

    for_each(measure, range(slices), threads)
    anchor = _anchor(np.sum([covariances[z] for z in range(slices)], axis=0))
    return lambda z: estimate_maps(images(z), anchor)


def estimate_maps(images: np.ndarray, anchor: np.ndarray | None = None) -> np.ndarray:
    """Maps `(coil, ny, nx)` with a root sum of squares of 1, or of 0 where all the images are zero.

    Each pixel's is the leading eigenvector of the coils' covariance around it (Walsh et al. 2000), by power iteration
    from one mixture of the coils, the `anchor`. The maps have no phase in that mixture, so none of the object's.
    Dividing blurred images by their root sum of squares would fail wherever opposed phases, such as fat's and
    water's, cancel in the blur.
    """
    small = coarsened(images)
    coarse, width = small.shape[1:], _width(images)
    size = root_sum_of_squares(small)
    if not size.any():
        return np.zeros_like(images)
    maps = (_anchor(_covariance(images)) if anchor is None else anchor).astype(images.dtype)[:, None, None]
    even = small / (size + 0.05 * size.max())  # so that a bright edge does not outvote its neighbours
    for shape in [coarse] * (_POWER_STEPS - 1) + [images.shape[1:]]:
        maps = blurred(even * combined(even, np.broadcast_to(maps, even.shape)), width, shape)
        maps /= np.maximum(root_sum_of_squares(maps), 1e-15)
    return maps


def coarsened(images: np.ndarray) -> np.ndarray:
    """The coils' images as smooth as their maps are, on a grid that is just fine enough for that."""
    return blurred(images, _width(images), tuple(min(n, _COARSE) for n in images.shape[1:]))


def shaded(magnitude: np.ndarray, images: np.ndarray) -> np.ndarray:
    """A magnitude `(ny, nx)` as the coils whose `images` these are would see it, with their shading and phase."""
    maps = estimate_maps(images)
    return (maps * (magnitude * np.exp(1j * np.angle(blurred(combined(maps, images), 0.01))))).astype(images.dtype)


def blurred(images: np.ndarray, width: float, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Images under a Gaussian whose deviation is the share `width` of the grid, on `shape` pixels."""

    def gaussian(new: int, old: int) -> np.ndarray:
        apart = (np.arange(new)[:, None] + 0.5) / new - (np.arange(old) + 0.5) / old
        # The floor keeps products far from subnormal numbers, which are slow.
        weights = np.exp(-np.minimum(0.5 * (apart / max(width, 0.5 / min(old, new))) ** 2, 18))
        return (weights / weights.sum(axis=1, keepdims=True)).astype(images.real.dtype)

    down, across = map(gaussian, shape or images.shape[-2:], images.shape[-2:])
    if len(down) > images.shape[-2]:
        return _along_y(down, images @ across.T)
    return _along_y(down, images) @ across.T


def _width(images: np.ndarray) -> float:
    return max(_WIDTH, _LEAST_PIXELS / max(images.shape[1:]))


def _along_y(matrix: np.ndarray, images: np.ndarray) -> np.ndarray:
    """A real matrix times each image, at a quarter of the cost of a complex product."""
    return (matrix @ np.ascontiguousarray(images).view(matrix.dtype)).view(images.dtype)


def _covariance(images: np.ndarray) -> np.ndarray:
    down, across = (max(n // _COARSE, 1) for n in images.shape[1:])
    some = images[:, ::down, ::across].reshape(len(images), -1).astype(np.complex128)
    return some @ some.conj().T


def _anchor(covariance: np.ndarray) -> np.ndarray:
    """The strongest mixture of the coils. Its own phase is set against a mixture that shares no array's symmetry."""
    leading = np.linalg.eigh(covariance)[1][:, -1]
    return leading * np.exp(-1j * np.angle(np.exp(1j * np.arange(len(leading)) ** 2) @ leading))
