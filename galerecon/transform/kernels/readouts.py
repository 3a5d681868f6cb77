"""The third stage in 3-D: a spoke's samples are its crossings, or are interpolated from them.

Where lanes hold the tiles of a volume, its samples are the sum of theirs, each with the phase of its tile's place.
`data` is real, `(volume, 2 * spoke * sample)`.
"""

import math
from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import kernel, routine
from galerecon.transform.kernels.interpolation import Points, clear, interpolate, locate, spread
from galerecon.transform.kernels.lanes import line_of
from galerecon.transform.kernels.packing import pack, unpack
from galerecon.transform.kernels.volume import Scratch

# Taylor's series in the square of the angle, the highest power first. They are exact up to a quarter of pi.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))


class Readouts(NamedTuple):
    spoke: np.ndarray  # (spoke,) its number among all spokes
    first: np.ndarray  # (spoke,) as in `Planes`
    last: np.ndarray
    crossing: np.ndarray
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
    k = plan.k[plan.spoke[spoke]]
    for i in range(len(k)):
        locate(points, np.uintp(i), (k[i, plan.axis] - plan.origin) * plan.density - (taps / 2 - 1))


@routine
def _find_phases(plan: Readouts, spoke: int, tile: int, phases: np.ndarray) -> None:
    """In arithmetic that goes into vectors, as the library's cosine does not."""
    k, cosines, sines = plan.k[plan.spoke[spoke]], phases[0], phases[1]
    start, rate = plan.turns[spoke, tile, 0], plan.turns[spoke, tile, 1]
    for i in range(plan.k.shape[1]):
        turns = start + rate * k[i, np.uintp(plan.axis)]
        quarter = (turns - np.floor(turns + 0.5)) * (np.pi / 2)
        cosine = sine = 0.0
        for term in range(len(_COSINE)):
            cosine, sine = cosine * quarter**2 + _COSINE[term], sine * quarter**2 + _SINE[term]
        sine *= quarter
        cosine, sine = cosine**2 - sine**2, 2 * cosine * sine
        cosines[i], sines[i] = cosine**2 - sine**2, 2 * cosine * sine


@routine
def _join_tiles(plan: Readouts, spoke: int, data: np.ndarray, scratch: Scratch) -> None:
    tiles, count, cosines, sines = plan.turns.shape[1], plan.k.shape[1], scratch.phases[0], scratch.phases[1]
    for tile in range(tiles):
        _find_phases(plan, spoke, tile, scratch.phases)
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
        _find_phases(plan, spoke, tile, scratch.phases)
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
    samples, count, points = line_of(scratch.lines), plan.k.shape[1], scratch.points[0]
    for spoke in range(first, last):
        line, which = line_of(crossings) + plan.crossing[spoke], plan.interpolator[spoke]
        if len(plan.taps):
            _locate(plan, spoke, plan.taps[which], points)
            interpolate(line, samples, count, points, plan.taps[which], plan.polynomials[which])
        else:
            line = line + (plan.first[spoke] if which > 0 else plan.last[spoke] - 1)
            for i in range(count):
                samples[i] = line[which * i]
        if plan.turns.shape[1] == 1:
            unpack(data, plan.spoke[spoke] * count, count, scratch.lines[0])
        else:
            unpack(scratch.apart, 0, count, scratch.lines[0])
            _join_tiles(plan, spoke, data, scratch)


@kernel
def readouts_adjoint(
    plan: Readouts, crossings: np.ndarray, data: np.ndarray, scratch: Scratch, first: int, last: int
) -> None:
    samples, count, points = line_of(scratch.lines), plan.k.shape[1], scratch.points[0]
    for spoke in range(first, last):
        line, which = line_of(crossings) + plan.crossing[spoke], plan.interpolator[spoke]
        if plan.turns.shape[1] == 1:
            pack(data, plan.spoke[spoke] * count, count, scratch.lines[0])
        else:
            _part_tiles(plan, spoke, data, scratch)
            pack(scratch.apart[: len(data) * plan.turns.shape[1]], 0, count, scratch.lines[0])
        if len(plan.taps):
            clear(line + plan.first[spoke], plan.last[spoke] - plan.first[spoke])
            _locate(plan, spoke, plan.taps[which], points)
            spread(line, samples, count, points, plan.taps[which], plan.polynomials[which])
        else:
            line = line + (plan.first[spoke] if which > 0 else plan.last[spoke] - 1)
            for i in range(count):
                line[which * i] = samples[i]
