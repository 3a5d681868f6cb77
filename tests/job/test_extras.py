"""The options that add files or read them, from the command line to the folder."""

import json
import shutil

import numpy as np
import pytest

from galerecon.settings.protocol import settings_from
from tests.export.judges import slices
from tests.export.marker import SHAPE, contents, write_marker_scan


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return write_marker_scan(tmp_path_factory.mktemp("raw") / "echoes.h5", echoes=2)


def test_each_series_gets_its_phase_and_maps_and_overwriting_removes_them(galerecon, raw, tmp_path):
    options = ("--format", "dicom,nifti,npy", "--complex", "--save-maps")
    assert "with the phase and the coil maps" in galerecon("recon", raw, "-o", tmp_path, *options).out
    first, second = (np.load(tmp_path / f"series0{n}/complex.npy") for n in (1, 2))
    np.testing.assert_allclose(np.abs(first), np.load(tmp_path / "series01/image.npy"), rtol=1e-5)
    np.testing.assert_allclose(second, first / 2, atol=1e-3 * np.abs(first).max())
    assert np.load(tmp_path / "series02/maps.npy").shape == (1, *SHAPE)
    assert len({s.SeriesNumber for s in slices(tmp_path)}) == 4
    assert galerecon("recon", raw, "-o", tmp_path, "--format", "npy", "--overwrite").code == 0
    assert set(contents(tmp_path)) == {"recon.json", "series01/image.npy", "series02/image.npy"}


def test_files_of_those_names_are_in_the_way_only_of_a_run_that_writes_them(galerecon, raw, tmp_path):
    for name in ("maps.npy", "complex.npy", "breathing.csv"):
        (tmp_path / name).write_text("mine")
    for option, name in (("--save-maps", "maps.npy"), ("--complex", "complex.npy"), ("--breathing=4", "breathing.csv")):
        assert f"{name} is in the way" in galerecon("recon", raw, "-o", tmp_path, "--format", "npy", option).err
    assert galerecon("recon", raw, "-o", tmp_path, "--format", "npy").code == 0


def test_pictures_alone_cannot_hold_the_phase(galerecon, raw, tmp_path):
    assert galerecon("recon", raw, "-o", tmp_path, "--format", "png", "--complex").err.count("holds no phase") == 1


def test_input_files_are_recorded_and_can_be_withheld(galerecon, raw, tmp_path):
    folder = tmp_path / "Nowak"
    folder.mkdir()
    np.save(folder / "Nowak_maps.npy", np.ones((1, *SHAPE), "c8"))
    np.savetxt(folder / "Nowak_belt.txt", np.sin(np.arange(24)))
    (folder / "Nowak_weights.hdr").write_text("# Dimensions\n24 48\n")
    np.repeat(np.abs(np.arange(48) - 24) + 0.25, 24).astype("c8").tofile(folder / "Nowak_weights.cfl")
    (folder / "all.toml").write_text(
        'method = "sense"\niterations = 2\nmaps = "Nowak_maps.npy"\ndensity = "Nowak_weights"\n'
        'breathing = 2\nbreathing-curve = "Nowak_belt.txt"\nanonymize = true\n'
    )
    outcome = galerecon("recon", raw, "-o", tmp_path / "out", "--protocol", folder / "all.toml")
    assert outcome.code == 0, outcome.err
    shutil.rmtree(folder)
    files = contents(tmp_path / "out")
    assert not any(b"Nowak" in data for data in files.values())
    assert {"series02/dicom/state02-slice0009.dcm", "series02/breathing.png"} <= set(files)
    assert set(json.loads(files["recon.json"])["inputs"]) == {
        "raw",
        "maps",
        "density",
        "density_hdr",
        "breathing_curve",
    }
    again = galerecon("recon", raw, "-o", tmp_path / "again", "--protocol", tmp_path / "out/recon.json")
    assert (again.code, "--breathing-curve" in again.err) == (2, True)


@pytest.mark.parametrize("value", ["paper", " Paper", "Weights.npy"])
def test_a_protocols_density_is_a_word_or_a_file(tmp_path, value):
    (tmp_path / "own.toml").write_text(f'density = "{value}"')
    expected = tmp_path / value if "." in value else "paper"
    assert settings_from(str(tmp_path / "own.toml"), {}).density == expected


def test_the_closing_line_counts_frames_and_states(galerecon, tmp_path):
    np.save(tmp_path / "curve.npy", np.sin(np.arange(24)))
    options = ("--breathing", 2, "--breathing-curve", tmp_path / "curve.npy", "--spokes-per-frame", 8)
    outcome = galerecon("recon", write_marker_scan(tmp_path / "raw.h5"), "-o", tmp_path, *options)
    assert "Wrote 3 frames of 2 breathing states of 9 slices of 24 x 24 as dicom, png in" in outcome.out
