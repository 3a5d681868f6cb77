"""Stacks whose partitions differ, frames from a counter, and the time of each readout."""

from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, read_scan, read_scans
from tests.raw.outsider import (
    GOLDEN,
    NZ,
    Readout,
    golden,
    header,
    notes,
    read,
    readouts,
    signal,
    spokes_at,
    vendor,
    warnings,
    write,
)

COUNT = 24
TR = "<sequenceParameters><TR>4</TR></sequenceParameters>"


def stack(turn=0.0, keep=lambda spoke, partition: True, count=COUNT):
    """Each readout holds its own spoke and partition in `head`, as its time in steps of 1 ms."""
    rows = []
    for spoke, partition in np.ndindex(count, NZ):
        k = spokes_at([90 + GOLDEN * spoke + turn * partition])[0]
        time = {"acquisition_time_stamp": 4 * (spoke * NZ + partition)}
        data = signal(k, 2 * np.pi * (partition - NZ // 2) / NZ)
        rows += [Readout(data, k / (2 * np.pi), spoke, partition, head=time)] * keep(spoke, partition)
    return rows


def assert_holds(scan, rows):
    """Each readout is at its own spoke and partition with its own coordinates, and all else is zero."""
    samples, expected = scan.samples[:, :], np.zeros(scan.samples.shape[:2], bool)
    spokes = [scan.spokes_of(partition).k for partition in range(len(scan.kz))]
    for row in rows:
        place = scan.kz.tolist().index(row.partition - NZ // 2), row.spoke
        expected[place] = True
        assert np.abs(samples[place] - row.data).max() < 1e-4
        assert np.abs(spokes[place[0]][row.spoke] - 2 * np.pi * row.k).max() < 1e-5
    assert not samples[~expected].any()
    assert scan.acquired is None if expected.all() else np.array_equal(scan.acquired, expected)
    np.testing.assert_array_equal(scan.spokes.k, spokes[scan.central_partition])


PATTERNS = {
    "whole": (lambda s, p: True, set()),
    "thinned": (lambda s, p: s % (1 + abs(p - 3)) == 0, set()),
    "skipped": (lambda s, p: p != 1, {"missing_partitions"}),
    "lost": (lambda s, p: (s, p) not in ((3, 3), (7, 0), (8, 0), (0, 5)), {"incomplete_stack"}),
    "stopped": (lambda s, p: s * NZ + p < COUNT * NZ - 4, {"incomplete_stack"}),
}


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("turn", [0, 1.7])
def test_every_readout_of_a_stack_is_used(tmp_path, pattern, turn):
    keep, warned = PATTERNS[pattern]
    scan = read(tmp_path, rows := stack(turn, keep))
    assert_holds(scan, rows)
    assert (scan.partition_spokes is None, warnings(scan)) == (turn == 0, warned)


@pytest.mark.parametrize("counter", ["none", "running", "afresh"])
@pytest.mark.parametrize("turn", [0, GOLDEN, 33])
def test_a_thinned_stack_keeps_its_moments_whatever_counts_its_spokes(tmp_path, counter, turn):
    rows = stack(turn, PATTERNS["thinned"][0])
    afresh = [row.spoke // (1 + abs(row.partition - 3)) for row in rows]
    numbers = {"none": [0] * len(rows), "running": range(len(rows)), "afresh": afresh}[counter]
    assert_holds(read(tmp_path, [replace(row, spoke=n) for row, n in zip(rows, numbers, strict=True)]), rows)


def test_a_rotated_stack_from_an_array_or_an_option(tmp_path):
    rows = stack(11.0)
    path = write(tmp_path / "scan.h5", [replace(row, k=None) for row in rows])
    np.save(tmp_path / "k.npy", np.reshape([row.k for row in rows], (COUNT, NZ, -1, 2)).swapaxes(0, 1))
    assert_holds(read_scan(path, trajectory=tmp_path / "k.npy"), rows)
    assert_holds(read_scan(path, angle_step="golden", partition_turn=11), rows)
    assert "partition_turn" in warnings(read(tmp_path, rows, partition_turn=11))


def test_averages_of_a_rotated_stack(tmp_path):
    rows = stack(5.0, count=8)
    twice = [replace(row, data=row.data * (a + 0.5), idx={"average": a}) for a in (0, 1) for row in rows]
    assert_holds(read(tmp_path, twice), rows)


def test_a_column_of_kz_with_every_second_partition_skipped(tmp_path):
    rows = stack(keep=lambda s, p: p % 2, count=8)
    with_kz = [replace(row, k=np.c_[row.k, np.full(len(row.k), row.partition / NZ - 0.5)]) for row in rows]
    scan = read(tmp_path, with_kz)
    assert (scan.kz.tolist(), scan.z_period) == ([-2, 0, 2], NZ)


@pytest.mark.parametrize(
    ("counter", "turn", "stored"),
    [("repetition", 0, True), ("phase", 9, True), ("set", 0, False), ("contrast", 9, False)],
)
def test_frames_from_a_counter_are_one_long_scan(tmp_path, counter, turn, stored):
    rows, starts = stack(turn, count=40), np.array([0, 17, 30])
    frames = np.searchsorted(starts, np.arange(40), side="right") - 1
    counted = [
        replace(r, k=r.k if stored else None, spoke=r.spoke - starts[frames[r.spoke]], idx={counter: frames[r.spoke]})
        for r in rows
    ]
    options = {} if stored else {"angle_step": "golden", "partition_turn": turn}
    (scan,) = read_scans(write(tmp_path / "scan.h5", counted), frames_from=counter, **options)
    assert_holds(scan, rows)
    assert (scan.frames.tolist(), scan.counters, warnings(scan)) == (frames.tolist(), {}, set())


def test_frames_with_the_same_spokes_stay_apart_in_each_echo(tmp_path):
    flat = readouts(golden(count=9), nz=1)
    rows = [replace(r, data=r.data * n, idx={"phase": n, "contrast": e}) for n in (1, 2) for r in flat for e in (0, 1)]
    path = write(tmp_path / "scan.h5", rows, header(1))
    one, other = read_scans(path, frames_from="phase")
    np.testing.assert_allclose(other.samples[:, 9:], 2 * other.samples[:, :9])
    assert (other.counters, other.reference, one.reference) == ({"contrast": 1}, one, None)
    with pytest.raises(GalereconError, match=r"one value of idx\.set\. It counts in idx\.contrast and idx\.phase"):
        read_scans(path, frames_from="set")


def stamped(rows, stamp):
    return [replace(row, head={"acquisition_time_stamp": int(stamp(n))}) for n, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("stamp", "more"),
    [
        (lambda n: 0, TR),
        (lambda n: 7 * n, TR),
        (lambda n: 500 + 1.6 * n, TR),
        (lambda n: (34_560_000 - 30 + 1.6 * n) % 34_560_000, vendor("SIEMENS")),
        (lambda n: (86_400_000 - 99 + 4 * n) % 86_400_000, TR),
        (lambda n: (2**32 - 99_000 + 4000 * n) % 2**32, TR),
        (lambda n: 1_700_000_000 + n // 20, TR + vendor("GE MEDICAL SYSTEMS")),
    ],
    ids=["none", "no unit", "2.5 ms", "Siemens at midnight", "ms at midnight", "overflow", "of the conversion"],
)
def test_the_time_of_each_readout(tmp_path, stamp, more):
    scan = read(tmp_path, stamped(rows := stack(count=10), stamp), header(more=more), fft_sign="minus")
    assert_holds(scan, rows)
    np.testing.assert_allclose(scan.seconds, 4e-3 * np.arange(10 * NZ).reshape(10, NZ).T, atol=2.6e-3)
    assert scan.spoke_seconds == pytest.approx(4e-3 * NZ, rel=0.02)


def test_stamps_keep_a_pause_and_need_a_unit(tmp_path):
    rows = stamped(stack(count=10), lambda n: 4 * n + 2000 * (n >= 5 * NZ))
    scan = read(tmp_path, rows, header(more=TR))
    assert (notes(scan)["time_stamps"].value, scan.seconds[0, 5]) == (1e-3, pytest.approx(2 + 5 * NZ * 4e-3))
    assert scan.spoke_seconds == pytest.approx(4e-3 * NZ)
    assert read(tmp_path, rows).seconds is None


def test_short_repetitions_show_their_step_together(tmp_path):
    k = golden(count=52)
    rows = [replace(r, spoke=r.spoke % 13, idx={"repetition": r.spoke // 13}) for r in readouts(k, 1, None)]
    scan = read(tmp_path, rows, header(1), angle_step="auto", frames_from="repetition")
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-9)
