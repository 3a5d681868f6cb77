"""Counters, tables and measurements as converters write them."""

from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, read_scan, read_scans
from tests.raw.outsider import (
    FOV,
    NZ,
    SAMPLES,
    THICKNESS,
    N,
    Readout,
    error,
    golden,
    header,
    notes,
    read,
    readouts,
    signal,
    truth,
    vendor,
    warnings,
    write,
    write_stream,
)
from tests.raw.siemens import block, blocks, write_twix

K = golden(count=21)
BARE = readouts(K, nz=1, unit=None)
GE = vendor("GE MEDICAL SYSTEMS")


def limits(least, most):
    step = f"<kspace_encoding_step_1><minimum>{least}</minimum><maximum>{most}</maximum></kspace_encoding_step_1>"
    return f"<encodingLimits>{step}</encodingLimits>"


def dummies(count):
    return [replace(row, flags=(27,)) for row in BARE[:count]] + BARE[count:]


FROM_ONE = [replace(row, spoke=row.spoke + 1) for row in BARE]


@pytest.mark.parametrize(
    ("rows", "stated", "first", "warned"),
    [
        (dummies(1), "", 1, False),
        (dummies(1), limits(1, 20), 1, False),
        (dummies(3), "", 3, False),
        (BARE[1:], limits(0, 20), 1, True),
        (BARE[2:], limits(0, 20), 2, False),
        (BARE[4:], "", 4, True),
        (FROM_ONE, limits(1, 21), 0, False),
        ([Readout(np.ones((2, SAMPLES)), None, flags=(19,)), *FROM_ONE], limits(0, 20), 0, False),
        (FROM_ONE, "", 0, True),
        ([replace(row, spoke=0) for row in dummies(1)[:1] + BARE], "", 0, True),
    ],
)
def test_a_spoke_counter_that_starts_late(tmp_path, rows, stated, first, warned):
    scan = read(tmp_path, rows, header(1, limits=stated), angle_step="golden")
    np.testing.assert_allclose(scan.spokes.k, K[first:], atol=1e-9)
    assert ("first_spoke" in warnings(scan)) == warned


def ge_header(slices, maker=GE):
    spaces = {"encoded": ((2 * N, 55, slices), (FOV, FOV, THICKNESS)), "recon": ((N, N, slices), (FOV, FOV, 0))}
    return header(label="cartesian", more=maker, **spaces)


