"""What version 0.1.0 (commit eed3e99) offered and wrote keeps working. It made the files here: never remake them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from galerecon import Gale, Spokes, as_linop, density_weights, read_scan, read_scans, reconstruct
from tests.released.surface import surface

HERE = Path(__file__).parent
THEN = json.loads((HERE / "interface.json").read_text())
RECORD = json.loads((HERE / "recon.json").read_text())


@pytest.fixture(scope="module")
def now():
    return json.loads(json.dumps(surface()))


def test_every_name_and_argument_stays(now):
    assert set(THEN["names"]) <= set(now["names"])
    for name, parameters in THEN["callables"].items():
        assert now["callables"][name][: len(parameters)] == parameters, name
        assert all(default for _, _, default in now["callables"][name][len(parameters) :]), name
    for name, fields in THEN["fields"].items():
        assert now["fields"][name][: len(fields)] == fields


def test_every_command_and_option_stays(now):
    for name, words in THEN["commands"].items():
        assert set(words) <= set(now["commands"][name]), name
    for model, settings in THEN["settings"].items():
        for name, (default, words) in settings.items():
            assert now["settings"][model][name][0] == default, name
            assert set(words) <= set(now["settings"][model][name][1]), name


def test_every_preset_stays(now):
    assert {name: now["presets"][name] for name in THEN["presets"]} == THEN["presets"]


@pytest.mark.parametrize("protocol", ["protocol.toml", "recon.json"])
def test_a_protocol_and_a_record_make_the_same_result_of_a_scan(galerecon, tmp_path, protocol):
    assert galerecon("recon", HERE / "scan.h5", "-o", tmp_path, "--protocol", HERE / protocol).code == 0
    image, record = np.load(HERE / "image.npy"), json.loads((tmp_path / "recon.json").read_text())
    np.testing.assert_allclose(np.load(tmp_path / "series01" / "image.npy"), image, atol=1e-4 * image.max())
    assert set(RECORD) <= set(record)
    assert set(RECORD["files"]) == set(record["files"])
    assert {name: record["settings"][name] for name in RECORD["settings"]} == RECORD["settings"]
    for old, new in zip(RECORD["series"], record["series"], strict=True):
        assert set(old) <= set(new)
        assert all(old[name] == new[name] for name in ("folder", "counters", "shape", "spacing_mm", "affine_lps"))


def test_its_results_can_be_replaced(galerecon, tmp_path):
    (tmp_path / "series01").mkdir()
    shutil.copy(HERE / "recon.json", tmp_path)
    shutil.copy(HERE / "image.npy", tmp_path / "series01")
    assert galerecon("recon", HERE / "scan.h5", "-o", tmp_path, "--format", "npy", "--overwrite").code == 0
    assert np.load(tmp_path / "series01" / "image.npy").shape == (3, 16, 16)


def test_a_program_for_it_runs():
    scan = read_scan(HERE / "scan.h5", series=1, fft_sign="minus")
    assert (len(read_scans(HERE / "scan.h5")), scan.counters, scan.samples.shape) == (
        2,
        {"contrast": 1},
        (3, 34, 2, 32),
    )
    assert (scan.kz.tolist(), scan.z_period, scan.geometry.position) == ([-1, 0, 1], 3, (10, -20, 30))
    gale = Gale(Spokes.from_coordinates(scan.spokes.k), (16, 16), tolerance=1e-5, threads=1)
    planes = gale.adjoint(density_weights(scan.spokes) * scan.samples[:, :].swapaxes(1, 2))
    slices = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(planes, 0), axis=0), 0)
    image = np.asarray(reconstruct(scan, delays="off", threads=1))
    assert (image.dtype, gale.path, as_linop(gale).ishape) == (np.float32, "linogram", [16, 16])
    assert np.linalg.norm(image - np.linalg.norm(slices, axis=1)) < 0.02 * np.linalg.norm(image)
