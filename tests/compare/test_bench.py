import json
from dataclasses import replace

import pytest
from PIL import Image

from galerecon.compare.engines import ENGINES

QUICK = "bench", "--quick", "--threads", 1, "--repeats", 1, "--cases", "polar"


def test_every_suite_writes_its_figures_and_its_plot(galerecon, tmp_path):
    pytest.importorskip("ducc0")
    outcome = galerecon(*QUICK, "--suites", "speed,Paper", "--peers", "ducc0", "-o", tmp_path)
    assert "times the speed of ducc0" in outcome.out
    suites = json.loads((tmp_path / "bench.json").read_text())["suites"]
    assert list(suites) == ["table", "growth", "threads", "planning", "accuracy", "drift", "mri"]
    assert all(Image.open(tmp_path / f"{name}.png").width > 500 for name in suites)
    assert [row["case"]["size"] for row in suites["growth"]] == [16, 32, 64, 128]
    assert min(suites["planning"][0]["seconds"].values()) > 0

    # The paper's claims: the error falls steeply with S, and CG strays as far as the transform is wrong.
    rse = [row["rse"] for row in suites["accuracy"] if row["engine"] == "paper" and row["settings"]["P"] == 128]
    assert rse[0] > 1e6 * rse[1] > 1e12 * rse[2]
    drift = {row["engine"]: row["largest_error"] for row in suites["drift"]}
    assert 1e-6 < drift["gale"] < drift["paper"] / 5 < 1e-3
    assert {row["name"] for row in suites["mri"]} == {"phantom", "brain"}
    assert all(0 < row["image_error"] < 1e-4 for row in suites["mri"])


@pytest.fixture
def only_sigpy(monkeypatch):
    for name in ("finufft", "ducc0", "nfft3"):
        monkeypatch.setitem(ENGINES, name, replace(ENGINES[name], module=f"absent_{name}"))


@pytest.mark.usefixtures("only_sigpy")
def test_it_runs_with_the_peers_that_are_installed_and_keeps_earlier_results(galerecon, tmp_path):
    assert galerecon(*QUICK, "-o", tmp_path).code == 0
    before = (tmp_path / "bench.json").read_text()
    assert json.loads(before)["absent"] == ["finufft", "ducc0", "nfft3"]
    assert json.loads(before)["suites"]["table"][0]["adjoint"]["fastest_peer"] == "sigpy"
    again = galerecon(*QUICK, "-o", tmp_path)
    assert (again.code, again.out, (tmp_path / "bench.json").read_text()) == (1, "", before)
    assert "--overwrite" in again.err


@pytest.mark.usefixtures("only_sigpy")
@pytest.mark.parametrize(
    ("option", "code", "remedy"),
    [(("--peers", "ducc0"), 1, 'pip install ".[bench]"'), (("--suites", "tabel"), 2, "'table'")],
)
def test_a_refusal_names_the_remedy_and_leaves_nothing(galerecon, tmp_path, option, code, remedy):
    outcome = galerecon("bench", *option, "-o", tmp_path / "out")
    assert (outcome.code, list(tmp_path.iterdir())) == (code, [])
    assert remedy in outcome.err


def test_volumes_are_raced_at_equal_measured_error(galerecon, tmp_path):
    pytest.importorskip("ducc0")
    assert galerecon(*QUICK[:-1], "spheres", "--peers", "ducc0,sigpy", "-o", tmp_path).code == 0
    (row,) = json.loads((tmp_path / "bench.json").read_text())["suites"]["table"]
    assert (row["case"]["dimensions"], row["case"]["size"], row["case"]["spokes"]) == (3, 16, 256)
    for way in ("forward", "adjoint"):
        assert row[way]["fastest_peer"] == "ducc0"
        assert all(1e-5 < row[way]["engines"][name]["error"] <= 1e-4 for name in ("gale", "ducc0"))
