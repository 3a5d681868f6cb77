import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from galerecon import Gale, GalereconError, Spokes, density_weights
from galerecon.sampling import density, pieces
from galerecon.sampling.angles import golden_step, stepped
from galerecon.simulate import Simulation
from galerecon.simulate.phantom import HEAD, Ellipsoid, kspace
from galerecon.simulate.scanner import Scanner

BLOBS = (Ellipsoid(1, (0.05, 0, 0), (0.7, 0.8, 1)), Ellipsoid(-0.4, (0.2, 0.1, 0), (0.2, 0.3, 1), 20))
GOLDEN = stepped(144, golden_step())
PHANTOMS = pytest.mark.parametrize("phantom", [HEAD, BLOBS], ids=["head", "blobs"])
SAMPLINGS = pytest.mark.parametrize("build", [Spokes.linogram, Spokes.polar], ids=["linogram", "polar"])


def error(spokes, phantom=HEAD, kind="ramlak"):
    samples = kspace(spokes.k, (64, 64), coils=2, phantom=phantom)
    image = np.linalg.norm(Gale(spokes, (64, 64)).adjoint(samples * density_weights(spokes, kind)), axis=0)
    truth = Scanner(
        Simulation.of({"matrix": 64, "partitions": 1, "coils": 1, "sampling": spokes.kind}), phantom
    ).truth()
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@PHANTOMS
@SAMPLINGS
@pytest.mark.parametrize("centre", [64, 63.5, 64.25, 61])
def test_the_image_is_in_absolute_scale_wherever_the_centre_lies(phantom, build, centre):
    assert error(build(GOLDEN, 128, centre), phantom) < (0.015 if build == Spokes.linogram else 0.03)


@SAMPLINGS
@pytest.mark.parametrize(("count", "step"), [(144, 1.25), (145, 360 / 145), (288, 1.25), (432, 1.25), (233, 23.628)])
def test_other_orders(build, count, step):
    assert error(build(stepped(count, step), 128, 64)) < 0.008


@PHANTOMS
@SAMPLINGS
@pytest.mark.parametrize("delays", [(0.8, -0.45), (0.8, -0.45, 0.3), (0.03, -0.03), (3.3, 2.6)])
@pytest.mark.parametrize("angles", [GOLDEN, stepped(144, 1.25, 20)], ids=["golden", "uniform"])
def test_spokes_that_miss_the_centre(phantom, build, delays, angles):
    assert error(build(angles, 128, 64).delayed(*delays), phantom) < 0.025


@pytest.mark.parametrize("cut", [16, 48, 64])
def test_asymmetric_echoes_round_the_whole_circle_lose_nothing(cut):
    assert error(Spokes(Spokes.polar(stepped(233, golden_step()), 128).k[:, cut:])) < 0.01


def test_long_halves_that_are_too_sparse_do_not_stand_in_for_the_short_ones():
    spokes = Spokes.polar(GOLDEN[:21], 128)
    assert density_weights(Spokes(spokes.k[:, 32:]))[:, -1] == pytest.approx(density_weights(spokes)[:, -1])


def test_uneven_spacing_along_the_spokes():
    along = np.linspace(-1, 1, 161)
    radius = np.pi * np.sin(1.1 * along) / np.sin(1.1)
    directions = np.c_[np.cos(np.radians(GOLDEN)), np.sin(np.radians(GOLDEN))]
    assert error(Spokes.from_coordinates(radius[:, None] * directions[:, None])) < 0.008


def centre_out(start=0.0, ramp=0, waiting=0, count=377):
    """`ramp` samples lie on the gradient's ramp, and `waiting` ones before it."""
    time = np.maximum(np.arange(-waiting, 100.0), 0)
    radius = start + np.where(time < ramp, time**2 / (2 * max(ramp, 1)), time - ramp / 2)
    directions = Spokes.polar(stepped(count, 2 * golden_step(2)), 128).step
    return Spokes.from_coordinates(radius[radius < 64, None] * directions[:, None])


