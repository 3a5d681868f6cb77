"""Frames from a counter, and frames with weights."""

from dataclasses import replace

import numpy as np
import pytest

from galerecon import GalereconError, reconstruct
from galerecon.simulate.phantom import Ellipsoid

DISC = [Ellipsoid(1, (0, 0, 0), (0.7, 0.7, 0.7))]


@pytest.mark.parametrize("method", ["adjoint", "sense", "grasp"])
def test_a_counters_frames_equal_those_cut_from_one_long_scan(simulated, method):
    scan, _ = simulated(matrix=24, spokes=63, dynamic=True)
    counted = reconstruct(replace(scan, frames=np.arange(63) // 21), method=method)
    np.testing.assert_array_equal(counted.image, reconstruct(scan, method=method, spokes_per_frame=21).image)
    assert counted.frame_seconds == pytest.approx(2.1)


@pytest.mark.parametrize("method", ["adjoint", "cg", "grasp"])
def test_frames_of_any_size_and_order_keep_the_scale(simulated, method):
    scan, _ = simulated(DISC, matrix=24, spokes=120, coils=1)
    frames = np.where(np.arange(120) % 40 < 13, 0, 1)
    image = reconstruct(replace(scan, frames=frames), method=method).image
    np.testing.assert_allclose(image[:, 0, 8:16, 8:16].mean(axis=(1, 2)), [1, 1], atol=0.02)


@pytest.mark.parametrize("method", ["adjoint", "cg", "sense", "grasp"])
def test_gating_keeps_the_scale_and_drops_what_was_breathed_in(simulated, method):
    scan, _ = simulated(DISC, matrix=24, spokes=233, coils=1)
    curve = np.sin(np.arange(233) * np.pi / 37) ** 4
    spoiled = replace(scan, samples=scan.samples * np.where(curve > 0.7, 3, 1).astype(np.float32)[:, None, None])
    volume = reconstruct(spoiled, method=method, breathing="gate", breathing_curve=curve, delays="off")
    assert volume.image.shape == (1, 24, 24)
    assert volume.image[0, 8:16, 8:16].mean() == pytest.approx(1, abs=0.02)


def test_states_come_after_frames(simulated):
    scan, _ = simulated(DISC, matrix=16, spokes=240, coils=1)
    curve = np.sin(np.arange(240) * np.pi / 20)
    time = np.arange(240) // 80
    scaled = replace(scan, samples=scan.samples * (1 + time + 3 * (curve > 1e-6)).astype(np.float32)[:, None, None])
    volume = reconstruct(scaled, breathing=2, breathing_curve=curve, spokes_per_frame=80, delays="off")
    assert (volume.image.shape, volume.states) == ((3, 2, 1, 16, 16), 2)
    np.testing.assert_allclose(volume.image[:, :, 0, 6:10, 6:10].mean(axis=(2, 3)), [[1, 4], [2, 5], [3, 6]], rtol=0.15)


def test_grasp_on_repetitions_names_the_option_even_where_it_must_refuse(simulated, caplog):
    scan = replace(simulated(matrix=16, spokes=13)[0], counters={"repetition": 0})
    with pytest.raises(GalereconError):
        reconstruct(scan, method="grasp", spokes_per_frame=13)
    assert "--frames-from repetition" in caplog.text


def test_grasp_in_3d_must_be_told_its_frames(simulated):
    scan, _ = simulated(order="golden-means", matrix=8, spokes=200, coils=2)
    with pytest.raises(GalereconError, match=r"3-D radial scan\. Give --spokes-per-frame"):
        reconstruct(scan, method="grasp")
    assert reconstruct(scan, method="grasp", spokes_per_frame=100, iterations=2).image.shape == (2, 8, 8, 8)
