"""The third stage in 3-D: a spoke's samples are its crossings, or are interpolated from them.

Where lanes hold the tiles of a volume, its samples are the sum of theirs, each with the phase of its tile's place.
`data` is real, `(volume, 2 * spoke * sample)`.
"""

import math
from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import kernel, routine
from galerecon.transform.kernels.interpolation import Points, clear, interpolate, locate, spread
from galerecon.transform.kernels.lanes import Line, line_of, prefetch
from galerecon.transform.kernels.packing import pack, unpack
from galerecon.transform.kernels.volume import Scratch, cells_in_row

# Of the cosine, and of the sine over its angle, in the angle's square. They are exact up to a quarter of pi.
_SERIES = np.array([[(-1) ** n / math.factorial(2 * n + odd) for odd in (0, 1)] for n in range(7, -1, -1)])


class Readouts(NamedTuple):
    spoke: np.ndarray  # (spoke,) its number among all spokes
    first: np.ndarray  # (spoke,) as in `Planes`
    last: np.ndarray
    k: np.ndarray  # all spokes' coordinates: sample i is on plane (k[spoke, i, axis] - origin) * density
    axis: int
    origin: float
    density: float
    interpolator: np.ndarray  # (spoke,) into the two arrays below; on a linogram they are empty, and this is 1 or -1
    taps: np.ndarray
    polynomials: np.ndarray
    turns: np.ndarray  # (spoke, tile, 2): a tile's phase is `turns[0] + turns[1] * k[axis]` turns


@routine
def _locate(plan: Readouts, spoke: int, taps: int, points: Points) -> None:
    k, lead = plan.k[plan.spoke[spoke]], plan.first[spoke] + (taps / 2 - 1)
    for i in range(len(k)):
        locate(points, np.uintp(i), (k[i, np.uintp(plan.axis)] - plan.origin) * plan.density - lead)


@routine
def _find_phases(plan: Readouts, spoke: int, tile: int, along: np.ndarray, phases: np.ndarray) -> None:
    """In arithmetic that goes into vectors, as the library's cosine does not."""
    k, cosines, sines = plan.k[plan.spoke[spoke]], phases[0], phases[1]
    for i in range(0 if tile else len(k)):
        along[i] = k[i, np.uintp(plan.axis)]
    start, rate = plan.turns[spoke, tile, 0], plan.turns[spoke, tile, 1]
    for i in range(plan.k.shape[1]):
        turns = start + rate * along[i]
        quarter = (turns - np.floor(turns + 0.5)) * (np.pi / 2)
        cosine, sine, square = 0.0, 0.0, quarter * quarter
        for term in range(len(_SERIES)):
            cosine, sine = cosine * square + _SERIES[term, 0], sine * square + _SERIES[term, 1]
        sine *= quarter
        cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
        cosines[i], sines[i] = cosine * cosine - sine * sine, 2 * cosine * sine


@routine
def _join_tiles(plan: Readouts, spoke: int, data: np.ndarray, scratch: Scratch) -> None:
    tiles, count, cosines, sines = plan.turns.shape[1], plan.k.shape[1], scratch.phases[0], scratch.phases[1]
    for tile in range(tiles):
        _find_phases(plan, spoke, tile, scratch.along, scratch.phases)
        for volume in range(len(data)):
            part, whole = scratch.apart[volume * tiles + tile], data[volume][2 * count * plan.spoke[spoke] :]
            for i in range(0 if tile else 2 * count):
                whole[i] = 0
            for i in range(count):
                re, im = np.uintp(2 * i), np.uintp(2 * i + 1)
                a, b = part[re] * cosines[i] + part[im] * sines[i], part[im] * cosines[i] - part[re] * sines[i]
                whole[re], whole[im] = whole[re] + a, whole[im] + b


@routine
def _part_tiles(plan: Readouts, spoke: int, data: np.ndarray, scratch: Scratch) -> None:
    tiles, count, cosines, sines = plan.turns.shape[1], plan.k.shape[1], scratch.phases[0], scratch.phases[1]
    for tile in range(tiles):
        _find_phases(plan, spoke, tile, scratch.along, scratch.phases)
        for volume in range(len(data)):
            part, whole = scratch.apart[volume * tiles + tile], data[volume][2 * count * plan.spoke[spoke] :]
            for i in range(count):
                re, im = np.uintp(2 * i), np.uintp(2 * i + 1)
                a, b = whole[re] * cosines[i] - whole[im] * sines[i], whole[im] * cosines[i] + whole[re] * sines[i]
                part[re], part[im] = a, b


@kernel
def readouts_forward(
    plan: Readouts, crossings: np.ndarray, data: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    packed, count, points = scratch.samples[0], plan.k.shape[1], scratch.points[0]
    for spoke in range(first, last):
        which, planes = plan.interpolator[spoke], plan.last[spoke] - plan.first[spoke]
        line, step = _line(plan, which, scratch)
        row = plan.first[spoke] % len(crossings)
        for i in range(planes):
            cell = line_of(crossings) + (row * cells_in_row(crossings) + spoke)
            prefetch(cell + 1)
            line[i * step], row = cell[0], row + 1 if row + 1 < len(crossings) else 0
        if len(plan.taps):
            _locate(plan, spoke, plan.taps[which], points)
            interpolate(line, line_of(packed), count, points, plan.taps[which], plan.polynomials[which])
        if plan.turns.shape[1] == 1:
            unpack(data, plan.spoke[spoke] * count, count, packed)
        else:
            unpack(scratch.apart, 0, count, packed)
            _join_tiles(plan, spoke, data, scratch)


@kernel
def readouts_adjoint(
    plan: Readouts, crossings: np.ndarray, data: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    packed, count, points = scratch.samples[0], plan.k.shape[1], scratch.points[0]
    for spoke in range(first, last):
        which, planes = plan.interpolator[spoke], plan.last[spoke] - plan.first[spoke]
        line, step = _line(plan, which, scratch)
        if plan.turns.shape[1] == 1:
            pack(data, plan.spoke[spoke] * count, count, packed)
        else:
            _part_tiles(plan, spoke, data, scratch)
            pack(scratch.apart[: len(data) * plan.turns.shape[1]], 0, count, packed)
        if len(plan.taps):
            clear(line, planes)
            _locate(plan, spoke, plan.taps[which], points)
            spread(line, line_of(packed), count, points, plan.taps[which], plan.polynomials[which])
        row = plan.first[spoke] % len(crossings)
        for i in range(planes):
            cell = line_of(crossings) + (row * cells_in_row(crossings) + spoke)
            prefetch(cell + 1)
            cell[0], row = line[i * step], row + 1 if row + 1 < len(crossings) else 0


@routine
def _line(plan: Readouts, which: int, scratch: Scratch) -> tuple[Line, int]:
    """Where a spoke's first crossing goes, and the step to the next. On a linogram they are the samples."""
    if len(plan.taps):
        return line_of(scratch.samples[1]), 1
    return line_of(scratch.samples[0]) + (0 if which > 0 else plan.k.shape[1] - 1), which
