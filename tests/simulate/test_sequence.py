"""The judge is PyPulseq, on the file as it was written."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from galerecon import GalereconError, Spokes
from galerecon.settings.sequencing import Sequencing
from galerecon.simulate.sequence import write_sequence
from galerecon.simulate.sequence_timing import Design

pypulseq = pytest.importorskip("pypulseq")

SMALL = {"matrix": 32, "partitions": 2, "spokes": 7, "dummies": 2, "noise_scans": 2}
SMALL_OPTIONS = [word for name, value in SMALL.items() for word in (f"--{name.replace('_', '-')}", value)]


def read(path):
    sequence = pypulseq.Sequence()
    sequence.read(str(path))
    return sequence


def in_steps(sequence, asked):
    """K-space as `(spoke, partition, sample, 3)`, in units of the spacing of samples and of partitions."""
    samples = 4 * -(-asked.matrix // 2)
    k = sequence.calculate_kspace()[0].T[asked.noise_scans * samples :]
    in_plane = 1e-3 * asked.fov * samples / asked.matrix
    return k.reshape(asked.spokes, asked.partitions, samples, 3) * [
        in_plane,
        in_plane,
        1e-3 * asked.thickness * asked.partitions,
    ]


def check_kspace(sequence, asked):
    k = in_steps(sequence, asked)
    samples = k.shape[2]
    if asked.sampling == "linogram":
        radius, expected = np.abs(k[..., :2]).max(axis=-1), np.arange(samples) - (samples - 1) / 2
    else:
        radius, expected = np.linalg.norm(k[..., :2], axis=-1), np.arange(samples) - samples / 2
    assert np.abs(radius - np.abs(expected)).max() < 0.02
    assert np.abs(k[..., 2] - (np.arange(asked.partitions) - asked.partitions // 2)[:, None]).max() < 0.02
    golden = np.radians(90 + 180 / ((1 + 5**0.5) / 2) * np.arange(asked.spokes))[:, None, None]
    assert np.abs(k[..., 1] * np.cos(golden) - k[..., 0] * np.sin(golden)).max() < 0.02


def check_limits(sequence, asked):
    *gradients, pulse = sequence.waveforms(append_RF=True)
    times = np.unique(np.concatenate([t for t, _ in gradients]).round(7))
    tesla = np.array([np.interp(times, t, amplitudes, 0, 0) for t, amplitudes in gradients]) / 42.576e6
    assert np.linalg.norm(tesla, axis=0).max() <= 1e-3 * asked.max_grad
    assert np.linalg.norm(np.diff(tesla) / np.diff(times), axis=0).max() <= asked.max_slew
    assert np.abs(pulse[1]).max() / 42.576e6 <= 15e-6


def test_the_default_sequence_passes_the_timing_check_and_lies_on_squares(galerecon, tmp_path):
    outcome = galerecon("sequence", tmp_path / "my stars.seq")
    assert outcome.code == 0
    assert f"galerecon recon RAW --trajectory '{tmp_path}/my stars.seq' -o " in outcome.out
    assert "not been run on a scanner" in outcome.out
    assert {path.name for path in tmp_path.iterdir()} == {
        "my stars.seq",
        "my stars-timing.png",
        "my stars-sampling.png",
    }
    sequence = read(tmp_path / "my stars.seq")
    assert sequence.check_timing()[0]
    check_kspace(sequence, Sequencing.of({}))


@settings(max_examples=8)
@given(
    st.fixed_dictionaries(
        {
            "fov": st.floats(40, 500),
            "matrix": st.sampled_from([9, 50, 193, 512, 2048]),
            "partitions": st.integers(1, 3),
            "thickness": st.floats(0.3, 40),
            "sampling": st.sampled_from(["linogram", "polar"]),
            "flip_angle": st.floats(1, 90),
            "max_grad": st.floats(8, 80),
            "max_slew": st.floats(20, 200),
            "pulseq_version": st.sampled_from(["1.5", "1.4"]),
        }
    ),
    st.floats(0, 3),
)
def test_any_options_keep_the_coordinates_the_limits_and_the_times(tmp_path_factory, options, slack):
    path, options = tmp_path_factory.mktemp("any") / "a.seq", SMALL | options
    options["dwell"] = Design.of(Sequencing.of(options)).dwell + slack
    least = Design.of(Sequencing.of(options))
    asked = Sequencing.of(options | {"te": least.te / 1000 + slack, "tr": least.tr / 1000 + 2 * slack + 0.01})
    write_sequence(path, asked)
    sequence = read(path)
    check_kspace(sequence, asked)

    _, excitations, _, sample_times, _ = sequence.waveforms_and_times()
    check_limits(sequence, asked)
    np.testing.assert_allclose(1e3 * np.diff(excitations[0]), asked.tr, atol=0.0051)
    last = sample_times[-in_steps(sequence, asked).shape[2] :]
    echo = last.mean() if asked.sampling == "linogram" else last[len(last) // 2]
    assert 1e3 * (echo - excitations[0, -1]) == pytest.approx(asked.te, abs=0.0056)


def written(folder, **options):
    """The file as PyPulseq reads it, and its coordinates `(readout, sample, 3)` in cycles per field of view."""
    write_sequence(folder / "a.seq", Sequencing.of({"matrix": 16, "dummies": 1, "noise_scans": 0} | options))
    sequence = read(folder / "a.seq")
    assert sequence.check_timing()[0]
    labels = sequence.evaluate_labels(evolution="adc")
    return (
        sequence,
        labels,
        sequence.calculate_kspace()[0].T.reshape(len(labels["LIN"]), -1, 3) * sequence.definitions["FOV"],
    )


def test_a_rotated_and_thinned_stack(tmp_path):
    options = {"partition_turn": 5, "outer_spokes": 0.5, "z_acceleration": 2, "centre_partitions": 2}
    _, labels, k = written(tmp_path, partitions=8, spokes=8, sampling="polar", **options)
    assert np.bincount(labels["PAR"]).tolist() == [4, 0, 6, 7, 8, 0, 6]
    angles = np.radians(90 + 180 / ((1 + 5**0.5) / 2) * labels["LIN"] + 5 * labels["PAR"])
    np.testing.assert_allclose(k[:, 0], np.c_[-8 * np.cos(angles), -8 * np.sin(angles), labels["PAR"] - 4], atol=0.01)


@pytest.mark.parametrize(
    ("options", "spokes"),
    [
        ({"order": "golden-means"}, Spokes.golden_means(21, 32, "linogram")),
        ({"order": "phyllotaxis", "interleaves": 3, "sampling": "polar"}, Spokes.phyllotaxis(21, 32, interleaves=3)),
        ({"order": "golden-means", "centre_out": True}, Spokes.golden_means(21, 16, "linogram", centre_out=True)),
    ],
)
def test_three_dimensional_spokes_keep_their_places_and_the_limits(tmp_path, options, spokes):
    sequence, _, k = written(tmp_path, spokes=21, fov=30, flip_angle=40, **options)
    np.testing.assert_allclose(k, spokes.k * 16 / (2 * np.pi), atol=0.01)
    check_limits(sequence, Sequencing.of(options))


def test_labels_dummies_noise_and_spoiling(tmp_path):
    write_sequence(tmp_path / "a.seq", Sequencing.of(SMALL))
    sequence = read(tmp_path / "a.seq")
    labels = sequence.evaluate_labels(evolution="adc")
    assert list(labels["NOISE"]) == [1] * 2 + [0] * 14
    assert list(zip(labels["LIN"][2:], labels["PAR"][2:], strict=True)) == [(s, p) for s in range(7) for p in range(2)]

    blocks = [sequence.get_block(number) for number in sequence.block_events][2:]
    phases = np.array([block.rf.phase_offset for block in blocks if block.rf])
    assert len(phases) == 2 + 14
    np.testing.assert_allclose(np.degrees(np.diff(phases, 2)) % 360, 117, atol=0.01)
    np.testing.assert_allclose([block.adc.phase_offset for block in blocks if block.adc], phases[2:])
    assert 360 * abs(np.trapezoid(blocks[0].rf.signal, blocks[0].rf.t)) == pytest.approx(10, rel=1e-3)
    areas = [[getattr(g, "area", 0) for g in (block.gx, block.gy, block.gz)] for block in blocks]
    # Every repetition leaves the same moment, or there would be no steady state: from the pulse's centre on, two
    # turns across 5 mm.
    left = np.reshape(areas, (16, 4, 3)).sum(axis=1) - np.array(areas[0]) / 2
    np.testing.assert_allclose(left, [[0, 0, 400]] * 16, atol=0.02)


@pytest.mark.parametrize(("name", "step"), [("te", 0.01), ("tr", 0.01), ("dwell", 0.1)])
@pytest.mark.parametrize("others", [{}, {"matrix": 250, "fov": 190, "max_slew": 37, "te": 7.77}])
def test_an_impossible_time_names_the_shortest_which_works(name, step, others):
    with pytest.raises(GalereconError, match="shortest possible") as refusal:
        Design.of(Sequencing.of(others | {name: 0.003}))
    shortest = float(re.search(r"is (\d+\.?\d*) m", str(refusal.value))[1])
    design = Design.of(Sequencing.of(others | {name: shortest}))
    assert getattr(design, name) == pytest.approx(shortest * (1 if name == "dwell" else 1000))
    with pytest.raises(GalereconError, match="shortest possible"):
        Design.of(Sequencing.of(others | {name: shortest - step}))


def test_a_refusal_writes_nothing(galerecon, tmp_path):
    for arguments in (
        ["a.seq", "--te", "0.1", "--tr", "1"],
        ["a.txt"],
        ["a.seq", "--angle-step", "auto"],
        ["a.seq", "--order", "phyllotaxis", "--partition-turn", "3"],
    ):
        assert galerecon("sequence", tmp_path / arguments[0], *arguments[1:]).code == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.seq", "a-timing.png"])
def test_a_file_of_the_users_is_never_replaced(galerecon, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for flags in [], ["--overwrite"]:
        assert galerecon("sequence", tmp_path / "a.seq", *SMALL_OPTIONS, *flags).code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_earlier_sequence_is_replaced_only_on_request(galerecon, tmp_path):
    command = ["sequence", tmp_path / "a.seq", *SMALL_OPTIONS]
    galerecon(*command)
    assert "--overwrite" in galerecon(*command, "--sampling", "polar").err
    assert read(tmp_path / "a.seq").definitions["Sampling"] == "linogram"
    assert galerecon(*command, "--sampling", "polar", "--overwrite").code == 0
    assert read(tmp_path / "a.seq").definitions["Sampling"] == "polar"
