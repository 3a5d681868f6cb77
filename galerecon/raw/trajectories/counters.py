"""Finds out which of a file's counters number the spokes, the partitions and the series."""

import numpy as np

from galerecon.raw.formats.header import Encoding
from galerecon.raw.formats.table import SERIES_COUNTERS
from galerecon.raw.groups import firsts, labels, occurrences
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.outline import Outline
from galerecon.scan import Note

SAME_SPOKE = 0.05  # samples between the ends of two readouts of one spoke


def series_of(heads: np.ndarray) -> np.ndarray:
    """Each readout's series, numbered with the slices running fastest."""
    return labels(*(heads[name] for name in reversed(SERIES_COUNTERS)))


def with_true_counters(heads: np.ndarray, outline: Outline | None, encoding: Encoding) -> Noted[np.ndarray]:
    """A copy in which each counter means what its name says. `spoke` is constant where the file counts none."""
    heads = heads.copy()
    if _steps_are_swapped(heads, outline, encoding):
        heads["spoke"], heads["partition"] = heads["partition"].copy(), heads["spoke"].copy()
        message = "The spoke number is taken from kspace_encode_step_2, and the partition from kspace_encode_step_1."
        yield Note("spoke_counter", "kspace_encode_step_2", message)
    if outline and outline.kz is not None:
        heads["partition"] = np.round((outline.kz - outline.kz.min()) / outline.kz_step)
        heads["kz_centre"] = np.clip(np.floor(0.51 - outline.kz.min() / outline.kz_step), 0, 65535)
    name = max(SERIES_COUNTERS, key=lambda name: len(np.unique(heads[name])))
    if np.ptp(heads[name]) and not occurrences(series_of(heads), heads["partition"], heads["average"]).any():
        message = f"The counter idx.{name} is taken as the spoke number, since each of its values has only one spoke."
        yield Note("spoke_counter", name, message)
        heads["spoke"], heads[name] = heads[name], 0
    return heads


def spoke_numbers(heads: np.ndarray) -> np.ndarray:
    """Each readout's place in its series' order of angles, from 0."""
    if not np.ptp(heads["spoke"]):
        return occurrences(series_of(heads), heads["partition"], heads["average"])
    return heads["spoke"] - (heads["spoke"].min() == 1)  # MATLAB and Julia count from 1


def agree(ends: np.ndarray, group: np.ndarray, step: float) -> bool:
    """Whether the readouts of each group lie on one spoke."""
    return bool(np.abs(ends - ends[firsts(group)][group]).max() <= SAME_SPOKE * step)


def _steps_are_swapped(heads: np.ndarray, outline: Outline | None, encoding: Encoding) -> bool:
    series = series_of(heads)
    first, second = (len(np.unique(heads[name])) for name in ("spoke", "partition"))
    if second == 1:
        return False
    if outline:
        groups = (labels(series, heads["average"], heads[name]) for name in ("spoke", "partition"))
        by_first, by_second = (agree(outline.ends, group, outline.step) for group in groups)
        return by_second and not by_first
    if first == 1:  # as partitions, these would have one spoke each
        is_single = not occurrences(series, heads["partition"], heads["average"]).any()
        return is_single and second > series.max() + 1
    return first == encoding.encoded.matrix[2] < second
