"""Projected-gradient steps on the dual of total-variation denoising (Chambolle 2005).

Arrays are `(plane, row, 2 * pixel)`: complex numbers as pairs of reals. `dual` has one such array for each axis that is
penalised, which is zero at that axis's last element. The denoised array is `noisy + divergence(dual)`.
"""

import math
from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import kernel, routine

PLANES, ROWS, PIXELS = range(3)
_TILE = 512  # reals of a row that go through all steps together, while they are in cache


class Dual(NamedTuple):
    values: np.ndarray  # (axis, plane, row, 2 * pixel)
    axes: np.ndarray  # PLANES, ROWS or PIXELS
    weights: np.ndarray  # on each axis's differences
    rates: np.ndarray  # each axis's step
    bounds: np.ndarray  # of each axis's dual, or the first of all of them together


@routine
def _add_difference(a: np.ndarray, b: np.ndarray, factor: float, out: np.ndarray) -> None:
    for i in range(min(len(a), len(b))):
        out[i] += factor * (a[i] - b[i])


@routine
def _denoise_row(dual: Dual, noisy: np.ndarray, out: np.ndarray, plane: int, row: int, first: int, last: int) -> None:
    source, target = noisy[plane, row, first:last], out[plane, row, first:last]
    for i in range(len(target)):
        target[i] = source[i]
    for axis in range(len(dual.axes)):
        values, weight = dual.values[axis], dual.weights[axis]
        own = values[plane, row, first:last]
        # Index -1 is the axis's last element, which is zero.
        if dual.axes[axis] == PLANES:
            _add_difference(own, values[plane - 1, row, first:last], weight, target)
        elif dual.axes[axis] == ROWS:
            _add_difference(own, values[plane, row - 1, first:last], weight, target)
        else:
            _add_difference(own[2:], own, weight, target[2:])
            _add_difference(own, own[-2:], weight, target)


@routine
def _ascend_row(dual: Dual, image: np.ndarray, plane: int, row: int, first: int, last: int) -> None:
    own = image[plane, row, first:last]
    for axis in range(len(dual.axes)):
        if dual.axes[axis] == PLANES:
            following = image[min(plane + 1, image.shape[0] - 1), row, first:last]
        elif dual.axes[axis] == ROWS:
            following = image[plane, min(row + 1, image.shape[1] - 1), first:last]
        else:
            following = own[2:]
        _add_difference(following, own, dual.rates[axis], dual.values[axis, plane, row, first:last])


@routine
def _project(rows: np.ndarray, axes: range, plane: int, row: int, first: int, bound: float, sizes: np.ndarray) -> None:
    """Shorten each pixel's vector along `axes` to at most `bound`."""
    for i in range(len(sizes)):
        sizes[i] = 0
    for axis in axes:
        values = rows[axis, plane, row, first:]
        for i in range(len(sizes)):
            sizes[i] += values[2 * i] * values[2 * i] + values[2 * i + 1] * values[2 * i + 1]
    for i in range(len(sizes)):
        size = math.sqrt(sizes[i])
        sizes[i] = bound / size if size > bound else np.float32(1)
    for axis in axes:
        values = rows[axis, plane, row, first:]
        for i in range(len(sizes)):
            values[2 * i] *= sizes[i]
            values[2 * i + 1] *= sizes[i]


@kernel
def denoise_planes(dual: Dual, noisy: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """`out = noisy + divergence(dual)` on some planes."""
    for plane in range(first, last):
        for row in range(out.shape[1]):
            _denoise_row(dual, noisy, out, plane, row, np.intp(0), out.shape[2])


@kernel
def ascend_planes(dual: Dual, image: np.ndarray, sizes: np.ndarray, first: int, last: int) -> None:
    """One step on some planes, with all axes under one bound: isotropic variation. `sizes` is a row of scratch."""
    for plane in range(first, last):
        for row in range(image.shape[1]):
            _ascend_row(dual, image, plane, row, np.intp(0), image.shape[2])
            _project(dual.values, range(len(dual.axes)), plane, row, np.intp(0), dual.bounds[0], sizes)


@kernel
def denoise_series(
    dual: Dual, noisy: np.ndarray, out: np.ndarray, steps: int, sizes: np.ndarray, first: int, last: int
) -> None:
    """All steps for some pixels, where only planes and rows are penalised, each under its own bound."""
    for start in range(2 * first, 2 * last, _TILE):
        stop = min(start + _TILE, 2 * last)
        for step in range(steps + 1):
            for plane in range(out.shape[0]):
                for row in range(out.shape[1]):
                    _denoise_row(dual, noisy, out, plane, row, start, stop)
            for plane in range(out.shape[0] if step < steps else 0):
                for row in range(out.shape[1]):
                    _ascend_row(dual, out, plane, row, start, stop)
                    for axis in range(len(dual.axes)):
                        some = sizes[: (stop - start) // 2]
                        _project(dual.values, range(axis, axis + 1), plane, row, start, dual.bounds[axis], some)
