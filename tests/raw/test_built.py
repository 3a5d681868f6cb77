from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, read_scans
from tests.raw.outsider import (
    FOV,
    GOLDEN,
    NZ,
    SAMPLES,
    SPOKES,
    N,
    doubts,
    error,
    golden,
    header,
    notes,
    read,
    readouts,
    spokes_at,
    table_of,
    warnings,
    write,
)

BARE = table_of(readouts(unit=None))


@pytest.mark.parametrize("sampling", ["linogram", "polar"])
def test_built_spokes(tmp_path, sampling):
    k = spokes_at(10 + 23.628 * np.arange(SPOKES), sampling)
    scan = read(tmp_path, readouts(k, unit=None)[::-1], sampling=sampling, angle_step=23.628, first_angle=10)
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-9)
    assert error(scan) < 0.03
    assert not warnings(scan)


@pytest.mark.parametrize("step", [GOLDEN, 180 / (1.618033988749895 + 6), 3.0, 6.0])
def test_the_step_is_found_with_an_echo_that_is_a_sample_off(tmp_path, step):
    rows = readouts(golden(count=60, step=step), nz=1, unit=None, head={"center_sample": SAMPLES // 2 + 1})
    scan = read(tmp_path, rows, header(1), sampling="polar", angle_step="auto")
    assert notes(scan)["angle_step"].value == pytest.approx(step)
    assert np.hypot(*scan.spokes.step.T) == pytest.approx(2 * np.pi / SAMPLES)


def test_a_step_that_does_not_stand_out_is_refused(tmp_path):
    k = spokes_at(np.random.default_rng(0).uniform(0, 360, 60))
    with pytest.raises(GalereconError, match="--angle-step"):
        read(tmp_path, readouts(k, nz=1, unit=None), header(1), angle_step="auto")


@pytest.mark.parametrize(
    ("sampling", "backwards"),
    [
        ("linogram", lambda angles: (angles + 45) % 360 >= 180),
        ("polar", lambda angles: angles % 360 >= 180),
        ("polar", lambda angles: np.arange(len(angles)) % 2),
    ],
)
def test_the_data_show_which_way_the_spokes_run(tmp_path, sampling, backwards):
    k = golden(sampling) * np.where(backwards(90 + GOLDEN * np.arange(SPOKES)), -1, 1)[:, None, None]
    scan = read(tmp_path, readouts(k, 1, None), header(1), sampling=sampling, angle_step="golden")
    np.testing.assert_allclose(scan.spokes.k, k, atol=1e-9)
    assert ("spoke_directions" in notes(scan), warnings(scan)) == (True, set())


def test_a_wrong_step_is_a_warning(tmp_path):
    assert doubts(read(tmp_path, BARE, angle_step="tiny7")) & {"wrong_coordinates", "better_angle_step"}


@pytest.mark.parametrize(("stated", "warns"), [(0, False), (5, True), (1000, False)])
def test_the_echo_is_found_where_the_file_does_not_give_it(tmp_path, stated, warns):
    rows = readouts(golden()[:, 12:], nz=1, unit=None, head={"center_sample": stated})
    scan = read(tmp_path, rows, header(1), angle_step="golden")
    assert (notes(scan)["centre_sample"].value, notes(scan)["centre_sample"].warning) == (20, warns)
    np.testing.assert_allclose(scan.spokes.k, golden()[:, 12:], atol=1e-9)


def test_options_override_the_centre_and_the_oversampling(tmp_path):
    scan = read(tmp_path, BARE, angle_step="golden", centre_sample=31.5, readout_oversampling=4)
    np.testing.assert_allclose(scan.spokes.k[0, :, 1], (np.arange(SAMPLES) - 31.5) * 2 * np.pi / (4 * N), atol=1e-9)


def test_a_header_that_omits_the_oversampling(tmp_path):
    xml = header(encoded=((N, N, NZ), (FOV, FOV, 24)))
    assert error(read(tmp_path, BARE, xml, angle_step="golden")) < 0.02


@pytest.mark.parametrize("stated", [SAMPLES // 2, SAMPLES // 2 - 1])
def test_an_echo_that_is_wholly_reversed(tmp_path, stated):
    rows = [
        replace(row, data=row.data[:, ::-1]) for row in readouts(unit=None, flags=(22,), head={"center_sample": stated})
    ]
    assert error(read(tmp_path, rows, angle_step="golden")) < 0.02


@pytest.mark.parametrize("goes_on", [True, False])
def test_the_data_show_whether_angles_go_on_across_repetitions(tmp_path, goes_on):
    k = golden(count=3 * SPOKES) if goes_on else np.tile(golden(), (3, 1, 1))
    rows = [replace(r, spoke=r.spoke % SPOKES, idx={"repetition": r.spoke // SPOKES}) for r in readouts(k, 1, None)]
    scans = read_scans(write(tmp_path / "scan.h5", rows, header(1)), angle_step="golden")
    np.testing.assert_allclose(np.concatenate([scan.spokes.k for scan in scans]), k, atol=1e-9)


def test_options_override_stored_coordinates_with_a_warning(tmp_path):
    scan = read(tmp_path, readouts(nz=1), header(1), angle_step="golden", first_angle=0)
    assert warnings(scan) == {"stored_coordinates"}
    np.testing.assert_allclose(scan.spokes.k, spokes_at(GOLDEN * np.arange(SPOKES)), atol=1e-9)


@pytest.mark.parametrize("label", ["radial", "cartesian", "other"])
def test_spokes_are_never_assumed(tmp_path, label):
    with pytest.raises(GalereconError, match=r"^The file stores no coordinates.*--trajectory.*--sampling"):
        read(tmp_path, BARE, header(label=label))


@pytest.mark.parametrize("options", [{"angle_step": "0"}, {"angle_step": "silver"}, {"fov": "0"}, {"fov": "1,2,3,4"}])
def test_options_that_make_no_sense(tmp_path, options):
    with pytest.raises(GalereconError, match=f"--{next(iter(options)).replace('_', '-')}") as refusal:
        read(tmp_path, BARE, **options)
    assert refusal.value.exit_code == 2
