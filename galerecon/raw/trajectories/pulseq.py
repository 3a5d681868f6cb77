"""The readouts of a Pulseq sequence.

PyPulseq reads the file. Its `calculate_kspace` holds every sample of the scan in Python lists, so the gradients are
integrated here: once for each distinct block, and along a readout only when its coordinates are asked for.
"""

import contextlib
import io
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from galerecon.errors import InputError, require

LABELS = ("LIN", "PAR", "SLC", "ECO", "PHS", "REP", "SET", "AVG", "NOISE", "NAV", "REF", "IMA")
ADC = np.dtype(
    [("block", "i8"), ("samples", "i4"), ("dwell_us", "f4"), ("moves", "?")]
    + [("k", "f8", 3), ("excited_s", "f8"), ("began_s", "f8")]  # the last excitation; k and time as the block begins
    + [(label, "i4") for label in LABELS]
)


@dataclass(frozen=True)
class _Block:
    area: np.ndarray  # (3,) of its gradients, 1/m
    pulse: str  # "excitation", "refocusing" or ""
    pulse_s: float
    area_before_pulse: np.ndarray
    labels: tuple[Any, ...]
    times_s: np.ndarray  # (sample,)
    path: np.ndarray  # (sample, 3), from the start of the block


@dataclass(frozen=True, eq=False)
class Sequence:
    adcs: np.ndarray  # (readout,) of ADC
    definitions: dict[str, Any]
    block: Callable[[int], _Block]

    def coordinates(self, adc: np.void) -> np.ndarray:
        """`(sample, 3)` in 1/m."""
        return adc["k"] + self.block(int(adc["block"])).path

    def echo_time_ms(self, adc: np.void) -> float:
        nearest = np.linalg.norm(self.coordinates(adc)[:, :2], axis=1).argmin()
        return 1000 * float(adc["began_s"] + self.block(int(adc["block"])).times_s[nearest] - adc["excited_s"])


def read_sequence(path: Path) -> Sequence:
    pypulseq = require("pypulseq", "pulseq")
    sequence = pypulseq.Sequence(use_block_cache=False)
    try:
        with TemporaryDirectory() as folder, warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            tidy = Path(folder, "tidy.seq")
            tidy.write_bytes(_tidied(path.read_bytes()))
            sequence.read(str(tidy), remove_duplicates=False)
            block = lru_cache(2048)(lambda number: _summarised(sequence.get_block(number)))
            return Sequence(_walked(sequence, block), sequence.definitions, block)
    except Exception as error:  # its parser raises whatever a malformed line leads to
        raise InputError(
            f"PyPulseq cannot read {path} ({type(error).__name__}: {str(error)[:100]}). "
            "Give the .seq file as it was sent to the scanner."
        ) from None


def _tidied(content: bytes) -> bytes:
    """The text as PyPulseq needs it: in ASCII, with single spaces."""
    text = content.decode(json.detect_encoding(content), "replace").lstrip("\ufeff")
    text = "\n".join(" ".join(line.split()) for line in text.splitlines())
    if re.search(r"num_samples \d{9}", text):
        raise ValueError("a shape is impossibly long")
    # Without a section after it, a shape that is cut short would be read for ever.
    return f"{text}\n\n[SIGNATURE]\nType none\n\n".encode("ascii", "replace")


def _walked(sequence: Any, summary: Callable[[int], _Block]) -> np.ndarray:
    k, now, excited = np.zeros(3), 0.0, np.nan
    first_alike: dict[bytes, int] = {}
    labels: dict[str, int] = defaultdict(int)
    adcs = []
    for number, events in sequence.block_events.items():
        alike = first_alike.setdefault(events.tobytes(), number)
        block = summary(alike)
        for label in block.labels:
            labels[label.label] = int(label.value) + (labels[label.label] if label.type == "labelinc" else 0)
        if block.pulse == "excitation":
            k, excited = -block.area_before_pulse, now + block.pulse_s
        elif block.pulse == "refocusing":
            k = -k - 2 * block.area_before_pulse
        if samples := len(block.times_s):
            dwell = 1e6 * (block.times_s[-1] - block.times_s[0]) / max(samples - 1, 1)
            moves = (block.path[0] != block.path[-1]).any()
            adcs.append((alike, samples, dwell, moves, k, excited, now, *(labels[name] for name in LABELS)))
        k, now = k + block.area, now + sequence.block_durations[number]
    return np.array(adcs, ADC)


def _summarised(block: Any) -> _Block:
    adc, rf = block.adc, block.rf
    if adc and adc.num_samples > 65535:
        raise ValueError("a readout has more than 65535 samples")
    times = adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5) if adc else np.zeros(0)
    pulse_s = rf.delay + rf.center if rf else 0.0
    instants = np.concatenate([[np.inf, pulse_s], times])
    areas = np.stack([_area(gradient, instants) for gradient in (block.gx, block.gy, block.gz)], axis=1)
    labels = tuple((block.label or {}).values())
    return _Block(areas[0], _use(rf) if rf else "", pulse_s, areas[1], labels, times, areas[2:])


def _use(rf: Any) -> str:
    if rf.use == "undefined":  # before version 1.5, only the flip angle tells
        return "excitation" if 360 * abs(np.trapezoid(rf.signal, rf.t)) < 90.5 else "refocusing"
    return rf.use if rf.use in ("excitation", "refocusing") else ""


def _area(gradient: Any, instants: np.ndarray) -> np.ndarray:
    """The integral, from the start of the block to each instant, of a gradient that is linear between its corners."""
    if gradient is None:
        return np.zeros(len(instants))
    if gradient.type == "trap":
        corners = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        heights = gradient.amplitude * np.array([0.0, 1.0, 1.0, 0.0])
    else:
        corners = np.array([0, *gradient.tt, gradient.shape_dur])
        heights = np.array([gradient.first, *gradient.waveform, gradient.last], float)
    up_to_corner = np.concatenate([[0], np.cumsum(np.diff(corners) * (heights[1:] + heights[:-1]) / 2)])
    t = np.clip(instants - gradient.delay, 0, corners[-1])
    last = np.searchsorted(corners, t, side="right") - 1
    return up_to_corner[last] + (t - corners[last]) * (heights[last] + np.interp(t, corners, heights)) / 2
