"""Headers that disagree with the coordinates or with themselves. The truth is in cycles per mm."""

from dataclasses import replace

import numpy as np
import pytest

from galerecon import read_scans
from tests.raw.outsider import (
    FOV,
    GOLDEN,
    NZ,
    THICKNESS,
    N,
    Readout,
    header,
    notes,
    read,
    readouts,
    spokes_at,
    vendor,
    warnings,
    write,
)

SPOKES, DEPTH = 21, NZ * THICKNESS
SIEMENS = vendor("SIEMENS")


def true_k(samples, readout_mm=2 * FOV):
    return spokes_at(90 + GOLDEN * np.arange(SPOKES), samples=samples) * samples / (2 * np.pi * readout_mm)


def rows_at(k, unit, **changes):
    """Of a blob that fills the image, off its centre. They store `k * unit`, or nothing."""
    data = np.exp(-2 * (np.pi * 45) ** 2 * (k**2).sum(axis=2) - 2j * np.pi * k @ [20, -10])
    centre = {"center_sample": int(np.linalg.norm(k[0], axis=1).argmin())} | changes.pop("head", {})
    return [
        Readout(data[n, None], None if unit is None else k[n] * unit, n, head=centre, **changes) for n in range(SPOKES)
    ]


def per_mm(scan):
    return scan.spokes.k / (2 * np.pi * np.array(scan.geometry.spacing[:0:-1]))


def flat(encoded, encoded_fov, recon, recon_fov=(FOV, FOV), **more):
    return header(1, encoded=((*encoded, 1), (*encoded_fov, 5)), recon=((*recon, 1), (*recon_fov, 5)), **more)


HEADER = flat((64, 32), (2 * FOV, FOV), (32, 32))
HEADERS = {  # the samples of a readout, their field of view, and the header
    "nearly full": (62, 2 * FOV, flat((62, 31), (2 * FOV, FOV), (32, 32))),
    "a little finer": (66, 2 * FOV, flat((66, 33), (2 * FOV, FOV), (32, 32))),
    "nearly twofold": (62, 465, flat((62, 32), (465, FOV), (32, 32))),
    "interpolated": (64, 2 * FOV, flat((64, 32), (FOV, FOV), (64, 64))),
    "interpolated by half": (64, 2 * FOV, flat((48, 32), (FOV, FOV), (48, 48))),
    "nearly full, no oversampling stated": (60, 2 * FOV, flat((60, 30), (FOV, FOV), (32, 32))),
    "a coarser image": (64, 2 * FOV, flat((32, 32), (FOV, FOV), (24, 24))),
    "no oversampling, a coarser image": (48, FOV, flat((48, 48), (FOV, FOV), (32, 32))),
    "pixels that are not square": (64, 2 * FOV, flat((64, 32), (2 * FOV, FOV), (32, 24))),
    "a low phase resolution": (64, 2 * FOV, flat((32, 20), (FOV, FOV), (32, 32))),
    "Philips": (48, 2 * FOV, flat((96, 48), (2 * FOV, FOV), (48, 48), more=vendor("PHILIPS"))),
    "one space in metres": (62, 2 * FOV, flat((62, 31), (0.48, 0.24), (32, 32))),
}


@pytest.mark.parametrize("unit", ["built", "half", "matrix", "per-metre"])
@pytest.mark.parametrize("name", HEADERS)
def test_the_spokes_get_their_true_scale(tmp_path, name, unit):
    samples, readout_mm, xml = HEADERS[name]
    k, factor = true_k(samples, readout_mm), {"half": readout_mm / samples, "matrix": FOV, "per-metre": 1000}.get(unit)
    scan = read(tmp_path, rows_at(k, factor), xml, **{} if factor else {"angle_step": "golden"})
    np.testing.assert_allclose(per_mm(scan), k, atol=1e-7)
    assert not warnings(scan)


def test_coordinates_may_be_scaled_to_the_image_and_not_to_what_was_acquired(tmp_path):
    scan = read(tmp_path, rows_at(true_k(62), FOV / N), HEADERS["nearly full"][2])
    np.testing.assert_allclose(per_mm(scan), true_k(62), atol=1e-7)


@pytest.mark.parametrize("readout_mm", [2 * FOV, FOV])
@pytest.mark.parametrize("stored", [True, False])
def test_siemens_oversamples_unless_the_data_show_otherwise(tmp_path, readout_mm, stored):
    k, xml = true_k(64, readout_mm), flat((64, 64), (FOV, FOV), (64, 64), more=SIEMENS)
    options = {"fft_sign": "minus"} | ({} if stored else {"angle_step": "golden"})
    scan = read(tmp_path, rows_at(k, readout_mm / 64 if stored else None), xml, **options)
    np.testing.assert_allclose(per_mm(scan), k, atol=1e-7)
    assert ("assumed_oversampling" in warnings(scan)) == (readout_mm > FOV)