@pytest.mark.parametrize(
    "options",
    [{}, {"ramp": 12}, {"ramp": 30, "waiting": 4}, {"ramp": 12, "start": 0.6}, {"start": 1}, {"start": -2.3}],
    ids=str,
)
def test_centre_out_spokes_give_the_absolute_scale(options):
    spokes = centre_out(**options)
    assert error(spokes, BLOBS) < 0.01
    assert error(spokes.delayed(0.3, -0.3), BLOBS) < 0.02


def test_spokes_that_run_inwards_get_the_same_weights():
    spokes = centre_out(ramp=12, count=89)
    assert density_weights(Spokes(spokes.k[:, ::-1]))[:, ::-1] == pytest.approx(density_weights(spokes), rel=1e-6)


def test_few_centre_out_spokes_still_stand_for_their_whole_disc():
    spokes = centre_out(ramp=12, count=34)
    assert density_weights(spokes).sum() == pytest.approx(np.pi * (63.5 / 128) ** 2, rel=0.01)


def test_whole_spokes_that_are_sampled_on_both_ramps():
    spacing = np.minimum(np.minimum(np.arange(148), np.arange(148)[::-1]) + 0.5, 20) / 20
    radius = np.r_[0, np.cumsum(spacing)] - 64.3  # as far as the even samples' outer edges
    even = Spokes.polar(GOLDEN, 128, 63.8)
    assert error(Spokes.from_coordinates(radius[:, None] * even.step[:, None])) < 1.1 * error(even)


def test_repeats_of_a_spoke_share_its_weight_equally():
    angles = stepped(20, 9, 0)
    once, thrice = (density_weights(Spokes.polar(each, 32)) for each in (angles, np.tile(angles, 3)))
    assert thrice == pytest.approx(np.tile(once / 3, (3, 1)))


def test_the_edges_of_a_missing_wedge_draw_no_streaks():
    weights = density_weights(Spokes.polar(stepped(120, 1), 128))
    assert weights[0, 0] < 3.5 * weights[60, 0]


def test_the_papers_weight_is_the_distance_and_falls_short():
    spokes = Spokes.golden_linogram(144, 128)
    ratio = density_weights(spokes, "paper") / np.linalg.norm(spokes.k, axis=-1)
    assert ratio == pytest.approx(ratio[0, 0])
    assert 0.03 < error(spokes, kind="paper") < 0.2
    with pytest.raises(GalereconError, match="ramlak or paper"):
        density_weights(spokes, "voronoi")


@given(
    st.sampled_from([Spokes.linogram, Spokes.polar]),
    st.lists(st.floats(-400, 400), min_size=1, max_size=20),
    st.integers(2, 40),
    st.floats(-0.5, 1.5),
    st.sampled_from([(0, 0, 0), (0.8, -0.45, 0), (30, 0, 5)]),
)
def test_any_spokes_get_finite_weights_that_are_not_negative(build, angles, samples, centre, delays):
    weights = density_weights(build(angles, samples, centre * samples).delayed(*delays))
    assert weights.shape == (len(angles), samples)
    assert np.isfinite(weights).all()
    assert weights.min() >= 0
    assert weights.any()


@pytest.mark.parametrize("delays", [(0, 0), (0.8, -0.45)])
@pytest.mark.parametrize(("spokes", "samples", "centre"), [(1000, 64, 32), (300, 2048, 100)])
def test_the_weights_stay_within_the_memory_that_is_set_aside(spokes, samples, centre, delays):
    spokes = Spokes.polar(stepped(spokes, golden_step()) % 100, samples, centre).delayed(*delays)
    tracemalloc.start()
    density_weights(spokes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < density.weighing_bytes(*spokes.shape)


def test_the_size_of_the_pieces_changes_nothing(monkeypatch):
    spokes = Spokes.polar(GOLDEN % 100, 128, 30).delayed(0.8, -0.45)
    results = []
    for size in (10**9, 1000):
        monkeypatch.setattr(pieces, "_NUMBERS", size)
        results.append(density_weights(spokes))
    np.testing.assert_array_equal(*results)
