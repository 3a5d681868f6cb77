"""Frames: the sets of spokes that each make one image."""

from dataclasses import dataclass

import numpy as np

from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note, Scan
from galerecon.settings.solving import Solving
from galerecon.solve.method import Method

_USUAL_SPOKES = 21  # in a frame of a method that needs a time series
_WIDEST_GAP = 90.0  # degrees without a spoke, beyond which a frame cannot show the object


@dataclass(frozen=True, eq=False)
class Frame:
    spokes: np.ndarray  # their numbers, rising

    @classmethod
    def whole(cls, scan: Scan) -> "Frame":
        return cls(np.arange(scan.spokes.shape[0]))


@dataclass(frozen=True)
class Frames:
    members: list[Frame]
    times: int | None = None  # None where the result is no time series
    seconds: float | None = None  # from one time to the next

    @property
    def shape(self) -> tuple[int, ...]:
        """The result's axes before `(z, y, x)`."""
        return (self.times,) if self.times else ()


def framed(scan: Scan, settings: Solving, method: Method) -> tuple[Frames, list[Note]]:
    count, size, notes = scan.spokes.shape[0], settings.spokes_per_frame, []
    if method.couples_frames and size is None:
        size = max(1, min(_USUAL_SPOKES, count // 2))
        notes.append(Note("spokes_per_frame", size, f"A frame has {size} spokes; --spokes-per-frame overrides it."))
    if size is None:
        return Frames([Frame.whole(scan)]), []
    if size > count:
        raise UsageError(f"--spokes-per-frame cannot be {size}: this scan has {count} spokes. Give at most that.")
    if method.couples_frames and count < 2 * size:
        raise UsageError(
            f"{settings.method} needs two frames or more, and this scan has {count} spokes. "
            f"Give a --spokes-per-frame of at most {count // 2}, or use --method tv."
        )
    if left := count % size:
        message = f"The last {left} of {count} spokes fill no frame; another --spokes-per-frame may use them."
        notes.append(Note("spare_spokes", left, message))
    members = [Frame(spokes) for spokes in np.arange(count - left).reshape(-1, size)]
    frames = Frames(members, len(members), scan.spoke_seconds and scan.spoke_seconds * size)
    return frames, notes + _coverage(scan.spokes, members)


def _coverage(spokes: Spokes, frames: list[Frame]) -> list[Note]:
    """A warning where frames see the object from one side only, as they do when spokes are in the order of angle."""
    if len(frames) < 2:
        return []
    angles = np.degrees(np.arctan2(spokes.step[:, 1], spokes.step[:, 0])) % 180
    gap = max(np.diff(own, append=own[0] + 180).max() for own in (np.sort(angles[frame.spokes]) for frame in frames))
    if gap < _WIDEST_GAP:
        return []
    message = (
        f"A frame has no spoke in {gap:.0f} of 180 degrees, so its image is smeared. "
        "Give a larger --spokes-per-frame; short frames need golden-angle spokes."
    )
    return [Note("frame_gap_degrees", round(float(gap), 1), message, warning=True)]
