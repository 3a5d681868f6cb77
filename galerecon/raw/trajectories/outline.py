"""The coordinates of readouts: what kind of scan they make, and what a third column means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.readouts import kept, read_rows
from galerecon.raw.formats.table import RawFile
from galerecon.raw.groups import clusters, spread
from galerecon.raw.notes import Noted
from galerecon.scan import Note

Coordinates = Callable[[np.ndarray], np.ndarray]
"""From heads to `(readout, sample, 2 or more)` in any unit, sample for sample with `read_samples`."""

_SAMPLES_AT_ONCE = 2**18
_MOST_MISS = 8  # samples between a spoke and the centre of k-space; delays are far smaller
_ONLY_RADIAL = "galerecon reconstructs 2-D radial scans and stacks of stars only."


def stored_coordinates(raw: RawFile, image: np.ndarray, *, turn: bool = True) -> Coordinates | None:
    """The file's own, if it has any. With `turn`, those of a reversed readout are reversed like its samples."""
    dimensions = int(image["dimensions"].max())
    if dimensions < 2:
        return None
    if dimensions > 16 or (image["dimensions"] != dimensions).any():
        raise InputError(
            "The image readouts differ in their trajectory_dimensions, or have more than 16. "
            "Store (kx, ky) with every readout, or give --trajectory."
        )

    def read(heads: np.ndarray) -> np.ndarray:
        out = np.empty((len(heads), 1, kept(heads[:1])[0], dimensions), np.float32)
        read_rows(raw.coordinates, heads, out, turn=turn)
        return out[:, 0]

    return read if read(spread(image))[..., :2].any() else None


@dataclass(frozen=True, eq=False)
class Outline:
    """Enough of every readout's coordinates to tell spokes and partitions apart, in the coordinates' own unit."""

    ends: np.ndarray  # (readout, first or last, 2)
    third: np.ndarray  # (readout, least or most), of the third column
    samples: int

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.hypot(*(self.ends[:, 1] - self.ends[:, 0]).T)

    @cached_property
    def step(self) -> float:
        """A typical distance between samples."""
        return float(np.median(self.lengths)) / (self.samples - 1)

    @cached_property
    def edge(self) -> float:
        """How far the spokes reach: on a linogram the largest coordinate marks that, and otherwise the radius."""
        squares, circles = np.abs(self.ends).max(axis=(1, 2)), np.linalg.norm(self.ends, axis=2).max(axis=1)
        return float(np.median(min(squares, circles, key=lambda reach: reach.std())))

    @cached_property
    def kz(self) -> np.ndarray | None:
        """The third column, if it is constant along each readout and not the same in all."""
        span = np.ptp(self.third[:, 0])
        return self.third[:, 0] if span > 0.02 * self.step and np.ptp(self.third, axis=1).max() < 0.01 * span else None

    @cached_property
    def kz_step(self) -> float:
        """From one partition to the next; 0 without a column of kz."""
        if self.kz is None:
            return 0.0
        span = np.ptp(self.kz)
        plane = clusters(self.kz, 2e-4 * span)
        levels = np.bincount(plane, self.kz) / np.bincount(plane)
        step = span / round(span / np.diff(levels).min(initial=span))
        steps = (self.kz - levels[0]) / step
        if np.abs(steps - steps.round()).max() > 0.05:
            raise InputError(f"The readouts do not lie on evenly spaced planes of kz. {_ONLY_RADIAL}")
        return float(step)


def outlined(coordinates: Coordinates, heads: np.ndarray, label: str) -> Noted[Outline]:
    """The outline of a radial scan. Any other is refused by name; `label` is what the header calls it."""
    samples = int(kept(heads[:1])[0])
    _check_straight(_finite(coordinates(spread(heads))), label)
    ends, third, at_once = np.empty((len(heads), 2, 2)), np.zeros((len(heads), 2)), 1 + _SAMPLES_AT_ONCE // samples
    for start in range(0, len(heads), at_once):
        some = slice(start, start + at_once)
        k = _finite(coordinates(heads[some]))
        ends[some] = k[:, [0, -1], :2]
        if k.shape[2] > 2:
            column = np.ascontiguousarray(k[..., 2])
            third[some, 0], third[some, 1] = column.min(axis=1), column.max(axis=1)
    outline = Outline(ends, third, samples)
    _check_radial(outline)
    if outline.kz is not None:
        yield Note("third_column", "kz", "The coordinates' third column is taken as kz.")
    elif np.abs(third).max() > 0.02 * outline.step:
        yield Note("third_column", "unused", "The coordinates' third column is not kz, so it is not used.")
    return outline


def _finite(k: np.ndarray) -> np.ndarray:
    # A density weight may be infinite at the centre, and is not used.
    if -1e30 < k.min() <= k.max() < 1e30:
        return k
    if not np.abs(k[..., :2]).max() < 1e30:
        raise InputError("The coordinates hold NaN or infinity. Mend them, or give others with --trajectory.")
    return k[..., :2]


def _check_straight(k: np.ndarray, label: str) -> None:
    k = k[..., :2].astype(float)
    centred = k - k.mean(axis=1, keepdims=True)
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(centred.transpose(0, 2, 1) @ centred))).T
    doubles_back = np.linalg.norm(np.diff(k, axis=1), axis=2).sum(axis=1) > 2 * np.hypot(*(k[:, -1] - k[:, 0]).T)
    if np.mean((across > 0.05 * along) | doubles_back) > 0.5:
        winds = np.median(np.ptp(np.unwrap(np.arctan2(k[..., 1], k[..., 0])), axis=1)) > 2 * np.pi
        kind = "a spiral scan" if winds or label == "spiral" else "a spiral, EPI or other non-radial scan"
        raise InputError(f"This is {kind}: its readouts are curved, and spokes are straight. {_ONLY_RADIAL}")


def _check_radial(outline: Outline) -> None:
    first, last = outline.ends[:, 0], outline.ends[:, 1]
    lengths, (low, high) = outline.lengths, outline.third.T
    tilted = high - low > 0.1 * outline.step
    # A density weight varies along a readout too, but is never negative, and leaves the spokes of like lengths.
    if tilted.mean() > 0.1 and (low.min() < -0.1 * high.max() or lengths.min() < 0.5 * lengths.max()):
        raise InputError(f"This is a 3-D radial scan (koosh ball): its spokes leave the kx-ky plane. {_ONLY_RADIAL}")
    if not lengths.min() > 1e-3 * lengths.max():
        raise InputError(
            "Some image readouts stay at one point of k-space, as noise scans and navigators do. "
            "Flag them as such, or leave them out."
        )
    directions = (last - first) / lengths[:, None]
    misses = np.abs(first[:, 0] * directions[:, 1] - first[:, 1] * directions[:, 0]) / outline.step
    along_first = directions @ directions[0]
    if np.abs(along_first).min() > 1 - 1e-6:
        if misses.max() < 0.5:
            raise InputError("All readouts lie on one line, which makes no image. Give a scan of two spokes or more.")
        kind = "an EPI scan" if along_first.min() < 0 else "a Cartesian scan"
        raise InputError(f"This is {kind}: its readouts are parallel, and spokes cross at the centre. {_ONLY_RADIAL}")
    if misses.max() > min(_MOST_MISS, outline.samples / 8) or (misses > 4).mean() > 0.25:
        raise InputError(
            f"This is a PROPELLER or other non-radial scan: its readouts miss the centre of k-space by up to "
            f"{misses.max():.0f} samples. {_ONLY_RADIAL} If it is radial, give coordinates with 0 at the centre."
        )
