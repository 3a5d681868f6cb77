"""Lays out the tables with which one family of 3-D spokes goes through the three stages."""

import math
from dataclasses import dataclass

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.transform import interpolators
from galerecon.transform.blocks import lane_count, packed_width
from galerecon.transform.families import Family, Lattice
from galerecon.transform.kernels.fft import plan_fft
from galerecon.transform.kernels.interpolation import Points
from galerecon.transform.kernels.planes import Planes, Taps, mark_columns
from galerecon.transform.kernels.readouts import Readouts
from galerecon.transform.kernels.slabs import Slabs
from galerecon.transform.kernels.volume import STRIP, Axis, Strips
from galerecon.transform.planner import kept, placed
from galerecon.transform.volume.crossings import Crossings, between_planes, on_planes
from galerecon.transform.volume.tiles import Tiles


@dataclass(frozen=True, eq=False)
class VolumePlan:
    slabs: Slabs
    planes: Planes
    readouts: Readouts
    parts: list[Strips]

    @property
    def grid_cells(self) -> tuple[int, int]:
        return len(self.planes.y.place), packed_width(max(int(part.start.max()) for part in self.parts) + STRIP)

    @property
    def crossing_cells(self) -> tuple[int, int]:
        """Planes that no spoke has in common share a row."""
        return int((self.planes.last - self.planes.first).max()), packed_width(len(self.planes.first))


def plan_volume(
    spokes: Spokes, family: Family, lattice: Lattice | None, tiles: Tiles, error: float, dtype: np.dtype
) -> list[VolumePlan]:
    """The plan of one family, within the relative `error`; or several, if its crossings are too many to hold."""
    real, pixels = np.finfo(dtype).dtype, tuple(tiles.shape[2 - axis] for axis in (*family.across, family.axis))
    error /= math.sqrt(2 if lattice else 3)
    if lattice:
        crossings = on_planes(lattice, spokes.shape[1], pixels, error, real)
    else:
        crossings = between_planes(spokes, family, pixels, error, real)
    sizes, origin = crossings.sizes, crossings.origin
    designs = [kept(interpolators.row_interpolator(pixels[i], sizes[i], error), error) for i in range(2)]
    columns = -(-(sizes[0] + designs[0].taps) // STRIP) * STRIP
    x, y = (_axis(pixels[i], sizes[i], -np.pi, columns, designs[i].taps, dtype) for i in range(2))
    z = _axis(pixels[2], sizes[2], origin, int(crossings.last.max()), 0, dtype)
    corners = np.array([(volume, *corner) for volume in range(lane_count(dtype)) for corner in tiles.corners])
    slabs = Slabs(x, z, family.axis, tiles.volume, corners, tiles.shape[2])

    def taps(axis: int, some: np.ndarray) -> Taps:
        design, size, slope = designs[axis], sizes[axis], family.slopes[axis, some]
        start = (family.intercepts[axis, some] + slope * origin + np.pi) / (2 * np.pi) - (design.taps / 2 - 1) / size
        return Taps(start, slope / sizes[2], size, design.taps, np.ascontiguousarray(design.polynomials, real))

    def plan(some: np.ndarray) -> VolumePlan:
        some = some[np.argsort(family.slopes[1, some])]  # so that neighbours share cells
        readouts = _readouts(spokes, family, crossings, tiles, some)
        ring = 1 << (STRIP + designs[0].taps - 2).bit_length()
        planes = Planes(y, (taps(0, some), taps(1, some)), ring, readouts.first, readouts.last)
        return VolumePlan(slabs, planes, readouts, _parts(slabs, planes, tiles.most_grid // (STRIP * pixels[1])))

    # Shares by their slope along x need only a wedge of the planes each.
    cells = len(family.members) * int((crossings.last - crossings.first).max())
    shares = min(-(-cells // tiles.most_crossings(*spokes.shape)), len(family.members))
    return [plan(share) for share in np.array_split(np.argsort(family.slopes[0]), shares)]


def _readouts(spokes: Spokes, family: Family, crossings: Crossings, tiles: Tiles, some: np.ndarray) -> Readouts:
    across, along = tiles.centres[:, family.across].T, tiles.centres[:, family.axis]
    phases = np.stack([family.intercepts[:, some].T @ across, family.slopes[:, some].T @ across + along], axis=-1)
    return Readouts(
        family.members[some],
        crossings.first[some].astype(np.int32),
        crossings.last[some].astype(np.int32),
        np.ascontiguousarray(spokes.k),
        family.axis,
        crossings.origin,
        crossings.sizes[2] / (2 * np.pi),
        crossings.interpolator[some],
        crossings.taps,
        crossings.polynomials,
        phases / (2 * np.pi),
    )


def _axis(pixels: int, size: int, origin: float, bins: int, taps: int, dtype: np.dtype) -> Axis:
    """An FFT whose bin 0 lies at `origin`, apodised for an interpolation with `taps`, if any."""
    fft, centred = plan_fft(size, np.finfo(dtype).dtype), np.arange(pixels) - pixels // 2
    weight = np.exp(-1j * origin * centred) * (interpolators.apodisation(centred, size, taps) if taps else 1)
    return Axis(fft, *placed(fft, pixels), weight.astype(dtype), np.arange(bins) % size)


def _parts(slabs: Slabs, planes: Planes, most: int) -> list[Strips]:
    """Places in the grid for the strips that are crossed, in as few parts as hold `most` of them or fewer."""
    along_x, plane_count = planes.taps[0], len(slabs.z.bin)
    marks = np.zeros((plane_count, len(slabs.x.bin)), bool)
    offsets = np.empty(len(planes.first), along_x.polynomials.dtype)
    mark_columns(along_x, planes.first, planes.last, Points(np.empty_like(planes.first), offsets, offsets), marks)
    tapped = np.any([np.roll(marks, tap, axis=1) for tap in range(along_x.width)], axis=0)
    crossed = tapped.reshape(plane_count, -1, STRIP).any(axis=2)
    before = -(-(along_x.width - 1) // STRIP)  # strips that a part needs besides its own
    parts = []
    for share in _shares(np.cumsum(crossed.sum(axis=0)), most - before * plane_count):
        low, high = max(int(share[0]) - before, 0), int(share[-1]) + 1
        held = crossed & (low <= np.arange(crossed.shape[1])) & (np.arange(crossed.shape[1]) < high)
        start = np.where(held, (np.cumsum(held).reshape(held.shape) - 1) * STRIP, -1)
        parts.append(Strips(start, np.flatnonzero(held.any(axis=0)), int(share[0]), high))
    return parts


def _shares(totals: np.ndarray, most: int) -> list[np.ndarray]:
    """The fewest runs of items, about equal, whose sizes stay within `most`. `totals` is their running sum."""
    room = max(most - np.diff(totals, prepend=0).max(), 1) if totals[-1] > most else most
    number = np.maximum(totals - 1, 0) * math.ceil(totals[-1] / room) // totals[-1]
    return np.split(np.arange(len(totals)), np.flatnonzero(np.diff(number)) + 1)
