"""Coordinates from a .npy file, in the shapes that people have."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats import table
from galerecon.raw.formats.readouts import in_order, kept
from galerecon.raw.formats.table import RawFile, flagged
from galerecon.raw.groups import labels, spread
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.counters import spoke_numbers
from galerecon.raw.trajectories.outline import Coordinates
from galerecon.scan import Note


def npy_coordinates(path: Path, raw: RawFile, heads: np.ndarray) -> Noted[Coordinates]:
    """The file has a line of coordinates for each spoke, or for each readout. `heads` have their true counters."""
    array, samples = _loaded(path), int(kept(heads[:1])[0])
    lines = _as_lines(array, {samples, int(heads["samples"][0])})
    place, is_per_readout = (yield from _places(lines, raw, heads)) if lines is not None else (None, False)
    if lines is None or place is None:
        spokes = spoke_numbers(heads).max() + 1
        raise InputError(
            f"{path} has the shape {array.shape}, which does not fit this scan of {len(heads)} readouts. "
            f"Give (kx, ky) for each sample of each spoke, as an array of shape ({spokes}, {samples}, 2)."
        )
    place_of_row = np.zeros(len(raw.heads), np.int64)
    place_of_row[heads["row"]] = place

    def read(some: np.ndarray) -> np.ndarray:
        k = np.asarray(lines[np.unravel_index(place_of_row[some["row"]], lines.shape[:-2])], float)
        if k.shape[1] != samples:
            columns = np.minimum(some["pre"][:, None] + np.arange(samples), k.shape[1] - 1)
            k = np.take_along_axis(k, columns[..., None], axis=1)
        turned = flagged(some, table.REVERSED) & is_per_readout
        k[turned] = k[turned, ::-1]
        return k

    return read


def _loaded(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, SyntaxError, TypeError, OverflowError, TokenError):
        array = None
    if array is None or array.dtype.kind not in "fiuc":
        raise InputError(f"{path} is truncated, or not an array of numbers. Save the coordinates with numpy.save.")
    return array


def _as_lines(array: np.ndarray, lengths: set[int]) -> np.ndarray | None:
    """The array as `(..., sample, 2 or 3)`, where a readout has one of `lengths` samples."""
    array = np.squeeze(array)
    if np.iscomplexobj(array):
        # BART keeps real coordinates in complex arrays; anyone else means kx + i ky.
        array = np.stack([array.real, array.imag], axis=-1) if array.imag.any() else array.real
    components = [axis for axis in (-1, 0, 1) if 2 <= array.ndim <= 4 and array.shape[axis] in (2, 3)]
    if not components or not array.size:
        return None
    array = np.moveaxis(array, components[0], -1)
    if array.ndim == 2:
        options = [array.reshape(-1, n, array.shape[1]) for n in lengths if len(array) % n == 0]
    else:
        options = [np.moveaxis(array, axis, -2) for axis in range(array.ndim - 1)[::-1] if array.shape[axis] in lengths]
    return min(options, key=_roughness, default=None)


def _roughness(lines: np.ndarray) -> float:
    """Near 0 if the last axis but one runs along straight lines, which settles it where two axes are as long."""
    some = np.unravel_index(spread(np.arange(np.prod(lines.shape[:-2])), 7), lines.shape[:-2])
    k = np.asarray(lines[some][..., :2], float)
    return float(np.nan_to_num(np.abs(np.diff(k, 2, axis=1)).sum() / np.abs(np.diff(k, axis=1)).sum(), nan=np.inf))


def _places(k: np.ndarray, raw: RawFile, heads: np.ndarray) -> Noted[tuple[np.ndarray | None, bool]]:
    """Each readout's line, and whether the lines are those of readouts, as they were acquired."""
    number, partition, shape = spoke_numbers(heads), labels(heads["partition"]), k.shape[:-2]
    spokes, partitions, lines = int(number.max()) + 1, int(partition.max()) + 1, int(np.prod(shape))
    if lines == partitions * spokes > spokes:
        # It runs through the partitions or through the spokes first, whatever the scan did.
        first, second = k[np.unravel_index([0, 1], shape)][..., :2]
        return number * partitions + partition if np.allclose(first, second) else partition * spokes + number, False
    if lines == spokes:
        return number, False
    if lines == len(heads):
        return np.arange(lines), True
    if lines == len(np.unique(number)):
        return labels(number), False
    if lines == len(raw.heads):
        return np.argsort(in_order(raw.heads)["row"])[heads["row"]], True
    if len(shape) == 1 and lines > spokes:
        message = f"The trajectory has {lines} spokes and the scan only {spokes}, so the first of them are used."
        yield Note("unused_spokes", lines - spokes, message, warning=True)
        return number, False
    return None, False
