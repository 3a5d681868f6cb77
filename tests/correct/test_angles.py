import numpy as np
import pytest

from galerecon import GalereconError, Spokes, read_scan
from galerecon.correct.angles import estimate_step, inconsistency
from galerecon.sampling.angles import golden_step, stepped
from galerecon.scan import calibration_samples


@pytest.mark.parametrize(
    ("kind", "step", "options"),
    [
        ("polar", golden_step(), {"delays": (1, 1), "coils": 1}),
        ("polar", golden_step(7), {"delays": (-1, -1), "noise": 0.05}),
        ("polar", 3, {"delays": (1, 1)}),
        ("polar", 6, {"delays": (0.8, -0.45)}),
        ("polar", 2 * golden_step(2), {}),
        ("linogram", golden_step(), {"delays": (1, 1)}),
        ("linogram", 3, {}),
    ],
    ids=str,
)
def test_the_step_is_found_from_sixty_spokes(measured, kind, step, options):
    note = estimate_step(measured(kind, 60, step, **options)[0], kind, 64)
    assert note.value == pytest.approx(step)
    assert note.warning
    assert "--angle-step" in note.message


@pytest.mark.parametrize("step", [golden_step(), 111.25])
def test_a_long_scan_with_gaps_tells_the_rounded_golden_angle_apart(measured, step):
    numbers = np.delete(np.arange(2000), np.s_[100:700])
    assert estimate_step(measured(count=2000, step=step, coils=2)[0][:, numbers], "polar", 64, numbers).value == step


@pytest.mark.parametrize("options", [{"step": 77.7}, {"step": 112.3}, {"noise": 1e6}, {"count": 12}], ids=str)
def test_it_refuses_where_no_step_stands_out(measured, options):
    with pytest.raises(GalereconError, match="--angle-step"):
        estimate_step(measured(**{"count": 60, **options})[0], "polar", 64)


def test_the_step_of_the_measured_scan(public_data):
    folder = public_data / "siemens-radial"
    scan = read_scan(folder / "radial.h5", trajectory=folder / "trajectory_per_m.npy")
    assert estimate_step(calibration_samples(scan)[0], "polar", 128).value == 180 / 256


def test_inconsistency_tells_wrong_spokes_but_not_a_rotation(measured):
    samples, spokes = measured(delays=(1, 1), noise=0.02)
    assert inconsistency(samples, spokes) < 0.05
    assert inconsistency(samples, Spokes.polar(stepped(144, -golden_step(), 17), 128)) < 0.05
    assert inconsistency(samples, Spokes.polar(stepped(144, 40.3), 128)) > 0.7
    assert inconsistency(0 * samples, spokes) == 1
