"""From a raw file to results, through the command."""

import gzip
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import h5py
import nibabel
import numpy as np
import pytest

from galerecon import job
from galerecon.settings.recon import Settings
from tests.export.judges import converted, dicom_errors, slices
from tests.export.marker import MARKER, PRIVATE, SHAPE, centre_of_mass, contents, write_marker_scan

EVERYTHING = ("--format", "dicom,png,nifti,npy")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return write_marker_scan(tmp_path_factory.mktemp("Kowalski") / "Nowak_2018.h5")


@pytest.fixture(scope="module")
def results(raw, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    job.run(raw, out, Settings.of({"format": EVERYTHING[1]}))
    return out


def leaks(files):
    """The header's private values that are in these files, in the header's form or in DICOM's."""
    text = b" ".join(name.encode() + (gzip.decompress(d) if name.endswith(".gz") else d) for name, d in files.items())
    forms = {form for value in PRIVATE.values() for form in (value, value.replace("-", ""), *value.split("^"))}
    return {form for form in forms - {"Ada", "Zoë"} if form.encode() in text or json.dumps(form)[1:-1].encode() in text}


def test_the_marker_is_in_its_place_in_dicom(results):
    series = slices(results)
    z, y, x = centre_of_mass(np.stack([s.pixel_array for s in series]))
    corners = np.array([s.ImagePositionPatient for s in series], float)
    along_row, along_column = np.reshape(series[0].ImageOrientationPatient, (2, 3))
    dy, dx = series[0].PixelSpacing
    found = corners[0] + z * (corners[1] - corners[0]) + x * dx * along_row + y * dy * along_column
    assert np.linalg.norm(found - MARKER) < 1


@pytest.mark.parametrize("maker", ["galerecon", "dcm2niix"])
def test_the_marker_is_in_its_place_in_nifti(results, tmp_path, maker):
    ours = maker == "galerecon"
    nifti = nibabel.load(results / "image.nii.gz") if ours else converted(results / "dicom", tmp_path / "nifti")
    assert sorted(nifti.shape) == sorted(SHAPE)  # dcm2niix reorders the axes
    for affine in (nifti.get_sform(), nifti.get_qform()):
        ras = nibabel.affines.apply_affine(affine, centre_of_mass(nifti.get_fdata()))
        assert np.linalg.norm(ras * [-1, -1, 1] - MARKER) < 1


def test_dicom_is_valid_and_carries_the_study(results):
    assert [error for path in results.rglob("*.dcm") for error in dicom_errors(path)] == []
    first = slices(results)[0]
    assert (first.PatientName, first.PatientBirthDate, first.StudyDate) == ("Müller^Zoë", "19610723", "20190314")
    assert (first.StudyInstanceUID, first.FrameOfReferenceUID) == (PRIVATE["study_uid"], PRIVATE["frame_uid"])


def test_patient_details_go_into_dicom_only(results):
    files = contents(results)
    assert {"Müller", "Lakeside Clinic", "20190314"} <= leaks(files)
    assert leaks({name: data for name, data in files.items() if not name.endswith(".dcm")}) == set()


def test_the_record_tells_what_was_done(results):
    record = json.loads((results / "recon.json").read_text())
    assert (record["format"], record["format_version"]) == ("galerecon-recon", 1)
    assert set(record["files"]) == set(contents(results)) - {"recon.json"}
    assert set(record["settings"]) == set(Settings.model_fields)
    assert {"galerecon", "numpy", "numba", "pydicom"} <= set(record["versions"])
    assert 0 < record["timings"]["export"] < record["timings"]["total"]
    (series,) = record["series"]
    assert "delays" in [note["name"] for note in series["notes"]]
    image = np.load(results / "image.npy")
    stored = np.stack([s.pixel_array for s in slices(results)])
    np.testing.assert_allclose(stored * series["dicom_scale"], image, atol=2e-5 * image.max())


def test_anonymous_results_hold_no_detail_and_no_path(galerecon, raw, results, tmp_path):
    prior = raw.with_name("Nowak_prior.npy")
    np.save(prior, np.zeros(SHAPE))
    options = ("--method", "bayes", "--iterations", 2, "--prior", prior)
    outcome = galerecon("recon", raw, "-o", tmp_path, "--anonymize", *EVERYTHING, *options)
    assert outcome.code == 0, outcome.err
    files = contents(tmp_path)
    assert leaks(files | {"terminal": (outcome.out + outcome.err).encode()}) == set()
    assert not any(b"Kowalski" in data or b"Nowak" in data for data in files.values())
    first, named = slices(tmp_path)[0], slices(results)[0]
    assert [element.value for element in first.iterall() if element.VR in ("DA", "DT", "TM") and element.value] == []
    assert (first.PatientIdentityRemoved, first.PatientSex, first.PatientPosition) == ("YES", "", "HFS")
    assert first.ImagePositionPatient == named.ImagePositionPatient
    assert dicom_errors(tmp_path / "dicom/slice0001.dcm") == []


@pytest.mark.parametrize("options", [(), ("--group", "Nowak")])
def test_anonymous_results_name_no_group(galerecon, tmp_path, options):
    with h5py.File(write_marker_scan(tmp_path / "raw.h5"), "r+") as file:
        file.copy("dataset", "Nowak")
    assert galerecon("recon", tmp_path / "raw.h5", "-o", tmp_path, "--anonymize", *options).code == 0
    assert "Nowak" not in (tmp_path / "recon.json").read_text()


def test_an_anonymous_record_does_not_depend_on_the_files_time(raw, tmp_path):
    copy, entries = shutil.copy(raw, tmp_path), []
    for seconds in (10**9, 10**9 + 1):
        os.utime(copy, (seconds, seconds))
        settings = Settings.of({"anonymize": True, "format": "npy"})
        entries.append(job.run(copy, tmp_path / "out", settings, overwrite=True, checksums=True)["inputs"])
    assert entries[0] == entries[1]


def test_overwriting_never_deletes_an_input(galerecon, raw, results, tmp_path):
    out = shutil.copytree(results, tmp_path / "out")
    again = (
        "recon",
        raw,
        "-o",
        out,
        "--overwrite",
        "--method",
        "bayes",
        "--iterations",
        1,
        "--prior",
        out / "image.npy",
    )
    refused = galerecon(*again, "--format", "npy")
    assert (refused.code, contents(out)) == (1, contents(results))
    assert "is an input of this run" in refused.err
    assert galerecon(*again, "--format", "nifti").code == 0
    assert set(contents(out)) == {"image.npy", "image.nii.gz", "recon.json"}
    assert contents(out)["image.npy"] == contents(results)["image.npy"]


def test_series_share_study_frame_and_scale(galerecon, tmp_path):
    raw = write_marker_scan(tmp_path / "echoes.h5", echoes=2, study_uid="", frame_uid="")
    for out in ("one", "again"):
        assert "2 series" in galerecon("recon", raw, "-o", tmp_path / out).out
    first, second = slices(tmp_path / "one/series01"), slices(tmp_path / "one/series02")
    assert len({(s.StudyInstanceUID, s.FrameOfReferenceUID) for s in slices(tmp_path)}) == 1
    assert len({s.SeriesInstanceUID for s in slices(tmp_path)}) == 4
    assert [(s.SeriesNumber, s.EchoNumbers) for s in (first[0], second[0])] == [(1, 1), (2, 2)]
    assert second[5].pixel_array.max() / first[5].pixel_array.max() == pytest.approx(0.5, abs=1e-3)


def test_header_text_steers_no_path(galerecon, results, tmp_path):
    texts = ("name", "patient", "study", "description", "protocol", "study_uid")
    raw = write_marker_scan(tmp_path / "raw.h5", **dict.fromkeys(texts, "../../elsewhere"))
    assert galerecon("recon", raw, "-o", tmp_path / "a/b/out", *EVERYTHING).code == 0
    assert set(contents(tmp_path)) == {"raw.h5"} | {f"a/b/out/{name}" for name in contents(results)}


def test_frames_and_residuals_are_exported(galerecon, raw, tmp_path):
    options = ("--method", "cg", "--iterations", 3, "--spokes-per-frame", 12)
    assert "2 frames of 9 slices" in galerecon("recon", raw, "-o", tmp_path, *options, *EVERYTHING).out
    assert np.load(tmp_path / "image.npy").shape == nibabel.load(tmp_path / "image.nii.gz").shape[::-1] == (2, *SHAPE)
    assert len(json.loads((tmp_path / "recon.json").read_text())["series"][0]["residuals"]) == 3
    assert {"residuals.png", "preview.gif", "dicom/frame0002-slice0009.dcm"} <= set(contents(tmp_path))


def test_a_record_repeats_its_run(galerecon, raw, tmp_path):
    galerecon("recon", raw, "-o", tmp_path / "a", "--format", "npy", "--matrix", "16,20", "--delays", "0.2,0.1")
    assert galerecon("recon", raw, "-o", tmp_path / "b", "--protocol", tmp_path / "a/recon.json").code == 0
    np.testing.assert_array_equal(np.load(tmp_path / "a/image.npy"), np.load(tmp_path / "b/image.npy"))


def test_results_may_go_beside_the_raw_file(galerecon, raw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw.h5").write_bytes(raw.read_bytes())
    assert galerecon("recon", "raw.h5", "-o", ".").out.splitlines()[-1].endswith("Results are in .")
    before = contents(tmp_path)
    refused = galerecon("recon", "raw.h5", "-o", ".")
    assert (refused.code, refused.out, contents(tmp_path)) == (1, "", before)
    assert galerecon("recon", "raw.h5", "-o", "raw.h5", "--overwrite").code == 1
    assert galerecon("recon", "raw.h5", "-o", ".", "--overwrite", "--format", "npy").code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["image.npy", "raw.h5", "recon.json"]
    assert (tmp_path / "raw.h5").read_bytes() == raw.read_bytes()


@pytest.mark.parametrize(("size", "cause"), [(None, "bad.h5"), (0, "empty"), (50_000, "truncated")])
def test_a_missing_empty_or_cut_file_costs_no_earlier_result(galerecon, raw, results, tmp_path, size, cause):
    before, bad = contents(results), tmp_path / "bad.h5"
    if size is not None:
        bad.write_bytes(raw.read_bytes()[:size])
    for out in (results, tmp_path / "out"):
        outcome = galerecon("recon", bad, "-o", out, "--overwrite")
        assert outcome.code == 1
        assert cause in outcome.err
    assert contents(results) == before
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("format", ["dicom", "png", "nifti", "npy"])
def test_a_full_disk_costs_no_earlier_result(galerecon, raw, results, format):
    before, limits = contents(results), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1500, limits[1]))
    try:
        outcome = galerecon("recon", raw, "-o", results, "--overwrite", "--format", format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.code == 1
    assert "no room" in outcome.err
    assert contents(results) == before


def test_a_kill_leaves_no_partial_series_and_the_next_run_clears_up(galerecon, raw, tmp_path):
    galerecon("recon", raw, "-o", tmp_path)
    before = contents(tmp_path)
    script = """import os, sys
from galerecon.cli.app import main
sys.addaudithook(lambda event, details: event == "open" and "5.dcm.part" in str(details[0]) and os.kill(os.getpid(), 9))
main(sys.argv[1:])"""
    killed = subprocess.run([sys.executable, "-c", script, "recon", raw, "-o", tmp_path, "--overwrite"])
    assert killed.returncode == -signal.SIGKILL
    left = contents(tmp_path)
    assert before.items() < left.items()
    assert [name for name in left.keys() - before.keys() if name.endswith(".dcm")] == []
    assert galerecon("recon", raw, "-o", tmp_path, "--overwrite").code == 0
    assert contents(tmp_path).keys() == before.keys()


def test_a_terminal_shows_a_bar_and_only_the_formats_libraries_are_imported(raw, tmp_path):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "galerecon", "recon", raw, "-o", tmp_path, "--format", "png"]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}), suppress(OSError):
        os.close(theirs)
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert b"Writing" in shown
    assert shown.decode().splitlines()[-1].endswith(f"Results are in {tmp_path}")
    imported = set(json.loads((tmp_path / "recon.json").read_text())["versions"])
    assert imported & {"PIL", "pydicom", "nibabel", "sigpy"} == {"PIL"}
