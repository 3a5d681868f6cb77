from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, read_scan, read_scans
from tests.arrays import writers
from tests.raw.outsider import NZ, SAMPLES, SPOKES, N, Readout, doubts, golden, header, read, readouts, warnings, write

K = golden()
KZ = np.broadcast_to((np.arange(NZ) - NZ // 2)[:, None, None, None], (NZ, *K.shape[:2], 1))
STACK = np.concatenate([np.broadcast_to(K, (NZ, *K.shape)), KZ], axis=-1)
SHAPES = {
    "spoke, sample, 2": K,
    "float32, +-0.5": (K / (2 * np.pi)).astype(np.float32),
    "sample, spoke, 2": K.swapaxes(0, 1),
    "2, spoke, sample": np.moveaxis(K, -1, 0),
    "BART": (np.dstack([K, 0 * K[..., 0]]).T * N / (2 * np.pi)).astype(np.complex64)[..., None, None],
    "complex": K @ [1, 1j],
    "complex, transposed": (K @ [1, 1j]).T,
    "flat": K.reshape(-1, 2),
    "flat, transposed": K.reshape(-1, 2).T,
    "partition, spoke, sample, 3": STACK,
    "spoke, partition, sample, 3": STACK.swapaxes(0, 1),
    "readout, sample, 3": STACK.swapaxes(0, 1).reshape(-1, SAMPLES, 3),
    "readout by partition, sample, 3": STACK.reshape(-1, SAMPLES, 3),
    "with the noise scan": np.concatenate([0 * K[:1], K.repeat(NZ, axis=0)]),
    "big-endian": K.astype(">f8"),
}


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    rows = [Readout(np.ones((2, SAMPLES)), None, flags=(19,)), *readouts(unit=None)]
    return write(tmp_path_factory.mktemp("bare") / "scan.h5", rows)


def saved(folder, array):
    np.save(folder / "k.npy", array)
    return folder / "k.npy"


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(tmp_path, bare, shape):
    scan = read_scan(bare, trajectory=saved(tmp_path, SHAPES[shape]))
    np.testing.assert_allclose(scan.spokes.k, K, atol=1e-6)
    np.testing.assert_array_equal(scan.samples[:, :], read_scan(bare, angle_step="golden").samples[:, :])
    assert not warnings(scan)


@pytest.mark.parametrize("transposed", [False, True])
def test_as_many_spokes_as_samples(tmp_path, transposed):
    k = golden(count=SAMPLES, step=180 / SAMPLES)
    path = saved(tmp_path, k.swapaxes(0, 1) if transposed else k)
    np.testing.assert_allclose(read(tmp_path, readouts(k, 1, None), header(1), trajectory=path).spokes.k, k, atol=1e-9)


@pytest.mark.parametrize("counts_discards", [False, True])
def test_discards(tmp_path, counts_discards):
    rows = [
        replace(row, data=np.pad(row.data, ((0, 0), (3, 0))), head={"discard_pre": 3}) for row in readouts(K, 1, None)
    ]
    path = saved(tmp_path, np.pad(K, ((0, 0), (3 * counts_discards, 0), (0, 0))))
    np.testing.assert_allclose(read(tmp_path, rows, header(1), trajectory=path).spokes.k, K, atol=1e-9)


def test_the_spoke_counter_picks_the_line(tmp_path):
    rows = readouts(K, 1, None)[::-1]
    np.testing.assert_allclose(read(tmp_path, rows, header(1), trajectory=saved(tmp_path, K)).spokes.k, K, atol=1e-9)


def test_too_many_spokes_and_wrong_ones_are_warnings(tmp_path, bare):
    assert warnings(read_scan(bare, trajectory=saved(tmp_path, golden(count=80)))) == {"unused_spokes"}
    assert doubts(read_scan(bare, trajectory=saved(tmp_path, golden(step=180 / len(K))))) & {
        "wrong_coordinates",
        "better_angle_step",
    }


@pytest.mark.parametrize("array", [K[:40], K[:, :50], np.arange(55.0), np.array(1.0)])
def test_a_shape_that_does_not_fit_names_the_one_that_would(tmp_path, bare, array):
    with pytest.raises(GalereconError, match=r"shape \(55, 64, 2\)"):
        read_scan(bare, trajectory=saved(tmp_path, array))


def test_files_that_hold_no_coordinates(tmp_path, bare):
    (tmp_path / "short.npy").write_bytes(saved(tmp_path, K).read_bytes()[:999])
    (tmp_path / "k.txt").write_text("0 1\n")
    np.save(tmp_path / "none.npy", np.zeros((0, SAMPLES, 2)))
    saved(tmp_path, np.array([{"k": 1}]))
    cases = {"short.npy": "truncated", "k.npy": "not an array of numbers", "k.txt": "neither", "no.npy": "not exist"}
    for name, words in (cases | {"none.npy": "is empty"}).items():
        with pytest.raises(GalereconError, match=words):
            read_scan(bare, trajectory=tmp_path / name)


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "a.npz", "t.cfl"])
def test_other_formats(tmp_path, bare, name):
    others = {} if name == "t.cfl" else {"w": np.abs(K @ [1, 1j]).T, "fewer": K[:9]}
    scan = read_scan(bare, trajectory=writers.saved(tmp_path, name, k=SHAPES["BART"], **others))
    np.testing.assert_allclose(scan.spokes.k, K, atol=1e-6)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 0, 2, 3), (3, 2, 1, 0)])
def test_each_repetition_has_its_own_lines(tmp_path, order):
    k = golden(count=2 * SPOKES).reshape(2, *K.shape)
    rows = [row for n in (0, 1) for row in readouts(k[n], 1, None, idx={"repetition": n})]
    scans = read_scans(write(tmp_path / "scan.h5", rows, header(1)), trajectory=saved(tmp_path, k.transpose(order)))
    np.testing.assert_allclose([scan.spokes.k for scan in scans], k, atol=1e-9)
