import shlex

import numpy as np
import pytest

from galerecon.simulate import Simulation, truth

SMALL = ["--matrix", 16, "--partitions", 2, "--spokes", 34, "--coils", 2]


@pytest.mark.parametrize("options", [[], ["--coordinates", "none", "--sampling", "Polar", "--angle-step", "tiny2"]])
def test_the_command_that_it_prints_gives_the_phantom(galerecon, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    outcome = galerecon("simulate", "new folder/scan.h5", *SMALL, *options)
    assert galerecon(*shlex.split(outcome.out.partition("it: galerecon")[2]), "--format", "npy").code == 0
    expected = truth(Simulation.of({"matrix": 16, "partitions": 2, "sampling": "polar" if options else "linogram"}))
    assert np.linalg.norm(np.load("images/image.npy") - expected) < 0.03 * np.linalg.norm(expected)


def test_only_an_earlier_simulation_is_replaced_and_only_when_asked(galerecon, tmp_path):
    scan, measured = tmp_path / "scan.h5", tmp_path / "measured.h5"
    measured.write_text("a patient's scan")
    assert galerecon("simulate", scan, *SMALL).code == 0
    before = scan.read_bytes()
    for arguments, words in [([scan], "--overwrite"), ([measured, "--overwrite"], "kept"), ([tmp_path], "not a file")]:
        outcome = galerecon("simulate", *arguments, *SMALL)
        assert (outcome.code, words in outcome.err) == (1, True)
    assert (scan.read_bytes(), measured.read_text()) == (before, "a patient's scan")
    assert galerecon("simulate", scan, *SMALL, "--noise", 0.1, "--overwrite").code == 0
    assert scan.read_bytes() != before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--matrix 0", "--matrix"),
        ("--noise nan", "--noise"),
        ("--delays auto", "nothing to estimate"),
        ("--delays 1", "X,Y,XY"),
        ("--delays 1e300,0", "X,Y,XY"),
        ("--slices 3", "--partitions 1"),
        ("--noise-correlation 0.5", "needs noise"),
        ("--orientation oblique", "axial"),
        ("--orientation 1,0,0,1,1,0,0,0,1", "right angles"),
        ("--position 1,2", "X,Y,Z"),
        ("--quirks stream,padded", "both"),
        ("--quirks upside-down", "shuffled"),
        ("--order golden-means --partitions 8", "belongs to a stack"),
        ("--centre-out", "--order"),
        ("--coil-rings 3", "multiple"),
        ("--breathing 40", "--partitions"),
    ],
)
def test_bad_options_name_the_remedy(galerecon, tmp_path, options, words):
    outcome = galerecon("simulate", tmp_path / "scan.h5", *options.split())
    assert outcome.code == 2
    assert words in outcome.err
    assert not any(tmp_path.iterdir())
