"""The first stage in 3-D: for each y, an oversampled FFT along x and an exact one along z.

Fewer volumes than lanes are cut into tiles, one to a lane. `volumes` is flat, in pairs of reals.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import CELL_BYTES
from galerecon.transform.kernels.compiling import kernel, routine
from galerecon.transform.kernels.interpolation import clear
from galerecon.transform.kernels.lanes import line_of, prefetch
from galerecon.transform.kernels.packing import pack, unpack
from galerecon.transform.kernels.volume import STRIP, Axis, Scratch, Strips, cells_in_row, to_bins, to_pixels

_at = np.uintp  # an index that cannot be negative, which spares Numba the test


class Slabs(NamedTuple):
    x: Axis
    z: Axis
    axis: int  # of k, along which the family runs
    volume: tuple[int, ...]  # (nz, ny, nx)
    corners: np.ndarray  # (lane, 4) the first voxel of its tile, as (volume, z, y, x)
    width: int  # of a tile


@routine
def _row(plan: Slabs, volumes: np.ndarray, lane: int, slab: int, row: int) -> tuple[int, int]:
    """Where a lane's part of a row starts and ends. It is short or empty where the lane reaches beyond the volumes."""
    volume, z, y, x = plan.corners[lane, 0], plan.corners[lane, 1], plan.corners[lane, 2], plan.corners[lane, 3]
    z, y = (z + row, y + slab) if plan.axis == 2 else (z + slab, y + row)
    nz, ny, nx = plan.volume
    start = 2 * (((volume * nz + z) * ny + y) * nx + x)
    inside = z < nz and y < ny and x < nx and start < len(volumes)
    return start, start + 2 * min(plan.width, nx - x) * inside


@routine
def _fetch(plan: Slabs, volumes: np.ndarray, lane: int, slab: int, row: int) -> None:
    start, end = _row(plan, volumes, lane, slab, row)
    cells = line_of(volumes[start:])
    for i in range((end - start) * volumes.itemsize // CELL_BYTES):
        prefetch(cells + i)


@routine
def _read(plan: Slabs, volumes: np.ndarray, slab: int, row: int, apart: np.ndarray, packed: np.ndarray) -> None:
    for lane in range(len(apart)):
        _fetch(plan, volumes, lane, slab, row + 1)
        start, end = _row(plan, volumes, lane, slab, row)
        pixels, copy = volumes[start:end], apart[lane]
        for i in range(len(pixels)):
            copy[i] = pixels[i]
        for i in range(len(pixels), 2 * plan.width):
            copy[_at(i)] = 0
    pack(apart, 0, plan.width, packed)


@routine
def _write(
    plan: Slabs, volumes: np.ndarray, add: bool, slab: int, row: int, apart: np.ndarray, packed: np.ndarray
) -> None:
    unpack(apart, 0, plan.width, packed)
    for lane in range(len(apart)):
        _fetch(plan, volumes, lane, slab, row + 1)
        start, end = _row(plan, volumes, lane, slab, row)
        pixels, copy = volumes[start:end], apart[lane]
        for i in range(len(pixels)):
            pixels[i] = pixels[i] + copy[i] if add else copy[i]


@kernel
def slabs_forward(
    plan: Slabs, held: Strips, volumes: np.ndarray, grid: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    lines, rows, spectrum = line_of(scratch.lines), line_of(scratch.slab), line_of(scratch.spectrum)
    line_cells, row_cells, strip_cells = (
        cells_in_row(scratch.lines),
        cells_in_row(scratch.slab),
        cells_in_row(scratch.spectrum),
    )
    strips, depth = held.used, len(plan.z.place)
    for slab in range(first, last):
        if plan.axis == 0:  # its lines cross the rows
            for row in range(len(plan.x.place)):
                _read(plan, volumes, slab, row, scratch.apart, scratch.slab[row])
        for z in range(depth):
            if plan.axis:
                _read(plan, volumes, slab, z, scratch.apart, scratch.slab[0])
            to_bins(plan.x, rows if plan.axis else rows + z, 1 if plan.axis else row_cells, lines, lines)
            for strip in strips:
                for column in range(STRIP):
                    spectrum[strip * strip_cells + z * STRIP + column] = lines[plan.x.bin[_at(strip * STRIP + column)]]
        for strip in strips:
            cells = spectrum + strip * strip_cells
            for column in range(STRIP):
                to_bins(plan.z, cells + column, STRIP, lines + column * line_cells, cells + (strip_cells + column))
            for plane in range(len(held.start)):
                if held.start[plane, strip] >= 0:
                    run, bins = line_of(grid[slab]) + held.start[plane, strip], lines + plan.z.bin[plane]
                    ahead = line_of(grid[slab]) + held.start[min(plane + 6, len(held.start) - 1), strip]
                    for column in range(STRIP):
                        prefetch(ahead + column)
                        run[column] = bins[column * line_cells]


@kernel
def slabs_adjoint(
    plan: Slabs, held: Strips, add: bool, volumes: np.ndarray, grid: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    lines, rows, spectrum = line_of(scratch.lines), line_of(scratch.slab), line_of(scratch.spectrum)
    line_cells, row_cells, strip_cells = (
        cells_in_row(scratch.lines),
        cells_in_row(scratch.slab),
        cells_in_row(scratch.spectrum),
    )
    strips, depth = held.used, len(plan.z.place)
    for slab in range(first, last):
        for strip in strips:
            cells = spectrum + strip * strip_cells
            for column in range(STRIP):
                clear(lines + column * line_cells, plan.z.fft.size)
            for plane in range(len(held.start)):
                if held.start[plane, strip] >= 0:
                    run, bins = line_of(grid[slab]) + held.start[plane, strip], lines + plan.z.bin[plane]
                    ahead = line_of(grid[slab]) + held.start[min(plane + 6, len(held.start) - 1), strip]
                    for column in range(STRIP):
                        prefetch(ahead + column)
                        bins[column * line_cells] += run[column]
            for column in range(STRIP):
                to_pixels(plan.z, cells + column, STRIP, lines + column * line_cells, cells + (strip_cells + column))
        for z in range(depth):
            clear(lines, plan.x.fft.size)
            for strip in strips:
                for column in range(STRIP):
                    lines[plan.x.bin[_at(strip * STRIP + column)]] += spectrum[strip * strip_cells + z * STRIP + column]
            to_pixels(plan.x, rows if plan.axis else rows + z, 1 if plan.axis else row_cells, lines, lines)
            if plan.axis:
                _write(plan, volumes, add, slab, z, scratch.apart, scratch.slab[0])
        if plan.axis == 0:
            for row in range(len(plan.x.place)):
                _write(plan, volumes, add, slab, row, scratch.apart, scratch.slab[row])