@pytest.mark.parametrize(
    ("samples", "readout_mm", "xml", "warning"),
    [
        (58, 2 * FOV, HEADER, "readout_mm"),
        (48, 1.5 * FOV, HEADER, "readout_mm"),
        (58, 58 / 32 * FOV, flat((58, SPOKES), (FOV, FOV), (32, 32)), "assumed_oversampling"),
        (32, FOV, HEADER, "assumed_oversampling"),
        (64, 2 * FOV, flat((64, 24), (2 * FOV, FOV), (32, 32)), "encoded_pixel"),
    ],
    ids=range(5),
)
def test_a_scale_that_nothing_proves_is_the_likeliest_and_a_warning(tmp_path, samples, readout_mm, xml, warning):
    k = true_k(samples, readout_mm)
    scan = read(tmp_path, rows_at(k, readout_mm / samples), xml)
    np.testing.assert_allclose(per_mm(scan), k, atol=1e-7)
    assert warnings(scan) == {warning}
    assert not warnings(read(tmp_path, rows_at(k, 1000), xml, coordinate_unit="per-metre"))


STACK = readouts(spokes_at(GOLDEN * np.arange(8)), unit=1000 * N / FOV / (2 * np.pi))


def slab(encoded, encoded_depth, recon, depth):
    return header(
        encoded=((2 * N, N, encoded), (2 * FOV, FOV, encoded_depth)), recon=((N, N, recon), (FOV, FOV, depth))
    )


@pytest.mark.parametrize(
    ("xml", "slices", "warned"),
    [
        (slab(NZ, DEPTH, 7, DEPTH), 7, False),
        (slab(NZ, DEPTH, 5, 21), 5, False),
        (slab(NZ, THICKNESS, NZ, DEPTH), NZ, True),
        (slab(NZ, DEPTH, NZ, THICKNESS), NZ, True),
        (slab(NZ, DEPTH, 4, DEPTH), NZ, True),
    ],
)
def test_the_slab_keeps_its_thickness(tmp_path, xml, slices, warned):
    scan = read(tmp_path, STACK, xml)
    assert scan.z_period * scan.geometry.spacing[0] == pytest.approx(DEPTH)
    assert (scan.geometry.shape[0], bool(warnings(scan))) == (slices, warned)


@pytest.mark.parametrize(("step", "depth"), [(1000 / 30, 30), (1, DEPTH), (1 / NZ, DEPTH)])
def test_a_physical_kz_overrules_the_header(tmp_path, step, depth):
    rows = [replace(row, k=np.c_[row.k, np.full(2 * N, step * (row.partition - 3))]) for row in STACK]
    scan = read(tmp_path, rows)
    assert (scan.geometry.spacing[0], "slab_mm" in notes(scan)) == (pytest.approx(depth / NZ), depth != DEPTH)


@pytest.mark.parametrize("unit", [None, FOV / N])
@pytest.mark.parametrize("part", [slice(16, None), slice(12, -12)])
def test_echoes_of_their_own_length(tmp_path, unit, part):
    echoes = true_k(64)[:, part], true_k(64)
    each = [rows_at(k, unit, idx={"contrast": n}) for n, k in enumerate(echoes, 1)]
    xml = header(1, more="<sequenceParameters><TE>1</TE><TE>3</TE></sequenceParameters>")
    path = write(tmp_path / "scan.h5", [row for pair in zip(*each, strict=True) for row in pair], xml)
    scans = read_scans(path, **{} if unit else {"angle_step": "golden"})
    assert [(scan.contrast.echo_time_ms, warnings(scan)) for scan in scans] == [(1, set()), (3, set())]
    for scan, k, rows in zip(scans, echoes, each, strict=True):
        np.testing.assert_allclose(per_mm(scan), k, atol=1e-7)
        np.testing.assert_allclose(scan.samples[:, :][0], [row.data for row in rows], atol=1e-6)


def test_echoes_in_encoding_spaces_of_their_own(tmp_path):
    rows = rows_at(true_k(64), FOV / 32) + rows_at(
        true_k(48), FOV / 24, idx={"contrast": 1}, head={"encoding_space_ref": 1}
    )
    second = flat((48, 24), (2 * FOV, FOV), (32, 32))
    xml = header(1).replace("</ismrmrdHeader>", second[second.index("<encoding>") :])
    for scan, samples in zip(read_scans(write(tmp_path / "scan.h5", rows, xml)), (64, 48), strict=True):
        np.testing.assert_allclose(per_mm(scan), true_k(samples), atol=1e-7)


@pytest.mark.parametrize("way", [1, -1])
def test_the_data_show_an_echo_that_runs_backwards(tmp_path, way):
    rows = rows_at(true_k(64), None) + rows_at(way * true_k(64), None, idx={"contrast": 1})
    scans = read_scans(write(tmp_path / "scan.h5", rows, header(1)), angle_step="golden")
    np.testing.assert_allclose(per_mm(scans[1]), way * true_k(64), atol=1e-7)
