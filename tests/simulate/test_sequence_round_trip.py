"""Analytic data at PyPulseq's coordinates, in a file that the `ismrmrd` package writes without coordinates."""

import ismrmrd
import numpy as np
import pytest

from galerecon import Gale, read_scan
from galerecon.simulate.phantom import Ellipsoid, kspace

pypulseq = pytest.importorskip("pypulseq")

PHANTOM = [Ellipsoid(1, (0, 0, 0), (0.7, 0.8, 0.8)), Ellipsoid(-0.6, (0.25, -0.3, 0.2), (0.2, 0.3, 0.4), 20)]
SIZE, FOV, THICKNESS, NOISE_SCANS = 48, 220, 4, 3
SPACE = """<matrixSize><x>{0}</x><y>{0}</y><z>{1}</z></matrixSize>
<fieldOfView_mm><x>{2}</x><y>{2}</y><z>{3}</z></fieldOfView_mm>"""
HEADER = """<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<acquisitionSystemInformation><systemVendor>{1}</systemVendor></acquisitionSystemInformation><encoding><encodedSpace>{0}</encodedSpace>
<reconSpace>{0}</reconSpace><encodingLimits/><trajectory>other</trajectory></encoding></ismrmrdHeader>"""


def scan_with(sequence_path, path, shape, flag_noise=True, vendor=""):
    sequence = pypulseq.Sequence()
    sequence.read(str(sequence_path))
    labels = sequence.evaluate_labels(evolution="adc")
    k = np.nan_to_num(sequence.calculate_kspace()[0]).T.reshape(len(labels["LIN"]), -1, 3)
    k *= 2 * np.pi * sequence.definitions["FOV"] / shape[::-1]
    signal = kspace(k[..., :2], shape[shape[0] == 1 :], k[..., 2], phantom=PHANTOM)[0]
    signal[:NOISE_SCANS] = np.random.default_rng(0).normal(size=(NOISE_SCANS, k.shape[1], 2)) @ [1, 1j]
    with ismrmrd.Dataset(str(path)) as file:
        file.write_xml_header(
            HEADER.format(SPACE.format(shape[2], shape[0], FOV, 1000 * sequence.definitions["FOV"][2]), vendor)
        )
        for number, samples in enumerate(signal):
            readout = ismrmrd.Acquisition.from_array(samples[None].astype(np.complex64), scan_counter=number)
            readout.idx.kspace_encode_step_1 = int(labels["LIN"][number])
            readout.idx.kspace_encode_step_2 = int(labels["PAR"][number])
            if flag_noise and labels["NOISE"][number]:
                readout.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
            file.append_acquisition(readout)


def band_limited(shape, sampling, is_ball=False):
    """The phantom from its Cartesian k-space, within the square, the disc or the ball that the spokes cover."""
    kz, ky, kx = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    spectrum = kspace(np.stack([kx, ky], -1), shape[shape[0] == 1 :], kz, phantom=PHANTOM)[0]
    covered = sampling == "linogram" or kx**2 + ky**2 + is_ball * kz**2 <= np.pi**2
    return np.abs(np.fft.fftshift(np.fft.ifftn(spectrum * covered)))


@pytest.mark.parametrize(
    ("sampling", "partitions", "flag_noise", "extra"),
    [
        ("linogram", 6, True, []),
        ("linogram", 1, False, ["--dwell", 7.3, "--angle-step", "tiny5", "--pulseq-version", "1.4"]),
        ("polar", 1, True, []),
    ],
)
def test_data_at_the_sequences_coordinates_give_the_phantom(
    galerecon, tmp_path, sampling, partitions, flag_noise, extra
):
    sequence, raw = tmp_path / "stars.seq", tmp_path / "scan.h5"
    grid = "--matrix", SIZE, "--fov", FOV, "--thickness", THICKNESS, "--partitions", partitions, "--spokes", 144
    galerecon("sequence", sequence, *grid, "--sampling", sampling, "--noise-scans", NOISE_SCANS, "--dummies", 5, *extra)
    scan_with(sequence, raw, (partitions, SIZE, SIZE), flag_noise, "SIEMENS")

    assert Gale(read_scan(raw, trajectory=sequence).spokes, (SIZE, SIZE)).path == sampling
    outcome = galerecon("recon", raw, "--trajectory", sequence, "-o", tmp_path / "out", "--format", "npy")
    assert outcome.code == 0, outcome.err
    image, truth = np.load(tmp_path / "out" / "image.npy"), band_limited((partitions, SIZE, SIZE), sampling)
    assert np.linalg.norm(image - truth) / np.linalg.norm(truth) < 0.02


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ("--partitions 4 --spokes 34 --partition-turn 9 --outer-spokes 0.7", (4, 16, 16)),
        ("--order golden-means --spokes 377", (12, 12, 12)),
        ("--order phyllotaxis --interleaves 13 --sampling polar --spokes 260", (12, 12, 12)),
    ],
)
def test_rotated_stacks_and_three_dimensions(galerecon, tmp_path, options, shape):
    sequence, raw = tmp_path / "stars.seq", tmp_path / "scan.h5"
    galerecon(
        "sequence",
        sequence,
        "--matrix",
        shape[2],
        "--fov",
        FOV,
        "--noise-scans",
        NOISE_SCANS,
        "--dummies",
        0,
        *options.split(),
    )
    scan_with(sequence, raw, shape)
    outcome = galerecon("recon", raw, "--trajectory", sequence, "-o", tmp_path / "out", "--format", "npy")
    assert outcome.code == 0, outcome.err
    sampling = "polar" if "polar" in options else "linogram"
    spokes = read_scan(raw, trajectory=sequence).spokes
    assert Gale(spokes, shape[-spokes.dimensions :]).path == sampling
    truth = band_limited(shape, sampling, is_ball=True)
    assert np.linalg.norm(np.load(tmp_path / "out" / "image.npy") - truth) / np.linalg.norm(truth) < 0.05
