import h5py
import numpy as np
import pytest

from galerecon import Gale, GalereconError, Scan, Spokes
from tests.raw.outsider import NZ, N, error, golden, signal, truth, warnings
from tests.raw.test_arrays import FLAT, ROTATED, STACK, TURNED, K, with_kz


@pytest.mark.parametrize(("samples", "k"), [(STACK, K), (STACK, with_kz(K)), (ROTATED, TURNED), (FLAT[None], K)])
def test_the_image_is_the_blobs(samples, k):
    scan = Scan.from_arrays(samples, k, matrix=N, fov=240)
    assert (scan.geometry.spacing, warnings(scan)) == ((7.5, 7.5, 7.5), set())
    assert (scan.partition_spokes is None) == (k is not TURNED)
    assert error(scan, truth(len(samples))) < 0.02


def test_kz_places_the_partitions():
    scan = Scan.from_arrays(STACK[[4, 1, 3]], with_kz(K)[[4, 1, 3]])
    assert (list(scan.kz), scan.z_period) == ([1, -2, 0], NZ)


def test_the_grid():
    assert Scan.from_arrays(STACK, K).geometry.shape == (NZ, 2 * N, 2 * N)
    geometry = Scan.from_arrays(STACK, K, matrix=(4, 20, 30), fov=(12, 100, 150)).geometry
    assert (geometry.shape, geometry.spacing) == ((4, 20, 30), (3, 5, 5))
    scan = Scan.from_arrays(np.ones((1, 40, 1, 16)), Spokes.golden_means(40, 16).k)
    assert (scan.is_spherical, scan.geometry.shape, scan.z_period) == (True, (16, 16, 16), 1)


def test_rounded_coordinates_keep_the_linogram_path():
    k = golden("linogram")
    scan = Scan.from_arrays([[signal(line) for line in k]], k.astype(np.float32), matrix=N)
    assert Gale(scan.spokes, (N, N), 1e-12, np.complex128).path == "linogram"


def test_samples_on_disk_stay_there(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = STACK
        scan = Scan.from_arrays(file["y"], K)
        file["y"][2] = 0
        assert scan.samples[1:3, :].any(axis=(1, 2, 3)).tolist() == [True, False]


def test_another_unit_is_warned_of():
    assert warnings(Scan.from_arrays(STACK, K / (2 * np.pi))) == {"coordinate_unit"}


@pytest.mark.parametrize(
    ("samples", "k", "options", "words"),
    [
        (STACK.swapaxes(1, 2), K, {}, r"need real k of \(2, 64, 2\)"),
        (STACK, K @ [1, 1j], {}, "need real k"),
        (STACK, TURNED[:3], {}, "need real k"),
        (FLAT[0], K, {}, r"\(partition, spoke, coil, sample\)"),
        ("scan.h5", K, {}, "array of numbers"),
        (STACK * np.nan, K, {}, "NaN"),
        (STACK, K * np.nan, {}, "NaN"),
        (STACK, K * 0, {}, "not"),
        (STACK, K * N / (2 * np.pi), {}, "not in radians per pixel"),
        (STACK, K + np.sin(9 * K[..., ::-1]), {}, "not spokes"),
        (STACK, with_kz(K) * [1, 1, 5], {}, "radians per slice"),
        (STACK, K, {"matrix": 10.5}, "matrix cannot be"),
        (STACK, K, {"matrix": (7, 32, 32)}, "6 slices"),
        (STACK, K, {"fov": "wide"}, "fov cannot be"),
    ],
)
def test_refusals(samples, k, options, words):
    with pytest.raises(GalereconError, match=words):
        Scan.from_arrays(samples, k, **options)
