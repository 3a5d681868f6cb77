"""Sorts spokes into families that cross a common set of evenly spaced rows, or in 3-D planes."""

from dataclasses import dataclass

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.transform.kernels.fft import best_radices


@dataclass(frozen=True, eq=False)
class Family:
    """Spokes that run mainly along one axis, on the lines `k[across] = intercepts + slopes * k[axis]`."""

    members: np.ndarray  # their numbers among all spokes
    axis: int  # of k. In a plane, 1 for steep spokes and 0 for flat ones
    across: tuple[int, ...]  # the other axes
    intercepts: np.ndarray  # (across, spoke)
    slopes: np.ndarray  # (across, spoke), from -1 to 1

    @property
    def intercept(self) -> np.ndarray:
        """In a plane, where there is only one for each spoke."""
        return self.intercepts[0]

    @property
    def slope(self) -> np.ndarray:
        return self.slopes[0]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rows at `origin + 2 pi row / period`, on which all samples of a family lie."""

    period: int
    origin: float
    start: np.ndarray  # (spoke,) the row of the first sample
    direction: np.ndarray  # (spoke,) 1 or -1


def families(spokes: Spokes, by_direction: bool = False) -> list[Family]:
    """The spokes by their main axis; with `by_direction`, each family split by the way that they run."""
    axes = _main_axes(spokes)
    backwards = by_direction & (np.take_along_axis(spokes.step, axes[:, None], axis=1)[:, 0] < 0)
    found = []
    for way, axis in np.ndindex(2, spokes.dimensions):
        members = np.flatnonzero((axes == axis) & (backwards == way))
        if len(members):
            step, middle = spokes.step[members].T, spokes.middle[members].T
            across = [other for other in range(spokes.dimensions) if other != axis]
            slopes = step[across] / step[axis]
            found.append(Family(members, axis, tuple(across), middle[across] - slopes * middle[axis], slopes))
    return found


def _main_axes(spokes: Spokes) -> np.ndarray:
    """A diagonal could join either family. It belongs to the one that has no other way to claim it."""
    size = np.abs(spokes.step)
    axes, widest = size.argmax(axis=1), size.max(axis=1)
    possible = size >= (1 - 1e-6) * widest[:, None]
    diagonal = possible.sum(axis=1) > 1
    for axis, middle in enumerate(spokes.middle.T):
        sure, unsure = np.sort(middle[~diagonal & possible[:, axis]]), np.flatnonzero(diagonal & possible[:, axis])
        below, above = (np.searchsorted(sure, middle[unsure] + side * 1e-4 * widest[unsure]) for side in (-1, 1))
        axes[unsure[below < above]] = axis
    return axes


def lattice(spokes: Spokes, family: Family, slack: float) -> Lattice | None:
    """The rows of a linogram family, if its samples are within `slack` radians of any, in root mean square."""
    members, axis, samples = family.members, family.axis, spokes.shape[1]
    step = spokes.step[members, axis]
    period = round(2 * np.pi / np.abs(step).mean())
    # Rows much closer than the samples need would make the FFT down the columns mostly padding.
    if not 2 <= period <= 16 * samples or not np.isfinite(best_radices(period)[0]):
        return None
    spacing, direction = 2 * np.pi / period, np.sign(step).astype(np.int64)
    first = spokes.middle[members, axis] - direction * spacing * (samples - 1) / 2
    start = np.round((first - first[0]) / spacing).astype(np.int64)
    start -= np.minimum(start, start + direction * (samples - 1)).min()
    origins = first - start * spacing
    drift = (np.abs(step) - spacing) ** 2 * samples**2 / 12
    missed = np.mean(spokes.scatter[members, axis, axis] + drift) + origins.var()
    return Lattice(period, float(origins.mean()), start, direction) if missed <= slack**2 else None
