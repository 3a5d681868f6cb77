"""3-D radial files."""

import json
from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, read_scan
from tests.raw.outsider import Readout, header, notes, read, warnings, write

COUNT = 120
DIRECTIONS = np.random.default_rng(0).normal(size=(COUNT, 1, 3))
WHOLE, OUTWARDS = np.arange(-16, 16)[:, None] / 32, np.arange(17)[:, None] / 32
SPHERES = DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=2, keepdims=True)
CUBES = DIRECTIONS / np.abs(DIRECTIONS).max(axis=2, keepdims=True)
CUBE = (16, 16, 16), (240, 240, 240)


def rows_at(k, unit=1):
    """`k` is in cycles per pixel."""
    data = np.exp(-60 * (k**2).sum(axis=2) - 2j * np.pi * k @ [2, -1, 3])
    return [Readout(data[n, None], k[n] * unit, n) for n in range(len(k))]


def header_of(matrix, fov):
    return header(encoded=((2 * matrix[0], *matrix[1:]), (2 * fov[0], *fov[1:])), recon=(matrix, fov))


@pytest.mark.parametrize("unit", ["half", "matrix", "per-metre"])
@pytest.mark.parametrize(
    ("k", "grid"),
    [
        (WHOLE * SPHERES, CUBE),
        (OUTWARDS * SPHERES, CUBE),
        (WHOLE * CUBES, ((16, 12, 10), (240, 180, 150))),
        (OUTWARDS * CUBES, ((16, 16, 8), (240, 240, 200))),
    ],
    ids=range(4),
)
def test_spokes_in_three_dimensions(tmp_path, k, grid, unit):
    matrix, fov = np.array(grid)
    factor = {"half": 1, "matrix": matrix, "per-metre": 1000 * matrix / fov}[unit]
    scan = read(tmp_path, rows_at(k, factor), header_of(*grid))
    np.testing.assert_allclose(scan.spokes.k, 2 * np.pi * k, atol=1e-5)
    assert (scan.is_spherical, scan.kz.tolist(), scan.z_period, warnings(scan)) == (True, [0], 1, set())
    assert (scan.geometry.shape, scan.geometry.spacing) == (grid[0][::-1], pytest.approx((fov / matrix)[::-1]))
    assert notes(scan)["coordinate_unit"].value == unit


def test_interleaves_in_the_second_counter_are_no_partitions(tmp_path):
    rows = [replace(row, spoke=row.spoke % 12, partition=row.spoke // 12) for row in rows_at(WHOLE * SPHERES)]
    np.save(tmp_path / "k.npy", WHOLE * SPHERES)
    path = write(tmp_path / "bare.h5", [replace(row, k=None) for row in rows], header_of(*CUBE))
    for scan in (read(tmp_path, rows, header_of(*CUBE)), read_scan(path, trajectory=tmp_path / "k.npy")):
        np.testing.assert_allclose(scan.spokes.k, 2 * np.pi * WHOLE * SPHERES, atol=1e-5)
        np.testing.assert_allclose(scan.samples[:, :][0], [row.data for row in rows], atol=1e-6)


@pytest.mark.parametrize(("depth", "warned"), [(240, False), (5, True)])
def test_a_header_of_one_slice_gives_a_cube(tmp_path, depth, warned):
    scan = read(tmp_path, rows_at(WHOLE * SPHERES), header_of((16, 16, 1), (240, 240, depth)))
    assert (scan.geometry.shape, scan.geometry.spacing, bool(warnings(scan))) == ((16,) * 3, (15,) * 3, warned)
    np.testing.assert_allclose(scan.spokes.k, 2 * np.pi * WHOLE * SPHERES, atol=1e-5)


def test_slices_that_interpolate(tmp_path):
    xml = header(encoded=((32, 16, 8), (480, 240, 240)), recon=CUBE)
    scan = read(tmp_path, rows_at(WHOLE * SPHERES), xml)
    np.testing.assert_allclose(scan.spokes.k, 2 * np.pi * WHOLE * SPHERES * [1, 1, 0.5], atol=1e-5)


@pytest.mark.parametrize("name", ["sampling", "angle_step", "first_angle", "partition_turn", "centre_sample"])
def test_options_of_built_spokes_are_refused_by_name(tmp_path, name):
    with pytest.raises(GalereconError, match=f"--{name.replace('_', '-')} does not apply to a 3-D") as refusal:
        read(tmp_path, rows_at(WHOLE * SPHERES), header_of(*CUBE), **{name: "polar" if name == "sampling" else 7})
    assert refusal.value.exit_code == 2


def test_cones_and_a_tilted_plane_are_refused_by_name(tmp_path):
    winding = (SPHERES[..., 0] + 1j * SPHERES[..., 1]) * np.exp(30j * OUTWARDS.T)
    cones = OUTWARDS * np.stack(np.broadcast_arrays(winding.real, winding.imag, SPHERES[..., 2]), axis=-1)
    for k, words in ((cones, "such as cones"), (WHOLE * SPHERES[..., [0, 1, 1]], "lie in one plane")):
        with pytest.raises(GalereconError, match=words):
            read(tmp_path, rows_at(k), header_of(*CUBE))


def test_a_missing_cap_is_a_warning(tmp_path):
    belt = np.random.default_rng(1).normal(size=(900, 1, 3))
    belt /= np.linalg.norm(belt, axis=2, keepdims=True)
    scan = read(tmp_path, rows_at(WHOLE * belt[np.abs(belt[:, 0, 2]) < 0.7]), header_of(*CUBE))
    assert warnings(scan) == {"missing_wedge"}


def test_info(galerecon, tmp_path):
    path = write(tmp_path / "scan.h5", rows_at(WHOLE * CUBES), header_of(*CUBE))
    outcome = galerecon("info", path, "--plot", tmp_path / "spokes.png")
    assert f"{COUNT} linogram spokes, in three dimensions" in outcome.out
    assert (tmp_path / "spokes.png").stat().st_size > 20_000
    assert json.loads(galerecon("info", path, "--json").out)["series"][0]["shape"] == [16, 16, 16]
