"""Soft thresholding of a plane's Haar details, averaged over every shift of the wavelets' grid.

Each level works on the squares of four pixels that lie `shift` apart, wrapping round the edges. Thresholding takes a
clipped copy of each detail away, so only that copy is transformed back, and no details are stored. A plane is
`(y, part, x)`, with real and imaginary parts apart, so that the loops along x become vector instructions.
"""

import math

import numpy as np

from galerecon.transform.kernels.compiling import kernel, routine

_HALF, _EIGHTH, _SIXTEENTH = np.float32(1 / 2), np.float32(1 / 8), np.float32(1 / 16)


@routine
def _clip(re: np.ndarray, im: np.ndarray, most: float) -> None:
    for x in range(len(re)):
        size = math.sqrt(re[x] * re[x] + im[x] * im[x])
        share = most / size if size > most else _HALF + _HALF
        re[x], im[x] = re[x] * share, im[x] * share


@routine
def _butterfly(a: np.ndarray, b: np.ndarray, sums: np.ndarray, differences: np.ndarray) -> None:
    for x in range(min(len(a), len(b))):
        sums[x], differences[x] = a[x] + b[x], a[x] - b[x]


@routine
def _split(upper: np.ndarray, lower: np.ndarray, shift: int, rows: np.ndarray) -> None:
    """Twice the Haar transform of each square of two rows: `rows[:4]` get its mean and its three details."""
    rest = upper.shape[1] - shift
    for part in range(2):
        _butterfly(upper[part], lower[part], rows[4, 0], rows[4, 1])
        for half in range(2):
            row, sums, differences = rows[4, half], rows[2 * half, part], rows[2 * half + 1, part]
            _butterfly(row, row[shift:], sums, differences)
            _butterfly(row[rest:], row, sums[rest:], differences[rest:])


@routine
def _gather(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, out: np.ndarray) -> None:
    for x in range(min(len(a), len(c))):
        out[x] = (a[x] + b[x]) + (c[x] - d[x])


@routine
def _merge(rows: np.ndarray, shift: int, upper: np.ndarray, lower: np.ndarray) -> None:
    """Add the adjoint of `_split` to two rows, scaled so that the shifts' shares sum to the plane."""
    rest, even, odd = upper.shape[1] - shift, rows[4, 0], rows[4, 1]
    for part in range(2):
        for half in range(2):
            sums, differences = rows[2 * half, part], rows[2 * half + 1, part]
            _gather(sums[shift:], differences[shift:], sums, differences, rows[4, half, shift:])
            _gather(sums, differences, sums[rest:], differences[rest:], rows[4, half])
        above, below = upper[part], lower[part]
        for x in range(len(even)):
            above[x] += (even[x] + odd[x]) * _SIXTEENTH
        for x in range(len(even)):
            below[x] += (even[x] - odd[x]) * _SIXTEENTH


@routine
def _copy(source: np.ndarray, factor: float, out: np.ndarray) -> None:
    for part in range(2):
        values, row = source[part], out[part]
        for x in range(len(row)):
            row[x] = values[x] * factor


@kernel
def clip_details(planes: np.ndarray, thresholds: np.ndarray, rows: np.ndarray) -> None:
    """Put in `planes[1]` what thresholding takes from `planes[0]`.

    `thresholds` has one for each level and a last for the coarsest means. `planes` is `(levels + 2, ny, 2, nx)` and
    `rows` `(5, 2, nx)`; the rest of both is scratch.
    """
    levels, ny, nx = len(thresholds) - 1, planes.shape[1], planes.shape[3]
    for level in range(levels):
        for y in range(ny):
            _split(planes[level, y], planes[level, (y + (1 << level)) % ny], (1 << level) % nx, rows)
            _copy(rows[0], _HALF, planes[level + 1, y])
    for y in range(ny):
        _copy(planes[levels, y], _HALF + _HALF, planes[levels + 1, y])
        _clip(planes[levels + 1, y, 0], planes[levels + 1, y, 1], thresholds[levels])
    for level in range(levels - 1, -1, -1):
        shift, taken = (1 << level) % nx, planes[level + 1]
        for y in range(ny):
            _copy(planes[0, y], _HALF - _HALF, taken[y])
        for y in range(ny):
            other = (y + (1 << level)) % ny
            _split(planes[level, y], planes[level, other], shift, rows)
            _copy(planes[level + 2, y], np.float32(2), rows[0])
            for detail in range(1, 4):
                _clip(rows[detail, 0], rows[detail, 1], thresholds[level] + thresholds[level])
            _merge(rows, shift, taken[y], taken[other])