def in_slices(rows, step=THICKNESS):
    def moved(row):
        position = (0, 0, 10 + step * (row.partition - NZ // 2))
        return replace(row, partition=0, idx={"slice": row.partition}, head={"position": position})

    return sorted(map(moved, rows), key=lambda row: row.idx["slice"])


@pytest.mark.parametrize(("step", "maker"), [(THICKNESS, GE), (-THICKNESS, GE), (0, GE), (THICKNESS, "")])
def test_partitions_that_are_counted_as_slices(tmp_path, step, maker):
    (scan,) = read_scans(write(tmp_path / "scan.h5", in_slices(readouts(K), step), ge_header(NZ, maker)))
    geometry = scan.geometry
    assert (geometry.shape, geometry.spacing[0], scan.kz.tolist()) == ((NZ, N, N), THICKNESS, list(range(-3, 3)))
    assert (geometry.position, geometry.slice, warnings(scan)) == ((0, 0, 10), (0, 0, np.sign(step) or 1), set())


def test_converters_may_negate_odd_spokes(tmp_path):
    rows = [replace(row, data=row.data * (-1) ** row.spoke) for row in readouts()]
    assert error(read(tmp_path, rows, header(more=vendor("PHILIPS")))) < 0.02
    assert error(read(tmp_path, in_slices(rows), ge_header(NZ)), truth()) < 0.02


@pytest.mark.parametrize("promised", [NZ, 1])
def test_slices_stay_slices(tmp_path, promised):
    heights = np.sqrt(1 - np.linspace(-0.9, 0.9, NZ) ** 2)
    rows = [Readout(h * signal(k), k / (2 * np.pi), s, p) for p, h in enumerate(heights) for s, k in enumerate(K)]
    path = write(tmp_path / "scan.h5", in_slices(rows), ge_header(promised))
    scans = read_scans(path)
    assert [(scan.geometry.spacing[0], warnings(scan)) for scan in scans] == [(THICKNESS, set())] * NZ
    assert len(read_scans(path, slice_counter="partitions")) == 1
    with pytest.raises(GalereconError, match="--slice-counter"):
        read(tmp_path, readouts(K), slice_counter="partitions")


def test_a_table_move_is_added_to_the_position(tmp_path):
    move = "<relativeTablePosition><x>0</x><y>2.5</y><z>-150</z></relativeTablePosition>"
    rows = readouts(K, nz=1, head={"position": (1, 2, 3), "patient_table_position": (0, 0, -900)})
    scan = read(tmp_path, rows, header(1, more=f"<measurementInformation>{move}</measurementInformation>"))
    assert scan.geometry.position == (1, 4.5, -147)


def test_a_table_move_in_twix(tmp_path):
    path = write_twix(tmp_path / "meas.dat", blocks(readouts(K, unit=None)))
    stated = b"sRXSPEC.alDwellTime[0] = 2500"
    path.write_bytes(path.read_bytes().replace(stated, b"lScanRegionPosTra = -150.0".rjust(len(stated))))
    assert read_scan(path, angle_step="golden").geometry.position == (0, 0, -150)


LINES = np.stack(np.meshgrid(K[0, :, 1], np.linspace(-np.pi, np.pi, 32, endpoint=False)), axis=-1)
ADJUSTMENT = [Readout(np.full((2, 40), 3.0), None, flags=(19,))] + [
    Readout(signal(line), None, n) for n, line in enumerate(LINES)
]
CARTESIAN = header(1, label="cartesian")


@pytest.mark.parametrize("names", [("dataset_1", "dataset_2"), ("dataset_10", "dataset_9"), ("dataset", "scan")])
def test_the_radial_group_is_read_with_the_adjustments_noise(tmp_path, names):
    path = write(write(tmp_path / "scan.h5", ADJUSTMENT, CARTESIAN, names[0]), BARE, CARTESIAN, names[1])
    scan = read_scan(path, angle_step="golden")
    assert (scan.spokes.shape[0], scan.noise.shape, warnings(scan)) == (len(K), (2, 40), set())
    assert repr(names[1]) in notes(scan)["group"].message


def test_a_larger_adjustment_that_is_labelled_radial_too(tmp_path):
    path = write(write(tmp_path / "scan.h5", ADJUSTMENT, header(1), "b"), BARE, header(1), "a")
    assert read_scan(path, angle_step="golden").spokes.shape[0] == len(K)


def test_streams_that_follow_each_other(tmp_path):
    parts = [write_stream(tmp_path / "part", rows, CARTESIAN).read_bytes() for rows in (ADJUSTMENT, BARE, ADJUSTMENT)]
    (path := tmp_path / "scan.mrd").write_bytes(b"".join(parts) + bytes(7))
    scan = read_scan(path, angle_step="golden")
    assert (scan.spokes.shape[0], notes(scan)["group"].value, scan.noise.shape) == (len(K), 2, (2, 40))


def test_measurements_in_twix(tmp_path):
    adjustment = [block(ADJUSTMENT[0].data, "NOISEADJSCAN"), *blocks(ADJUSTMENT[1:])]
    path = write_twix(tmp_path / "meas.dat", adjustment, blocks(BARE[:12]), blocks(BARE), blocks(ADJUSTMENT[1:]))
    scan = read_scan(path, angle_step="golden")
    assert (scan.spokes.shape[0], scan.noise.shape, "group" in warnings(scan)) == (len(K), (2, 40), True)
    assert read_scan(path, angle_step="golden", group="2").spokes.shape[0] == 12
    with pytest.raises(GalereconError, match="measurements are '1', '2', '3', '4'"):
        read_scan(path, group="5")
