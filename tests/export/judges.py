"""Independent programs that judge the output. A test that needs an absent one is skipped."""

import os
import shutil
import subprocess

import nibabel
import pydicom
import pytest


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin") or pytest.skip(f"{name} is absent")


def dicom_errors(path):
    verdict = subprocess.run([program("dciodvfy"), path], capture_output=True).stderr.decode(errors="replace")
    assert "MRImage" in verdict
    return [line for line in verdict.splitlines() if "Error" in line]


def study_errors(*folders):
    """Where the files of one patient, study or series disagree about it."""
    paths = [path for folder in folders for path in folder.rglob("*.dcm")]
    assert len(paths) > 1
    verdict = subprocess.run([program("dcentvfy"), *paths], capture_output=True)
    return verdict.stderr.decode(errors="replace").splitlines()


def slices(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.rglob("*.dcm"))]


def converted(dicom, out):
    """The one volume that dcm2niix makes of a folder."""
    out.mkdir()
    subprocess.run([program("dcm2niix"), "-g", "i", "-f", "volume", "-o", out, dicom], check=True, capture_output=True)
    (path,) = out.glob("*.nii")
    return nibabel.load(path)
