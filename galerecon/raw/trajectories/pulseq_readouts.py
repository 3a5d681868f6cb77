"""A raw file as its Pulseq sequence explains it. The scanner's own header and counters know little of such a scan."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats import table
from galerecon.raw.formats.header import Encoding, Header, Space, count, positive
from galerecon.raw.formats.readouts import in_order, is_image, kept
from galerecon.raw.formats.table import RawFile, bits, flagged
from galerecon.raw.groups import firsts, labels, occurrences
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.outline import Coordinates, Outline
from galerecon.raw.trajectories.pulseq import Sequence
from galerecon.scan import Note

_COUNTERS = {"SLC": "slice", "ECO": "contrast", "PHS": "phase", "REP": "repetition", "SET": "set", "AVG": "average"}


def explained(raw: RawFile, sequence: Sequence, path: Path) -> Noted[tuple[RawFile, Coordinates]]:
    """The file with the sequence's labels and timing, and the coordinates of its readouts in 1/m."""
    heads = raw.heads.copy()
    rows, numbers = yield from _matched(in_order(heads), sequence.adcs, path)
    adcs = sequence.adcs[numbers]
    heads["flags"][rows] |= _flags(adcs)
    heads["dwell_us"][rows], heads["spoke"][rows], heads["partition"][rows] = adcs["dwell_us"], adcs["LIN"], 0
    for label, counter in _COUNTERS.items():
        if np.ptp(adcs[label]):
            heads[counter][rows] = adcs[label]
    if np.ptp(adcs["PAR"]):
        heads["partition"][rows] = adcs["PAR"]
    adc_of_row = np.zeros(len(heads), np.int64)
    adc_of_row[rows] = numbers

    def read(some: np.ndarray) -> np.ndarray:
        length = kept(some[:1])[0]
        lines = zip(sequence.adcs[adc_of_row[some["row"]]], some["pre"], strict=True)
        k = np.array([sequence.coordinates(adc)[start : start + length] for adc, start in lines])
        turned = flagged(some, table.REVERSED)
        k[turned] = k[turned, ::-1]
        return k

    image = is_image(heads[rows])
    header = _timed(raw.header, sequence, adcs[image], heads[rows[image]])
    return replace(raw, heads=heads, header=header), read


def _flags(adcs: np.ndarray) -> np.ndarray:
    flags = np.zeros(len(adcs), np.uint64)
    is_noise = (adcs["NOISE"] != 0) | np.isnan(adcs["excited_s"])
    flags[is_noise] |= bits(table.NOISE)
    flags[~is_noise & ((adcs["NAV"] != 0) | ~adcs["moves"])] |= bits(table.NAVIGATOR)
    flags[(adcs["REF"] != 0) & (adcs["IMA"] == 0)] |= bits(table.CALIBRATION)
    return flags


def _matched(heads: np.ndarray, adcs: np.ndarray, path: Path) -> Noted[tuple[np.ndarray, np.ndarray]]:
    """Rows of the file, its image rows among them, and the sequence's readout for each."""
    makes_image = _flags(adcs) == 0
    ours, theirs = heads[is_image(heads)], np.flatnonzero(makes_image)
    # The file may flag the sequence's other readouts, leave them out, or hold them as if they were image data.
    if len(ours) % max(len(theirs), 1) and flagged(heads, *table.NEVER_IMAGE).sum() < len(adcs) - len(theirs):
        without_others = len(ours) < len(theirs) and np.array_equal(ours["spoke"], adcs["LIN"][theirs[: len(ours)]])
        theirs = theirs if without_others else np.arange(len(adcs))
    if not len(ours):
        return ours["row"], theirs[:0]
    if len(theirs) and (len(ours) < len(theirs) or len(ours) % len(theirs) == 0):
        numbers = theirs[_by_labels(ours, adcs[theirs])]
        if (ours["samples"] == adcs["samples"][numbers]).all():
            if len(ours) < len(theirs):
                message = (
                    f"The sequence has {len(theirs)} readouts and the file only {len(ours)}, so the scan is taken "
                    "to have been stopped early. Check that this is its sequence."
                )
                yield Note("unused_readouts", len(theirs) - len(ours), message, warning=True)
            return ours["row"], numbers
    raise InputError(
        f"{path} has {makes_image.sum()} image readouts of {adcs['samples'].max(initial=0)} samples, but the file has "
        f"{len(ours)} of {ours['samples'].max()}. Give the sequence that acquired this scan."
    )


