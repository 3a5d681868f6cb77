import numpy as np
import pytest

from galerecon import Gale, GalereconError, Spokes
from tests.raw.outsider import (
    FOV,
    NZ,
    SAMPLES,
    SPOKES,
    THICKNESS,
    N,
    error,
    golden,
    header,
    notes,
    read,
    readouts,
    spokes_at,
    warnings,
)

TURN = 2 * np.pi
UNITS = {
    "half": 1 / TURN,
    "matrix": N / TURN,
    "radians": 1,
    "per-metre": 1000 * N / FOV / TURN,
    "samples": SAMPLES / TURN,
    "one": 2 / TURN,
    "per-mm": N / FOV / TURN,
    "radians-per-metre": 1000 * N / FOV,
}


def read_flat(folder, k, **options):
    return read(folder, readouts(k, nz=1), header(1), **options)


@pytest.mark.parametrize("sampling", ["linogram", "polar"])
@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_is_inferred_and_the_structure_restored(tmp_path, sampling, unit):
    k = golden(sampling)
    scan = read(tmp_path, readouts(k, nz=1, unit=UNITS[unit]), header(1))
    assert (notes(scan)["coordinate_unit"].value, warnings(scan)) == (unit, set())
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-6)
    assert scan.spokes.bend.max() < 1e-13
    assert Gale(scan.spokes, (N, N), 1e-12, np.complex128).path == sampling


@pytest.mark.parametrize(("share", "unit"), [(1, "half"), (0.5, "matrix"), (0.5, "per-metre")])
def test_a_readout_shorter_than_the_matrix(tmp_path, share, unit):
    k = spokes_at(np.arange(30) * 6, samples=N // 2) * share
    scan = read(tmp_path, readouts(k, 1, UNITS[unit]), header(1, encoded=((N, N, 1), (FOV, FOV, 4))))
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-6)


def test_a_doubtful_unit_is_a_warning_and_an_option_settles_it(tmp_path):
    k = golden() * 0.4
    assert "coordinate_unit" in warnings(read_flat(tmp_path, k))
    np.testing.assert_allclose(read_flat(tmp_path, k, coordinate_unit="half").spokes.k, k, atol=1e-6)
    scan = read_flat(tmp_path, golden() * 1e6)
    assert "coordinate_unit" in warnings(scan)
    np.testing.assert_allclose(scan.spokes.k, golden(), atol=1e-5)


@pytest.mark.parametrize(
    "spokes",
    [
        Spokes.golden_linogram(SPOKES, SAMPLES),
        Spokes.uniform_linogram(64, SAMPLES),
        Spokes.linogram(np.arange(0, 180, 5), SAMPLES, 32).delayed(0.8, -0.45),
        Spokes(golden("linogram") * np.where(np.arange(SPOKES) % 2, -1, 1)[:, None, None]).delayed(0.3, 0.7),
    ],
    ids=["golden", "uniform", "delayed", "opposed"],
)
def test_every_linogram_takes_the_linogram_path_where_it_is(tmp_path, spokes):
    scan = read_flat(tmp_path, spokes.k)
    np.testing.assert_allclose(scan.spokes.k, spokes.k, atol=1e-6)
    assert Gale(scan.spokes, (N, N), 1e-12, np.complex128).path == "linogram"


def test_measured_coordinates_are_kept(tmp_path):
    k = golden("linogram") + np.random.default_rng(0).normal(0, 0.01 * TURN / SAMPLES, (SPOKES, SAMPLES, 2))
    np.testing.assert_allclose(read_flat(tmp_path, k).spokes.k, k, atol=1e-6)


@pytest.mark.parametrize(
    ("column", "meaning"),
    [
        (lambda row: np.full(SAMPLES, (row.partition - NZ // 2) / NZ), "kz"),
        (lambda row: np.full(SAMPLES, row.partition), "kz"),
        (lambda row: np.full(SAMPLES, (row.partition - NZ / 2 + 0.5) / THICKNESS), "kz"),
        (lambda row: np.hypot(*row.k.T), "unused"),
        (lambda row: np.ones(SAMPLES), "unused"),
        (lambda row: np.zeros(SAMPLES), None),
    ],
)
def test_a_third_column(tmp_path, column, meaning):
    rows = readouts()
    for row in rows:
        row.k = np.c_[row.k, column(row)]
        row.partition *= meaning != "kz"  # the column then has to do without the counter
    scan = read(tmp_path, rows)
    assert getattr(notes(scan).get("third_column"), "value", None) == meaning
    assert error(scan) < 0.02


T = np.linspace(-0.5, 0.5, SAMPLES)
LINES = np.stack(np.meshgrid(T, np.linspace(-0.5, 0.5, 32)), axis=-1)
ARM = (T + 0.5) / 2 * np.exp(2j * np.pi * (3 * T + np.arange(8)[:, None] / 8))


@pytest.mark.parametrize(
    ("k", "words"),
    [
        (LINES, "a Cartesian scan"),
        (LINES * np.where(np.arange(32) % 2, -1, 1)[:, None, None] ** [1, 0], "an EPI scan"),
        (np.stack([ARM.real, ARM.imag], axis=-1), "a spiral scan"),
        (np.concatenate([LINES, LINES[..., ::-1]]), "PROPELLER"),
        (spokes_at([30] * 8), "one line"),
        (np.where(np.arange(SPOKES)[:, None, None] == 7, np.nan, golden()), "NaN"),
        (np.where(np.arange(SPOKES)[:, None, None] == 7, 0, golden()), "stay at one point"),
    ],
)
def test_other_scans_are_refused_by_name(tmp_path, k, words):
    rows = readouts(golden(count=len(k)), nz=1)
    for row, line in zip(rows, k, strict=True):
        row.k = line
    with pytest.raises(GalereconError, match=words):
        read(tmp_path, rows, header(1))


def test_coordinates_of_zero_count_as_none(tmp_path):
    rows = readouts(nz=1, unit=1e-60)
    with pytest.raises(GalereconError, match=r"stores no coordinates.*--trajectory.*--sampling"):
        read(tmp_path, rows, header(1))


def test_a_missing_wedge_is_a_warning(tmp_path):
    assert warnings(read_flat(tmp_path, spokes_at(np.arange(40) * 3))) == {"missing_wedge"}


@pytest.mark.parametrize("cut", [20, 32])
@pytest.mark.parametrize("stored", [True, False])
def test_an_asymmetric_echo_keeps_its_scale(tmp_path, cut, stored):
    k = golden(count=144, step=137.5)[:, cut:]
    rows = readouts(k, nz=1, unit=N / TURN if stored else None, head={"center_sample": SAMPLES // 2 - cut})
    scan = read(
        tmp_path, rows, header(1, encoded=((N, N, 1), (FOV, FOV, 4))), **{} if stored else {"angle_step": 137.5}
    )
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-5)
