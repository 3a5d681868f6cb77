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
    along_spokes = np.vectorize(
        lambda size: load.samples @ [interpolators.spoke_taps(np.pi * band / size, error) for band in load.bands]
    )
    crossings = load.length * z
    cycles = (
        ny * (nz * line(x) + x * line(z))
        + _CROSSED * load.span * z * x * (line(y) + _GRID_CYCLES * ny)
        + _CROSSING_CYCLES * crossings
        + _TAP_CYCLES * along_spokes(z)
    )
    # Rounding grows with the apodisation, which is at its largest along both axes only in the corners.
    gain = np.vectorize(interpolators.row_gain)
    rounding = gain(x / nx, error) * gain(y / ny, error) * np.finfo(real).eps / 3
    cycles = np.where(rounding > error / 2, 1e30 * rounding, cycles)

    # Hopeful guesses of the taps give way to designs, until the cheapest choice rests on designs alone.
    guess = np.vectorize(interpolators.row_taps)
    taps_x, taps_y = np.ceil(guess(x / nx, error) - 0.3), np.ceil(guess(y / ny, error) - 0.3)
    while True:
        i, j, k = np.unravel_index((cycles + _PATCH_CYCLES * crossings * taps_x * taps_y).argmin(), cycles.shape)
        sizes = options[0][i], options[1][j], periods[k]
        needed = [interpolators.row_interpolator(n, size, error).taps for n, size in ((nx, sizes[0]), (ny, sizes[1]))]
        if needed == [taps_x.flat[i], taps_y.flat[j]]:
            return sizes
        taps_x.flat[i], taps_y.flat[j] = needed
