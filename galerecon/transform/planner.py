"""Picks the FFT lengths and the interpolators that keep a tolerance at the least cost, and lays out the tables."""

import math
from dataclasses import dataclass

import numpy as np

from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.transform import interpolators
from galerecon.transform.families import Family, Lattice
from galerecon.transform.interpolators import Interpolator
from galerecon.transform.kernels.fft import Fft, best_radices, fast_sizes, plan_fft
from galerecon.transform.kernels.spokes import Readouts
from galerecon.transform.kernels.stages import Columns, Rows
from galerecon.transform.kernels.taps import GROUP, Filters, stacked

_TAP_CYCLES = 2.6  # of one tap for one block, its weight included
_CELL_CYCLES = 8.0  # of moving one cell to or from the grid
_SLOPES = np.arange(1, 9) / 8  # polar spokes up to each of these share an interpolator
_EVEN = np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class FamilyPlan:
    columns: Columns
    rows: Rows
    readouts: Readouts
    row_count: int
    samples_shape: tuple[int, int]  # of all spokes
    axis: int

    @property
    def column_count(self) -> int:
        return len(self.rows.place)

    @property
    def spoke_count(self) -> int:
        return len(self.readouts.spoke)


def plan_family(
    spokes: Spokes, family: Family, lattice: Lattice | None, shape: tuple[int, int], error: float, dtype: np.dtype
) -> FamilyPlan:
    """The plan of one family, within the relative `error`. Without a lattice it interpolates along the spokes too."""
    real = np.finfo(dtype).dtype
    height, width = shape if family.axis else shape[::-1]
    if lattice:
        period, origin = lattice.period, lattice.origin
        row_count = int(np.maximum(lattice.start + 1, lattice.start + lattice.direction * spokes.shape[1]).max())
        start, step, unfiltered = lattice.start.astype(float), lattice.direction.astype(float), np.zeros(0, np.intp)
        readouts = Readouts(family.members, spokes.shape[1], start, step, _EVEN, unfiltered, stacked([], [], real))
    else:
        error /= math.sqrt(2)
        period = _polar_period(height, width, len(family.members), spokes.shape[1], error, real)
        readouts, origin, row_count = _polar_readouts(spokes, family, period, height, width, error, real)

    pixels = np.arange(height) - height // 2
    fft = plan_fft(period, real)
    columns = Columns(fft, *placed(fft, height), np.exp(-1j * origin * pixels).astype(dtype))
    rows = _rows(family, origin, period, width, error, real)
    return FamilyPlan(columns, rows, readouts, row_count, spokes.shape, family.axis)


def placed(fft: Fft, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where so many centred pixels go in the FFT's input, and the places that are left."""
    places = fft.place[(np.arange(max(count, fft.size)) - count // 2) % fft.size]
    return places[:count], places[count:]


def _rows(family: Family, origin: float, period: int, width: int, error: float, real: np.dtype) -> Rows:
    size = _row_size(width, len(family.members), error, real)[1]
    interpolator = kept(interpolators.row_interpolator(width, size, error), error)
    pixels, taps, fft = np.arange(width) - width // 2, interpolator.taps, plan_fft(size, real)
    grouped = -(-len(family.members) // GROUP) * GROUP
    return Rows(
        fft,
        *placed(fft, width),
        interpolators.apodisation(pixels, size, taps).astype(real),
        len(family.members),
        np.resize((family.intercept + family.slope * origin) / (2 * np.pi) - (taps / 2 - 1) / size, grouped),
        np.resize(family.slope / period, grouped),
        stacked([taps], [interpolator.polynomials], real),
    )


def _row_size(width: int, spokes: int, error: float, real: np.dtype) -> tuple[float, int]:
    """The cycles that a row takes, and the length of its FFT: a longer one needs fewer taps."""

    def cycles(size: int) -> float:
        if interpolators.row_gain(size / width, error) * np.finfo(real).eps > error / 2:
            return math.inf
        taps = math.ceil(interpolators.row_taps(size / width, error))
        return best_radices(size)[0] + 2 * size + _TAP_CYCLES * spokes * taps

    return min((cycles(size), size) for size in fast_sizes(math.ceil(1.2 * width) + 1, int(2.5 * width) + 4))


def _polar_period(height: int, width: int, spokes: int, samples: int, error: float, real: np.dtype) -> int:
    """Rows per 2 pi: closer rows need fewer taps along the spokes."""
    row = _row_size(width, spokes, error, real)[0] + _CELL_CYCLES * 2 * (width + spokes)

    def cycles(period: int) -> float:
        taps = np.mean([interpolators.spoke_taps(np.pi * (height + s * width) / period, error) for s in _SLOPES])
        return period * row + width * best_radices(period)[0] + _TAP_CYCLES * spokes * samples * float(taps)

    return min(fast_sizes(math.ceil(1.25 * (height + width)), 2 * (height + width)), key=cycles)


def _polar_readouts(
    spokes: Spokes, family: Family, period: int, height: int, width: int, error: float, real: np.dtype
) -> tuple[Readouts, float, int]:
    """Also the frequency of row 0, and the number of rows."""
    members, axis, count, density = family.members, family.axis, spokes.shape[1], period / (2 * np.pi)
    step = spokes.step[members, axis] * density
    # Evenly spaced samples need no table. Taking them as such may add under a third of `error`, in quadrature.
    if spokes.scatter[members, axis, axis].max() <= error**2 / (height**2 + width**2):
        start, uneven = spokes.middle[members, axis] * density - step * (count - 1) / 2, _EVEN
        rows = np.array([start, start + step * (count - 1)])
    else:
        rows = spokes.k[members, :, axis] * density
        start, uneven = rows[:, 0], np.ascontiguousarray(rows - rows[:, :1])
    which, filters = _polar_filters(family, 1 / density, height, width, error, real)
    reach = filters.taps[which].max() / 2
    lowest = math.floor(rows.min() - reach)
    readouts = Readouts(members, count, start - lowest - (filters.taps[which] / 2 - 1), step, uneven, which, filters)
    return readouts, lowest / density, math.ceil(rows.max() + reach) + 1 - lowest


def _polar_filters(
    family: Family, spacing: float, height: int, width: int, error: float, real: np.dtype
) -> tuple[np.ndarray, Filters]:
    """Along a spoke of slope c the transform is band-limited, to `(height + |c| width) / 2`."""
    bands = (spacing * (height + slope * width) / 2 for slope in _SLOPES)
    designs = [kept(interpolators.spoke_interpolator(band, error), error) for band in bands]
    filters = stacked([design.taps for design in designs], [design.polynomials for design in designs], real)
    return np.searchsorted(_SLOPES[:-1], np.abs(family.slope)), filters


def kept(interpolator: Interpolator, error: float) -> Interpolator:
    if interpolator.error > error:
        raise UsageError("Rounding keeps the transform from reaching this tolerance here. Ask for a looser one.")
    return interpolator
