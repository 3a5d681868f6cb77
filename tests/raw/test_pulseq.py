from dataclasses import replace

import numpy as np
import pypulseq as pp
import pytest

from galerecon import Gale, GalereconError, read_scan, read_scans
from galerecon.raw.trajectories.pulseq import read_sequence
from tests.raw.outsider import (
    FOV,
    NZ,
    SAMPLES,
    SPOKES,
    THICKNESS,
    N,
    Readout,
    error,
    golden,
    header,
    notes,
    read,
    readouts,
    truth,
    warnings,
    write,
)

WRONG_HEADER = header(label="cartesian", encoded=((64, 8, 1), (300, 40, 5)), recon=((64, 64, 1), (300, 300, 5)))
NOISE = Readout(np.ones((2, SAMPLES)), None)
ROWS = readouts(golden("linogram"), unit=None)


def write_sequence(path, nz=NZ, *, labelled=True, echoes=1):
    """A noise scan, then golden-angle linogram spokes."""
    sequence = pp.Sequence()
    adc = pp.make_adc(SAMPLES, dwell=1e-5, delay=1e-4)
    pulse = pp.make_block_pulse(0.1, duration=1e-4, use="excitation")
    sequence.add_block(adc, pp.make_delay(1e-3))
    for spoke, line in enumerate(golden("linogram") * 1000 * N / FOV / (2 * np.pi)):
        step = line[1] - line[0]
        read_out = [
            pp.make_trapezoid(axis, amplitude=slope / 1e-5, flat_time=64e-5, rise_time=1e-4)
            for axis, slope in zip("xy", step, strict=True)
        ]
        for partition, echo in np.ndindex(nz, echoes):
            areas = *(line[0] - 5.5 * step), (partition - nz // 2) * 1000 / (nz * THICKNESS)
            counters = {"LIN": spoke, "PAR": partition, "ECO": echo} if labelled else {}
            sequence.add_block(pulse, *(pp.make_label(name, "SET", n) for name, n in counters.items()))
            winders = (
                pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in zip("xyz", areas, strict=True)
            )
            sequence.add_block(*winders, pp.make_delay(1e-3 * (1 + echo)))
            sequence.add_block(*read_out, adc)
    sequence.set_definition("FOV", [FOV / 1000, FOV / 1000, nz * THICKNESS / 1000])
    sequence.write(str(path), check_timing=False)
    return path


@pytest.fixture(scope="module")
def sequences(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequences")
    return {labelled: write_sequence(folder / f"{labelled}.seq", labelled=labelled) for labelled in (True, False)}


@pytest.mark.parametrize("older", [False, True])
def test_coordinates_are_those_of_pypulseq(tmp_path, older):
    sequence, adc = pp.Sequence(), pp.make_adc(40, dwell=1e-5, delay=3e-5)
    pulse, select, rewind = pp.make_sinc_pulse(
        1.0, duration=1e-3, slice_thickness=0.02, return_gz=True, use="excitation"
    )
    wave = pp.make_arbitrary_grad("x", 3e4 * np.sin(np.pi * (np.arange(50) + 0.5) / 50), first=0, last=0)
    corners = pp.make_extended_trapezoid("y", amplitudes=np.array([0, 2e4, -1e4, 0]), times=np.arange(4) * 2e-4)
    for _ in range(2):
        sequence.add_block(pulse, select)
        sequence.add_block(rewind, wave, corners, adc)
        sequence.add_block(pp.make_block_pulse(np.pi, duration=4e-4, use="refocusing"), corners)
        sequence.add_block(pp.make_trapezoid("x", area=30, duration=5e-4, delay=5e-5), adc)
    sequence.write(str(tmp_path / "any.seq"), check_timing=False, v141_compat=older)
    ours = read_sequence(tmp_path / "any.seq")
    k = ours.coordinates(ours.adcs, np.arange(40)).reshape(-1, 3)
    np.testing.assert_allclose(k, sequence.calculate_kspace()[0].T, atol=1e-3)


def running(rows):
    return [replace(row, spoke=n, partition=0) for n, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("labelled", "rows"),
    [
        (True, [replace(NOISE, flags=(19,)), *ROWS]),
        (True, ROWS[::-1]),
        (True, running([NOISE, *ROWS])),
        (False, running([NOISE, *ROWS])),
        (False, running(ROWS)),
    ],
    ids=["as labelled", "another order", "counters lost", "no labels", "no labels or noise"],
)
@pytest.mark.parametrize("xml", [header(), WRONG_HEADER], ids=["right", "wrong"])
def test_a_linogram_sequence_gives_the_image_by_the_linogram_path(tmp_path, sequences, labelled, rows, xml):
    scan = read(tmp_path, rows, xml, trajectory=sequences[labelled])
    assert Gale(scan.spokes, (N, N), 1e-12, np.complex128).path == "linogram"
    assert scan.geometry.spacing == pytest.approx((THICKNESS, FOV / N, FOV / N), rel=1e-4)
    assert ("sequence_grid" in notes(scan), warnings(scan)) == (xml is WRONG_HEADER, set())
    assert (scan.noise is None) == (len(rows) == len(ROWS))
    assert error(replace(scan, noise=None), truth()) < 0.02


@pytest.mark.parametrize("rows", [running([NOISE, *ROWS[:-20]]), ROWS[:-20]], ids=["with noise", "without"])
def test_a_stopped_scan(tmp_path, sequences, rows):
    scan = read(tmp_path, rows, trajectory=sequences[True])
    assert (scan.spokes.shape[0], warnings(scan)) == (SPOKES - 3, {"unused_readouts", "incomplete_stack"})
    assert error(replace(scan, noise=None)) < 0.05


def test_labels_separate_echoes_and_the_sequence_times_them(tmp_path):
    rows = running([row for row in readouts(golden("linogram"), 1, None) for _ in range(2)])
    path = write_sequence(tmp_path / "echoes.seq", 1, echoes=2)
    scans = read_scans(write(tmp_path / "scan.h5", rows, WRONG_HEADER), trajectory=path)
    assert [scan.contrast.echo_time_ms for scan in scans] == pytest.approx([1.475, 2.475])
    assert error(scans[1], truth(1)) < 0.02


def test_another_scans_sequence(tmp_path, sequences):
    for rows in (ROWS + ROWS[:9], [replace(row, data=row.data[:, :32]) for row in ROWS]):
        with pytest.raises(GalereconError, match="has 330 image readouts of 64 samples"):
            read(tmp_path, rows, trajectory=sequences[True])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"# é\n{text}".encode("latin-1"),
    ],
    ids=["windows", "utf-16", "latin-1"],
)
def test_a_sequence_that_an_editor_saved(tmp_path, sequences, saved):
    (tmp_path / "saved.seq").write_bytes(saved(sequences[True].read_text()))
    np.testing.assert_array_equal(
        read_sequence(tmp_path / "saved.seq").adcs["k"], read_sequence(sequences[True]).adcs["k"]
    )


@pytest.mark.parametrize("after", ["[BLOCKS]", "[TRAP]", "num_samples 2\n"])
def test_a_truncated_sequence(tmp_path, sequences, after):
    text = sequences[True].read_text()
    (tmp_path / "short.seq").write_text(text[: text.index(after) + len(after)])
    with pytest.raises(GalereconError, match=r"short\.seq"):
        read_scan(write(tmp_path / "scan.h5", ROWS), trajectory=tmp_path / "short.seq")
