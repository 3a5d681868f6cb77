"""galerecon as users get it: from a wheel, outside the checkout. Its dependencies are this environment's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=CHECKOUT, check=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder / "site"]
    subprocess.run([*install, *folder.glob("*.whl")], check=True)
    return folder / "site"


@pytest.fixture
def installed(site, tmp_path):
    def run(*arguments, **environment):
        environment = os.environ | {"PYTHONPATH": str(site)} | environment
        command = [site / "bin/galerecon", *arguments]
        outcome = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert outcome.returncode == 0, outcome.stderr
        return outcome

    return run


def imported_by(outcome):
    return {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}


def test_simulate_and_recon_work_with_a_preset_and_a_second_run_starts_no_compiler(site, installed, tmp_path):
    kernels = Path("galerecon/transform/kernels/__pycache__")
    (site / kernels).mkdir(exist_ok=True)
    for compiled in (CHECKOUT / kernels).glob("*.kernel"):  # without them, the test is only slower
        shutil.copy(compiled, site / kernels)
    installed("simulate", "scan.h5", "--matrix", "32", "--partitions", "4", "--spokes", "55")
    installed("recon", "scan.h5", "-o", "first", "--protocol", "paper-phantom")
    assert len(list((tmp_path / "first").rglob("*.dcm"))) == 4
    second = installed("recon", "scan.h5", "-o", "second", "--protocol", "paper-phantom", PYTHONPROFILEIMPORTTIME="1")
    assert "Compiling" not in second.stdout
    assert "llvmlite.binding" in imported_by(second)
    assert "numba" not in imported_by(second)


def test_the_wheel_holds_every_file_of_the_package_and_every_preset(site):
    def names(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}

    assert names(site / "galerecon/protocols") == names(CHECKOUT / "protocols")
    assert names(site / "galerecon") >= names(CHECKOUT / "galerecon")


@pytest.mark.parametrize("command", [[], ["recon"], ["batch"]])
def test_help_imports_nothing_heavy(installed, command):
    imported = imported_by(installed(*command, "--help", PYTHONPROFILEIMPORTTIME="1"))
    assert "galerecon.cli.app" in imported
    assert imported & {"numba", "sigpy", "matplotlib", "pydicom", "distributed"} == set()
