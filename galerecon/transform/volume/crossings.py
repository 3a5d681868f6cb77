"""The planes of one family of 3-D spokes, and which of them each spoke needs.

`pixels` are a tile's along the family's x, y and z. `error` is that of each interpolation.
"""

from typing import NamedTuple

import numpy as np

from galerecon.sampling.pieces import pieces
from galerecon.sampling.spokes import Spokes
from galerecon.transform import interpolators
from galerecon.transform.families import Family, Lattice
from galerecon.transform.planner import kept
from galerecon.transform.volume.sizes import Load, fft_sizes

_CLASSES = 8  # of slope; spokes of one share an interpolator


class Crossings(NamedTuple):
    """The planes at `origin + 2 pi plane / period`, and how each spoke's samples follow from its crossings."""

    sizes: tuple[int, int, int]  # of the FFTs along x, y and z: the last is the period
    origin: float
    first: np.ndarray
    last: np.ndarray
    interpolator: np.ndarray
    taps: np.ndarray
    polynomials: np.ndarray


def on_planes(lattice: Lattice, samples: int, pixels: tuple[int, ...], error: float, real: np.dtype) -> Crossings:
    first = np.minimum(lattice.start, lattice.start + lattice.direction * (samples - 1))
    span, length = (first.max() + samples) / lattice.period, len(first) * samples / lattice.period
    sizes = fft_sizes(Load(pixels, span, length, np.zeros(0), np.zeros(0)), lattice.period, error, real)
    none = np.zeros(0, np.int64), np.zeros((0, 0, 0, 2), real)
    return Crossings(sizes, lattice.origin, first, first + samples, lattice.direction, *none)


def between_planes(spokes: Spokes, family: Family, pixels: tuple[int, ...], error: float, real: np.dtype) -> Crossings:
    """Along a spoke of slopes a and b the transform is band-limited, to `(nz + |a| nx + |b| ny) / 2`."""
    low, high = np.empty((2, len(family.members)))
    for some in pieces(len(low), spokes.shape[1]):
        along = spokes.k[family.members[some], :, family.axis]
        low[some], high[some] = along.min(axis=1), along.max(axis=1)
    width = (pixels[0] + pixels[1]) / _CLASSES
    classes, which = np.unique(np.ceil(pixels[:2] @ np.abs(family.slopes) / width - 1e-9), return_inverse=True)
    bands, turn = pixels[2] + width * classes, 2 * np.pi
    span, length = (high.max() - low.min()) / turn, (high - low).sum() / turn
    sizes = fft_sizes(Load(pixels, span, length, bands, np.bincount(which) * spokes.shape[1]), None, error, real)

    designs = [kept(interpolators.spoke_interpolator(np.pi * band / sizes[2], error), error) for band in bands]
    taps = np.array([design.taps for design in designs])
    polynomials = np.zeros((len(designs), *max(design.polynomials.shape for design in designs)), real)
    for table, design in zip(polynomials, designs, strict=True):
        table[: len(design.polynomials)] = design.polynomials
    density, reach = sizes[2] / turn, taps[which] / 2 - 1
    origin = float((low - (reach + 0.5) / density).min())
    first = np.floor((low - origin) * density - reach - 1e-6)
    last = np.floor((high - origin) * density - reach + 1e-6) + taps[which]
    return Crossings(sizes, origin, first.astype(np.int64), last.astype(np.int64), which, taps, polynomials)
