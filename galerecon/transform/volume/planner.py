"""Lays out the tables with which one family of 3-D spokes goes through the three stages."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from galerecon.sampling.pieces import pieces
from galerecon.sampling.spokes import Spokes
from galerecon.transform import interpolators
from galerecon.transform.blocks import lane_count
from galerecon.transform.families import Family, Lattice
from galerecon.transform.kernels.fft import plan_fft
from galerecon.transform.kernels.interpolation import Points
from galerecon.transform.kernels.planes import Planes, Taps, mark_columns
from galerecon.transform.kernels.readouts import Readouts
from galerecon.transform.kernels.slabs import Slabs
from galerecon.transform.kernels.volume import STRIP, Axis, Strips
from galerecon.transform.planner import kept, placed
from galerecon.transform.volume.sizes import Load, fft_sizes
from galerecon.transform.volume.tiles import Tiles

_CLASSES = 8  # of slope; spokes of one share an interpolator


@dataclass(frozen=True, eq=False)
class VolumePlan:
    slabs: Slabs
    planes: Planes
    readouts: Readouts
    parts: list[Strips]
    grid_cells: int
    crossing_cells: int


class _Sampling(NamedTuple):
    """The planes at `origin + 2 pi plane / period`, and how each spoke's samples follow from its crossings."""

    sizes: tuple[int, int, int]  # of the FFTs along x, y and z: the last is the period
    origin: float
    first: np.ndarray
    last: np.ndarray
    interpolator: np.ndarray
    taps: np.ndarray
    polynomials: np.ndarray


