"""Picks the FFT lengths and the interpolators that keep a tolerance at the least cost, and lays out the tables."""

import math
from dataclasses import dataclass

import numpy as np

from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.transform import interpolators
from galerecon.transform.blocks import packed_width
from galerecon.transform.families import Family, Lattice
from galerecon.transform.interpolators import Interpolator
from galerecon.transform.kernels.fft import Fft, best_radices, fast_sizes, plan_fft
from galerecon.transform.kernels.stages import Columns, Readouts, Rows

_TAP_CYCLES = 2.6  # of one tap for one block, its weight included
_CELL_CYCLES = 8.0  # of moving one cell to or from the grid
_SLOPES = np.array([0.25, 0.5, 0.75, 1.0])  # polar spokes up to each of these share an interpolator


@dataclass(frozen=True, eq=False)
class FamilyPlan:
    columns: Columns
    rows: Rows
    readouts: Readouts
    row_count: int

    @property
    def column_count(self) -> int:
        return len(self.rows.place)

    @property
    def spoke_count(self) -> int:
        return len(self.readouts.spoke)

    @property
    def grid_width(self) -> int:
        """A row of the grid holds first its columns and then, in their place, its crossings."""
        return packed_width(max(self.column_count, self.spoke_count))


def plan_family(
    spokes: Spokes, family: Family, lattice: Lattice | None, shape: tuple[int, int], error: float, dtype: np.dtype
) -> FamilyPlan:
    """The plan of one family, within the relative `error`. Without a lattice it interpolates along the spokes too."""
    real = np.finfo(dtype).dtype
    height, width = shape if family.axis else shape[::-1]
    if lattice:
        period, origin = lattice.period, lattice.origin
        row_count = int(np.maximum(lattice.start + 1, lattice.start + lattice.direction * spokes.shape[1]).max())
        none = np.zeros(0, np.int64)
        sampling: tuple[np.ndarray, ...] = (lattice.start, lattice.direction, none, none, np.zeros((0, 0, 0, 2), real))
    else:
        error /= math.sqrt(2)
        period = _polar_period(height, width, len(family.members), spokes.shape[1], error, real)
        sampling = _polar_sampling(family, 2 * np.pi / period, height, width, error, real)
        along, reach = spokes.k[family.members, :, family.axis], (sampling[3].max() / 2 + 1) * 2 * np.pi / period
        origin = float(along.min() - reach)
        row_count = math.ceil((along.max() + reach - origin) * period / (2 * np.pi))
    start, direction, *interpolation = sampling
    readouts = Readouts(
        family.members, start, direction, _frozen(spokes.k), family.axis, origin, period / (2 * np.pi), *interpolation
    )

    pixels = np.arange(height) - height // 2
    fft = plan_fft(period, real)
    down, across = (packed_width(shape[1]), 1) if family.axis else (1, packed_width(shape[1]))
    columns = Columns(fft, *placed(fft, height), np.exp(-1j * origin * pixels).astype(dtype), down, across)
    return FamilyPlan(columns, _rows(family, origin, period, width, error, real), readouts, row_count)


def placed(fft: Fft, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where so many centred pixels go in the FFT's input, and the places that are left."""
    places = fft.place[(np.arange(max(count, fft.size)) - count // 2) % fft.size]
    return places[:count], places[count:]


def _rows(family: Family, origin: float, period: int, width: int, error: float, real: np.dtype) -> Rows:
    size = _row_size(width, len(family.members), error, real)[1]
    interpolator = kept(interpolators.row_interpolator(width, size, error), error)
    pixels, taps, fft = np.arange(width) - width // 2, interpolator.taps, plan_fft(size, real)
    return Rows(
        fft,
        *placed(fft, width),
        interpolators.apodisation(pixels, size, taps).astype(real),
        (family.intercept + family.slope * origin) / (2 * np.pi) - (taps / 2 - 1) / size,
        family.slope / period,
        taps,
        interpolator.polynomials.astype(real),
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


def _polar_sampling(
    family: Family, spacing: float, height: int, width: int, error: float, real: np.dtype
) -> tuple[np.ndarray, ...]:
    """Along a spoke of slope c the transform is band-limited, to `(height + |c| width) / 2`."""
    bands = (spacing * (height + slope * width) / 2 for slope in _SLOPES)
    designs = [kept(interpolators.spoke_interpolator(band, error), error) for band in bands]
    polynomials = np.zeros((len(designs), *max(design.polynomials.shape for design in designs)), real)
    for table, design in zip(polynomials, designs, strict=True):
        table[: len(design.polynomials)] = design.polynomials
    which, none = np.searchsorted(_SLOPES[:-1], np.abs(family.slope)), np.zeros(0, np.int64)
    return none, none, which, np.array([design.taps for design in designs]), polynomials


def kept(interpolator: Interpolator, error: float) -> Interpolator:
    if interpolator.error > error:
        raise UsageError("Rounding keeps the transform from reaching this tolerance here. Ask for a looser one.")
    return interpolator


def _frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view: Numba would compile once for writable arrays and again for the others."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
