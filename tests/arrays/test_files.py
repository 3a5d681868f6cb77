import contextlib
import pickle
import struct
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from galerecon import GalereconError
from galerecon.arrays import data_file, holds_arrays, load_array, open_arrays
from tests.arrays.writers import WRITERS, saved

NAMES = [*WRITERS, "a.npy", "a.cfl"]
ARRAY = (np.random.default_rng(0).normal(size=(5, 4, 3, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("name", NAMES)
def test_every_format_keeps_the_axes_of_its_own_language(tmp_path, name):
    path = saved(tmp_path, name, data=ARRAY)
    assert holds_arrays(path)
    np.testing.assert_array_equal(load_array(path, "it"), ARRAY)


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
@pytest.mark.parametrize("array", [np.asfortranarray(ARRAY), ARRAY.astype(">c16"), np.arange(3_000_000.0)])
def test_numpy_in_any_order_and_size(tmp_path, name, array):
    np.testing.assert_array_equal(load_array(saved(tmp_path, name, data=array), "it"), array)


@pytest.mark.parametrize("name", [name for name in WRITERS if name.endswith(".mat")])
def test_structs_and_pairs(tmp_path, name):
    scan = {"kdata_re": ARRAY.real, "kdata_im": ARRAY.imag, "deep": {"n": np.int16(7)}}
    variables = open_arrays(saved(tmp_path, name, scan=scan)).variables
    found = {variable.name: variable[...] for variable in variables}
    assert set(found) == {"scan.kdata_re", "scan.deep.n"}
    np.testing.assert_array_equal(found["scan.kdata_re"], ARRAY)
    assert found["scan.deep.n"] == 7


def test_files_that_matlab_wrote_are_read_as_scipy_reads_them():
    """SciPy ships files of several versions and both byte orders, with text, cells, objects and sparse arrays."""
    folder, compared = Path(scipy.io.matlab.__file__).parent / "tests" / "data", 0
    if not folder.is_dir():
        pytest.skip("this SciPy came without its test files")
    for path in folder.glob("test*_[67].[15]*.mat"):
        plain = {
            k: v for k, v in scipy.io.loadmat(path).items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiuc"
        }
        try:
            ours = {variable.name: variable[...] for variable in open_arrays(path).variables}
        except GalereconError as error:
            ours = {} if "not an array of numbers" in str(error) else None
        for name, array in plain.items():
            np.testing.assert_array_equal(ours[name], array)
            compared += 1
        assert ours is not None
    assert compared > 15
    in_hdf5 = load_array(folder / "testhdf5_7.4_GLNX86.mat", "it")
    np.testing.assert_array_equal(in_hdf5, scipy.io.loadmat(folder / "testdouble_7.4_GLNX86.mat")["testdouble"])
    nested = open_arrays(folder / "teststructnest_7.4_GLNX86.mat").variables
    assert [(variable.name, variable[0, 0]) for variable in nested] == [("teststructnest.one", 1)]


def test_barts_pair_goes_by_any_of_its_names(tmp_path):
    path = saved(tmp_path, "ksp.cfl", data=ARRAY)
    assert {data_file(tmp_path / name) for name in ("ksp", "ksp.hdr", "ksp.cfl")} == {path}
    path.with_suffix(".hdr").unlink()
    with pytest.raises(GalereconError, match=r"ksp\.hdr does not exist"):
        load_array(path, "it")


def test_one_of_several_is_chosen_by_its_shape(tmp_path):
    path = saved(tmp_path, "v7.mat", data=ARRAY, curve=np.arange(9.0), n=3)
    assert load_array(path, "the curve", lambda shape: np.prod(shape) == 9).shape == (1, 9)
    with pytest.raises(GalereconError, match=r"'data' \(5, 4, 3\), 'curve' \(1, 9\), and it is unclear which"):
        load_array(path, "the curve")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "plain pickle"])
def test_nothing_is_unpickled(tmp_path, name):
    objects, path = np.array([Trap(tmp_path / "sprung")]), tmp_path / "a.npy"
    if name == "plain pickle":
        path.write_bytes(pickle.dumps(objects))
    else:
        path = saved(tmp_path, name, data=objects)
    with pytest.raises(GalereconError, match=r"not an array"):
        load_array(path, "it")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_file_is_refused_and_a_damaged_one_raises_nothing_else(tmp_path, name):
    path, rng = saved(tmp_path, name, data=ARRAY), np.random.default_rng(0)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 12).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(GalereconError, match=name):
            load_array(path, "it")
    for place in rng.integers(len(whole), size=0 if "73" in name else 60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        with contextlib.suppress(GalereconError):
            array = load_array(path, "it")
            assert name in ("v6.mat", "a.npy", "a.cfl") or np.array_equal(array, ARRAY)  # the others have checksums


def test_a_small_file_that_claims_to_be_huge_is_not_unpacked(tmp_path):
    with h5py.File(tmp_path / "hollow.mat", "w") as file:
        file.create_dataset("data", (10**4, 10**4, 100), "f8", compression="gzip")
    head = saved(tmp_path, "v6.mat", data=ARRAY).read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + head[136:])
    (tmp_path / "swollen.mat").write_bytes(head[:128] + struct.pack("<II", 15, len(packed)) + packed)
    archive = bytearray(saved(tmp_path, "packed.npz", data=ARRAY).read_bytes())
    struct.pack_into("<I", archive, archive.index(b"PK\1\2") + 24, 2**32 - 8)
    (tmp_path / "swollen.npz").write_bytes(archive)
    tracemalloc.start()
    for name in ("hollow.mat", "swollen.mat", "swollen.npz"):
        with pytest.raises(GalereconError, match="past the limit of 256 MB"):
            load_array(tmp_path / name, "it")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


def test_links_to_other_files_are_not_followed(tmp_path):
    other = saved(tmp_path, "v73.mat", data=ARRAY)
    with h5py.File(tmp_path / "link.mat", "w") as file:
        file["data"] = h5py.ExternalLink(other, "data")
    with pytest.raises(GalereconError, match="never follows"):
        load_array(tmp_path / "link.mat", "it")
