"""Picks the lengths of a family's three FFTs: longer ones need fewer taps."""

import math
from dataclasses import dataclass

import numpy as np

from galerecon.transform import interpolators
from galerecon.transform.kernels.fft import best_radices, fast_sizes

# Cycles for one block.
_PATCH_CYCLES = 1.6  # of one tap on a plane
_TAP_CYCLES = 2.6  # of one tap along a spoke
_CROSSING_CYCLES = 30.0  # of a crossing apart from its taps
_BIN_CYCLES = 3.0  # of moving one cell into or out of an FFT
_GRID_CYCLES = 16.0  # of writing one cell of the grid to memory and reading it back
_CROSSED = 0.5  # of the columns, on an average plane


@dataclass(frozen=True, eq=False)
class Load:
    """What a family asks for. Lengths along kz are in periods of 2 pi."""

    pixels: tuple[int, ...]  # of a tile along the family's x, y and z
    span: float  # of all spokes together
    length: float  # the sum over the spokes
    bands: np.ndarray  # (class,) the volume's extent as spokes of that slope see it; none on a linogram
    samples: np.ndarray  # (class,)


def fft_sizes(load: Load, period: int | None, error: float, real: np.dtype) -> tuple[int, int, int]:
    """The cheapest along x, y and z. `error` is that of each interpolation, and a linogram gives its `period`."""
    nx, ny, nz = load.pixels
    # Towards a band's edge the taps grow without bound, but only the few spokes near a cube's corners come close.
    periods = [period] if period else fast_sizes(math.ceil(1.08 * load.bands.max()) + 1, int(2 * load.bands.max()) + 4)
    options = [fast_sizes(math.ceil(1.2 * n) + 1, int(2.5 * n) + 4) for n in (nx, ny)]
    x, y, z = np.ix_(*options, periods)
    line = np.vectorize(lambda size: best_radices(int(size))[0] + _BIN_CYCLES * size)
    taps, gain = np.vectorize(interpolators.row_taps), np.vectorize(interpolators.row_gain)
    along = np.vectorize(
        lambda size: load.samples @ [interpolators.spoke_taps(np.pi * band / size, error) for band in load.bands]
    )
    cycles = (
        ny * (nz * line(x) + x * line(z))
        + _CROSSED * load.span * z * x * (line(y) + _GRID_CYCLES * ny)
        + load.length
        * z
        * (_CROSSING_CYCLES + _PATCH_CYCLES * np.ceil(taps(x / nx, error)) * np.ceil(taps(y / ny, error)))
        + _TAP_CYCLES * along(z)
    )
    # Rounding grows with the apodisation, which is at its largest along both axes only in the corners.
    rounding = gain(x / nx, error) * gain(y / ny, error) * np.finfo(real).eps / 3
    best = np.unravel_index(np.where(rounding > error / 2, 1e30 * rounding, cycles).argmin(), cycles.shape)
    return options[0][best[0]], options[1][best[1]], periods[best[2]]
