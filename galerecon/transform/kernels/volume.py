"""What the three stages of the 3-D transform share.

    volumes --slabs--> grid[y, plane, strip, column] --planes--> crossings[plane, spoke] --readouts--> samples

The names are those of the family that runs mainly along kz; the others see the volume transposed. A column is a line of
constant kx on a plane of constant kz. The grid holds only those strips of columns that some spoke crosses, transformed
along x and z but not yet along y. Each stage works on the range `first` to `last` of its own axis, so threads share it.
"""

from typing import NamedTuple

import numpy as np

from galerecon.transform.blocks import CELL_BYTES
from galerecon.transform.kernels.compiling import routine
from galerecon.transform.kernels.fft import Fft, fft, inverse_fft
from galerecon.transform.kernels.interpolation import Points, clear_at
from galerecon.transform.kernels.lanes import Line, prefetch, times_conjugate

STRIP = 8  # columns: enough for memory to deliver them at speed


class Axis(NamedTuple):
    """An FFT along one axis of the volume."""

    fft: Fft
    place: np.ndarray  # (pixel,) in the FFT's input; pixels fold where there are more than it is long
    padding: np.ndarray  # the rest of that input
    weight: np.ndarray  # (pixel,) the ramp that moves bin 0 to its frequency, times any apodisation
    bin: np.ndarray  # of each column or plane: they repeat after a period


class Strips(NamedTuple):
    """The part of the grid that is held at one time."""

    start: np.ndarray  # (plane, strip) in a row of the grid, or -1
    used: np.ndarray  # the numbers of the strips that any plane holds
    low: int  # it serves the crossings whose last tap lies in the strips from `low` up to `high`
    high: int


class Scratch(NamedTuple):
    """One thread's own memory."""

    lines: np.ndarray  # (line, cell)
    slab: np.ndarray  # (row, x)
    spectrum: np.ndarray  # (strip, z and column), a slab transformed along x
    samples: np.ndarray  # (2, cell), a spoke's samples and its crossings
    apart: np.ndarray  # (lane, pixel or sample) as pairs of reals, on their way into or out of lanes
    along: np.ndarray  # (sample,) float64, a spoke's kz
    phases: np.ndarray  # (cosine and sine, sample)
    points: tuple[Points, Points]  # of a plane's crossings along x and y; or, the first, of a spoke's samples
    group: tuple[Points, Points]  # of those whose weights are at hand
    sorting: np.ndarray  # (3, spoke or strip) int32


@routine
def to_bins(axis: Axis, pixels: Line, stride: int, line: Line, ahead: Line) -> None:
    """The FFT of a line of pixels. On the way it fetches the line at `ahead`."""
    place, weight, unfolded = axis.place, axis.weight, min(axis.fft.size, len(axis.place))
    for i in range(unfolded):
        prefetch(ahead + i * stride)
        line[place[i]] = pixels[i * stride] * weight[i]
    for i in range(unfolded, len(place)):
        line[place[i]] += pixels[i * stride] * weight[i]
    clear_at(line, axis.padding)
    fft(line, axis.fft)


@routine
def to_pixels(axis: Axis, pixels: Line, stride: int, line: Line, ahead: Line) -> None:
    """The adjoint of `to_bins`."""
    place, weight = axis.place, axis.weight
    inverse_fft(line, axis.fft)
    for i in range(len(place)):
        prefetch(ahead + i * stride)
        pixels[i * stride] = times_conjugate(line[place[i]], weight[i])


@routine
def cells_in_row(table: np.ndarray) -> int:
    return table.strides[0] // CELL_BYTES
