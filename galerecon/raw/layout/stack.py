"""Lays a series' readouts out as a stack: the same spokes in every partition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.groups import clusters, firsts, labels, occurrences
from galerecon.raw.trajectories.counters import agree
from galerecon.scan import Note

_MOST_LOSS = 0.1  # the share of the readouts that may be left out to make a whole stack


@dataclass(frozen=True, eq=False)
class Stack:
    places: np.ndarray  # (average, partition, spoke), among the series' readouts; -1 where a later average is missing
    partitions: np.ndarray  # their counters, rising
    notes: tuple[Note, ...]


def stacked(heads: np.ndarray, ends: np.ndarray | None, step: float) -> Stack:
    """The stack of one series. `ends` and `step` are those of its `Outline`, if it has coordinates."""
    partitions, partition = np.unique(heads["partition"], return_inverse=True)
    for keys in _ways_to_name_spokes(heads, ends, step):
        repeat = occurrences(partition, heads["average"], *keys)
        spoke = labels(repeat, *keys)
        if ends is not None and not agree(ends, spoke, step):
            continue
        places = _laid_out(partition, _in_order_of_time(spoke, heads))
        if places is None:
            continue
        whole = _whole_part(places[0] >= 0)
        if whole is None:
            continue
        used = places[:, whole[0]][:, :, whole[1]]
        notes = _notes(used, len(heads), _repeats(heads, ends, step, used[0, 0]))
        return Stack(used, partitions[whole[0]], tuple(notes))
    raise InputError(
        "The spokes differ from partition to partition, as in a rotated stack of stars or one that is undersampled "
        "along kz in a pattern. galerecon needs the same spokes in every partition. Acquire an aligned stack, or "
        "reconstruct this one with a 3-D NUFFT."
    )


def _ways_to_name_spokes(heads: np.ndarray, ends: np.ndarray | None, step: float) -> Iterator[list[np.ndarray]]:
    yield [heads["spoke"]]
    if ends is not None:
        yield [heads["average"], heads["spoke"]]  # each average has angles of its own
        yield [_lines(ends, step)]  # the counter is absent, or counts something else


def _lines(ends: np.ndarray, step: float) -> np.ndarray:
    """A label for each distinct spoke, in the order in which they first come."""
    line = labels(*(clusters(coordinate, 1e-3 * step) for coordinate in ends.reshape(-1, 4).T))
    return firsts(line)[line]


def _in_order_of_time(spoke: np.ndarray, heads: np.ndarray) -> np.ndarray:
    began = np.full(spoke.max() + 1, np.inf)
    np.minimum.at(began, spoke, heads["time"].astype(float))
    return labels(began[spoke], spoke)


def _laid_out(partition: np.ndarray, spoke: np.ndarray) -> np.ndarray | None:
    """The table of places, unless it would be mostly holes."""
    average = occurrences(partition, spoke)
    shape = [int(index.max()) + 1 for index in (average, partition, spoke)]
    if np.prod(shape, dtype=float) > 16 * len(spoke) + 10**5:
        return None
    places = np.full(shape, -1)
    places[average, partition, spoke] = np.arange(len(spoke))
    return places


def _whole_part(present: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The partitions and spokes of the largest block without holes, if little else is lost."""
    fullest = np.argsort(-present.sum(axis=1), kind="stable")
    common = np.logical_and.accumulate(present[fullest])
    sizes = common.sum(axis=1) * np.arange(1, len(present) + 1)
    best = len(sizes) - 1 - int(np.argmax(sizes[::-1]))
    partitions, spokes = np.sort(fullest[: best + 1]), np.flatnonzero(common[best])
    stopped = len(present) - len(partitions) + present.shape[1] - len(spokes) <= 1
    return (partitions, spokes) if stopped or sizes[best] >= (1 - _MOST_LOSS) * present.sum() else None


def _repeats(heads: np.ndarray, ends: np.ndarray | None, step: float, spokes: np.ndarray) -> int:
    """How many of the spokes come again with nothing in their counters to tell why."""
    counters = heads["spoke"][spokes]
    if ends is None and not np.ptp(counters):
        return 0
    keys = [counters] if ends is None else [counters, _lines(ends[spokes], step)]
    return int((occurrences(*keys) > 0).sum())


def _notes(places: np.ndarray, readouts: int, repeats: int) -> Iterator[Note]:
    if lost := readouts - int((places >= 0).sum()):
        message = (
            f"The stack is incomplete, as when a scan is stopped early: {lost} of {readouts} readouts are left out, "
            f"which leaves {places.shape[2]} spokes in {places.shape[1]} partitions."
        )
        yield Note("incomplete_stack", lost, message, warning=True)
    if len(places) > 1:
        yield Note("averages", len(places), f"The {len(places)} averages are averaged.")
    if repeats:
        message = (
            f"{repeats} spokes come again under the same counters, and are averaged in. "
            "If they are other slices, partitions or echoes, give them counters of their own."
        )
        yield Note("repeated_spokes", repeats, message, warning=True)
