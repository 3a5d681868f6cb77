"""Picks the readouts that make the image, and reads their samples."""

from dataclasses import dataclass

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats import table
from galerecon.raw.formats.table import Column, RawFile, flagged
from galerecon.raw.groups import labels
from galerecon.raw.notes import Noted
from galerecon.scan import Note

MOST_COILS = 1024
_LEAST_SAMPLES = 4
_MOST_ENERGY = 1e30  # of a readout; past it, sums of squares overflow in single precision
_MOST_NOISE = 2**21  # numbers of all coils


def kept(heads: np.ndarray) -> np.ndarray:
    """The samples that each readout has after its discards."""
    return heads["samples"] - heads["pre"] - heads["post"]


def is_image(heads: np.ndarray) -> np.ndarray:
    calibration_only = flagged(heads, table.CALIBRATION) & ~flagged(heads, table.CALIBRATION_AND_IMAGE)
    return ~flagged(heads, *table.NEVER_IMAGE) & ~calibration_only


def in_order(heads: np.ndarray) -> np.ndarray:
    """As they were acquired: by the scan counter if that tells all of them apart, and else as the file has them."""
    counted, first = np.unique(heads["order"], return_index=True)
    return heads[first] if len(counted) == len(heads) and (np.diff(first) < 0).any() else heads


def image_readouts(raw: RawFile) -> Noted[np.ndarray]:
    """The heads of the image readouts, in order. All have as many coils, and as many samples after their discards."""
    if not len(raw.heads):
        raise InputError("The file holds no acquisitions. Convert the scan again, or give another file.")
    if not (raw.heads["samples"] > 0)[raw.heads["coils"] > 0].any():
        raise InputError(
            "The file holds acquisition headers but no samples, as a protocol file does. Give the measured file."
        )
    heads = raw.heads[is_image(raw.heads)]
    if not len(heads):
        raise InputError(
            "The file holds only noise, calibration or other readouts that make no image. "
            "Give the file, or the measurement in it, that holds the scan itself."
        )
    if others := int((~is_image(raw.heads) & ~flagged(raw.heads, table.NOISE)).sum()):
        message = f"Left out {others} readouts that are flagged as calibration, navigator or other non-image data."
        yield Note("non_image_readouts", others, message)
    kind = labels(heads["space"], kept(heads), heads["coils"])
    usual = kind == np.bincount(kind).argmax()
    if not usual.all():
        if usual.mean() < 0.75 and len(np.unique(heads["space"])) == 1:
            raise InputError(
                "The image readouts differ in their numbers of samples or coils, so they are not one radial scan. "
                "Flag those that are not image data, or write each kind to a file of its own."
            )
        odd = int((~usual).sum())
        message = f"Left out {odd} readouts that differ from the rest in samples, coils or encoding space."
        yield Note("odd_readouts", odd, message, warning=True)
        heads = heads[usual]
    samples, coils = max(kept(heads)[0], 0), heads["coils"][0]
    if samples < _LEAST_SAMPLES or not coils:
        raise InputError(
            f"The readouts have {samples} samples, after their discards, from {coils} coils: too few for an image. "
            "Check number_of_samples, discard_pre and discard_post."
        )
    if coils > MOST_COILS:
        raise InputError(f"The scan has {coils} coils, past the limit of {MOST_COILS}. Compress the coils first.")
    return in_order(heads)


def read_rows(column: Column, heads: np.ndarray, out: np.ndarray, lead: int = 0, *, turn: bool = True) -> None:
    """Fill `out`, `(readout, any, sample, ...)`, without the discards and with reversed readouts turned round."""
    order = np.argsort(heads["row"])  # the file's own, which lets the system read ahead
    ordered, length = heads[order], out.shape[2]
    places, rows, sizes, starts = (x.tolist() for x in (order, ordered["row"], ordered["samples"], ordered["pre"]))
    turned = (flagged(ordered, table.REVERSED) & turn).tolist()
    with column.opened() as fill:
        for place, row, size, start, is_turned in zip(places, rows, sizes, starts, turned, strict=True):
            if lead + size == length and not is_turned:
                fill(row, out[place])
            else:
                whole = np.empty((out.shape[1], lead + size, *out.shape[3:]), out.dtype)
                fill(row, whole)
                out[place] = whole[:, lead + start : lead + start + length][:, :: -1 if is_turned else 1]


def read_samples(raw: RawFile, heads: np.ndarray) -> np.ndarray:
    """complex64 `(readout, coil, sample)`, of one or more readouts of equal size."""
    out = np.empty((len(heads), heads["coils"][0], kept(heads[:1])[0]), np.complex64)
    read_rows(raw.samples, heads, out, raw.lead)
    numbers = out.view(np.float32).reshape(len(heads), -1)
    numbers[heads["negated"]] *= -1
    with np.errstate(all="ignore"):
        is_sound = np.vecdot(numbers, numbers) < _MOST_ENERGY
    if not is_sound.all():
        raise InputError(
            f"Readout {heads['row'][~is_sound].min()} holds samples that are NaN, infinite or absurdly large. "
            "Convert the scan again, or remove that readout."
        )
    return out


@dataclass(frozen=True, eq=False)
class DiskSamples:
    """A series' k-space, read on demand: see `Samples`."""

    raw: RawFile
    rows: np.ndarray  # (average, partition, spoke); -1 where a later average is missing

    @property
    def shape(self) -> tuple[int, ...]:
        head = self.raw.heads[self.rows[0, 0, :1]]
        return (*self.rows.shape[1:], int(head["coils"][0]), int(kept(head)[0]))

    def __getitem__(self, block: tuple[slice, slice], /) -> np.ndarray:
        rows = self.rows[:, block[0], block[1]]
        shape, rows = (*rows.shape[1:], *self.shape[2:]), rows.reshape(len(rows), -1)
        if not rows.size:
            return np.empty(shape, np.complex64)
        total = read_samples(self.raw, self.raw.heads[rows[0]])
        for average in rows[1:]:
            present = np.flatnonzero(average >= 0)
            for start in range(0, len(present), 64):  # few at a time, so that averages need no more memory
                some = present[start : start + 64]
                total[some] += read_samples(self.raw, self.raw.heads[average[some]])
        if len(rows) > 1:
            total /= (rows >= 0).sum(axis=0, dtype=np.float32)[:, None, None]
        return total.reshape(shape)


def noise_samples(raw: RawFile, image: np.ndarray) -> Noted[np.ndarray | None]:
    """The noise scans, `(coil, sample)`, scaled to the noise of one sample of the readouts `image`."""
    heads, coils = raw.heads[flagged(raw.heads, table.NOISE) & (kept(raw.heads) > 0)], image["coils"][0]
    if len(heads) and coils not in heads["coils"]:
        yield Note("noise_scan", False, "The noise scan has other coils than the image, so it is not used.")
    heads = heads[heads["coils"] == coils]
    heads = heads[np.cumsum(kept(heads), dtype=np.int64) - kept(heads) < _MOST_NOISE // coils]
    parts = []
    for length in np.unique(kept(heads)):
        alike = heads[kept(heads) == length]
        ratio = alike["dwell_us"] / image["dwell_us"][0]
        ratio[~((ratio > 1e-4) & (ratio < 1e4))] = 1  # a dwell time of 0 is an unknown one
        scale = np.sqrt(ratio / max(raw.header.noise_bandwidth, 0.1))
        parts.append((read_samples(raw, alike) * scale[:, None, None]).transpose(1, 0, 2).reshape(coils, -1))
    return np.concatenate(parts, axis=1) if parts else None