def plan_volume(
    spokes: Spokes, family: Family, lattice: Lattice | None, tiles: Tiles, error: float, dtype: np.dtype
) -> list[VolumePlan]:
    """The plan of one family, within the relative `error`; or several, if its crossings are too many to hold."""
    real, pixels = np.finfo(dtype).dtype, tuple(tiles.shape[2 - axis] for axis in (*family.across, family.axis))
    error /= math.sqrt(2 if lattice else 3)
    if lattice:
        sampling = _on_planes(lattice, spokes.shape[1], pixels, error, real)
    else:
        sampling = _between_planes(spokes, family, pixels, error, real)
    (*sizes, period), origin, plane_count = sampling.sizes, sampling.origin, int(sampling.last.max())
    designs = [
        kept(interpolators.row_interpolator(n, size, error), error) for n, size in zip(pixels, sizes, strict=False)
    ]
    columns = -(-(sizes[0] + designs[0].taps) // STRIP) * STRIP
    x, y = (_axis(pixels[i], sizes[i], -np.pi, columns, designs[i].taps, dtype) for i in range(2))
    z = _axis(pixels[2], period, origin, plane_count, 0, dtype)
    corners = np.array([(volume, *corner) for volume in range(lane_count(dtype)) for corner in tiles.corners])
    slabs = Slabs(x, z, family.axis, tiles.volume, corners, tiles.shape[2])

    def plan(some: np.ndarray) -> VolumePlan:
        some = some[np.argsort(family.slopes[1, some])]  # so that neighbours share cells
        first, last = sampling.first[some].astype(np.int32), sampling.last[some].astype(np.int32)
        ends = np.cumsum(last - first, dtype=np.int64)
        intercepts, slopes = family.intercepts[:, some], family.slopes[:, some]
        starts = (intercepts + slopes * origin + np.pi) / (2 * np.pi)
        along_x, along_y = (
            Taps(
                start - (design.taps / 2 - 1) / size,
                slope / period,
                size,
                design.taps,
                np.ascontiguousarray(design.polynomials, real),
            )
            for start, slope, size, design in zip(starts, slopes, sizes, designs, strict=True)
        )
        planes = Planes(y, (along_x, along_y), 1 << (STRIP + along_x.count - 2).bit_length(), first, last, ends - last)
        across, along = tiles.centres[:, family.across].T, tiles.centres[:, family.axis]
        turns = np.stack([intercepts.T @ across, slopes.T @ across + along], axis=-1) / (2 * np.pi)
        readouts = Readouts(
            *(family.members[some], first, last, planes.crossing, np.ascontiguousarray(spokes.k), family.axis),
            *(origin, period / (2 * np.pi), sampling.interpolator[some], sampling.taps, sampling.polynomials, turns),
        )
        strip_cells = STRIP * (pixels[1] | 1)  # an odd length keeps strips out of each other's sets of the cache
        parts = _parts(planes, plane_count, columns, strip_cells, tiles.most_grid)
        return VolumePlan(
            slabs, planes, readouts, parts, max(int(p.start.max()) for p in parts) + strip_cells, int(ends[-1])
        )

    order = np.argsort(family.slopes[0])  # so that each share needs only its own wedge of the planes
    crossings = np.cumsum((sampling.last - sampling.first)[order])
    return [plan(order[share]) for share in _shares(crossings, tiles.most_crossings(*spokes.shape))]


def _on_planes(lattice: Lattice, samples: int, pixels: tuple[int, ...], error: float, real: np.dtype) -> _Sampling:
    first = np.minimum(lattice.start, lattice.start + lattice.direction * (samples - 1))
    span, length = (first.max() + samples) / lattice.period, len(first) * samples / lattice.period
    sizes = fft_sizes(Load(pixels, span, length, np.zeros(0), np.zeros(0)), lattice.period, error, real)
    none = np.zeros(0, np.int64), np.zeros((0, 0, 0, 2), real)
    return _Sampling(sizes, lattice.origin, first, first + samples, lattice.direction, *none)


def _between_planes(spokes: Spokes, family: Family, pixels: tuple[int, ...], error: float, real: np.dtype) -> _Sampling:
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
    return _Sampling(sizes, origin, first.astype(np.int64), last.astype(np.int64), which, taps, polynomials)


def _axis(pixels: int, size: int, origin: float, bins: int, taps: int, dtype: np.dtype) -> Axis:
    """An FFT whose bin 0 lies at `origin`, apodised for an interpolation with `taps`, if any."""
    fft, centred = plan_fft(size, np.finfo(dtype).dtype), np.arange(pixels) - pixels // 2
    weight = np.exp(-1j * origin * centred) * (interpolators.apodisation(centred, size, taps) if taps else 1)
    return Axis(fft, *placed(fft, pixels), weight.astype(dtype), np.arange(bins) % size)


def _parts(planes: Planes, plane_count: int, columns: int, strip_cells: int, most_cells: int) -> list[Strips]:
    """Places in the grid for the strips that are crossed, in as few parts as keep within `most_cells`."""
    along_x, marks = planes.taps[0], np.zeros((plane_count, columns), bool)
    offsets = np.empty(len(planes.first), along_x.polynomials.dtype)
    mark_columns(along_x, planes.first, planes.last, Points(np.empty_like(planes.first), offsets, offsets), marks)
    tapped = np.any([np.roll(marks, tap, axis=1) for tap in range(along_x.count)], axis=0)
    crossed = tapped.reshape(plane_count, -1, STRIP).any(axis=2)
    before = -(-(along_x.count - 1) // STRIP)  # strips that a part needs besides its own
    parts = []
    for share in _shares(np.cumsum(crossed.sum(axis=0)), most_cells // strip_cells - before * plane_count):
        low, high = max(int(share[0]) - before, 0), int(share[-1]) + 1
        held = crossed & (low <= np.arange(crossed.shape[1])) & (np.arange(crossed.shape[1]) < high)
        start = np.where(held, (np.cumsum(held).reshape(held.shape) - 1) * strip_cells, -1)
        parts.append(Strips(start, np.flatnonzero(held.any(axis=0)), int(share[0]), high))
    return parts


def _shares(totals: np.ndarray, most: int) -> list[np.ndarray]:
    """The fewest runs of items, about equal, whose sizes stay within `most`. `totals` is their running sum."""
    room = max(most - np.diff(totals, prepend=0).max(), 1) if totals[-1] > most else most
    number = np.maximum(totals - 1, 0) * math.ceil(totals[-1] / room) // totals[-1]
    return np.split(np.arange(len(totals)), np.flatnonzero(np.diff(number)) + 1)