def _by_labels(heads: np.ndarray, adcs: np.ndarray) -> np.ndarray:
    """Each readout's ADC: by line and partition if both sides count them alike, and else in turn."""
    keys = labels(np.append(adcs["LIN"], heads["spoke"]), np.append(adcs["PAR"], heads["partition"]))
    theirs, ours = keys[: len(adcs)], keys[len(adcs) :]
    if not occurrences(theirs).any() and np.array_equal(np.unique(theirs), np.unique(ours)):
        return firsts(theirs)[ours]
    return np.arange(len(heads)) % len(adcs)


def _timed(header: Header, sequence: Sequence, adcs: np.ndarray, heads: np.ndarray) -> Header:
    if not len(adcs):
        return header
    echoes = {int(heads["contrast"][first]): adcs[first] for first in firsts(heads["contrast"])}
    times = [sequence.echo_time_ms(echoes[echo]) if echo in echoes else 0 for echo in range(min(max(echoes) + 1, 256))]
    gaps = np.diff(np.unique(adcs["excited_s"][heads["slice"] == heads["slice"][0]]))
    contrast = replace(
        header.contrast,
        repetition_time_ms=positive(round(1000 * float(np.median(gaps)), 4)) if len(gaps) else None,
        flip_angle_deg=positive(sequence.definitions.get("FlipAngle")),
    )
    return replace(header, contrast=contrast, echo_times_ms=tuple(positive(round(ms, 4)) for ms in times))


def fitted(encoding: Encoding, sequence: Sequence, outline: Outline) -> Noted[Encoding]:
    """The grid that the sequence encodes. The header's, in mm, stays as far as it agrees."""

    def defined(name: str) -> list[float]:
        return [positive(number) or 0.0 for number in (*np.ravel(sequence.definitions.get(name, ())), 0, 0, 0)][:3]

    old, matrix = encoding.recon, [count(number) for number in defined("Matrix")]
    fov = [mm * (1000 if defined("FOV")[0] < 1.5 else 1) for mm in defined("FOV")]  # early versions wrote mm
    width, height = fov[:2] if all(1 < mm < 1e4 for mm in fov[:2]) else old.fov[:2]
    nx, ny = (2 * math.ceil(min(outline.edge * mm / 1000, 1e6) - 0.1) for mm in (width, height))
    if np.allclose(old.fov[:2], (width, height), rtol=0.01) and old.matrix[0] >= 0.9 * nx:
        nx, ny = old.matrix[:2]
    elif all(matrix[:2]):
        nx, ny = matrix[:2]
    partitions, slab = encoding.encoded.matrix[2], encoding.encoded.fov[2]
    slices, depth = old.matrix[2], old.fov[2]
    if outline.kz is None:
        partitions = slices = 1
        slab = depth = 1000 * defined("SliceThickness")[0] or fov[2] or depth
    elif not (
        math.isclose(slab, 1000 / outline.kz_step, rel_tol=0.01) and partitions > np.ptp(outline.kz) / outline.kz_step
    ):
        slab, steps = 1000 / outline.kz_step, outline.kz / outline.kz_step
        partitions = round(np.ptp(steps) + 1 if abs(steps.min() + steps.max()) < 1.5 else 2 * np.abs(steps).max())
        slices = max(round(partitions * min(fov[2] or slab, slab) / slab), 1)
        depth = slab * slices / partitions
    recon = Space((nx, ny, slices), (width, height, depth))
    if recon.matrix != old.matrix or not np.allclose(recon.fov, old.fov, rtol=0.01):
        message = (
            f"The grid is the sequence's, not the header's: {nx}x{ny}x{slices} over "
            f"{width:g}x{height:g}x{depth:g} mm; --matrix overrides it."
        )
        yield Note("sequence_grid", list(recon.matrix), message)
    return replace(encoding, encoded=Space((nx, ny, partitions), (width, height, slab)), recon=recon, spokes=0)
