import numpy as np
import pytest

from galerecon import GalereconError, Spokes
from galerecon.sampling.angles import named_step


def angles_of(spokes):
    return np.degrees(np.arctan2(spokes.step[:, 1], spokes.step[:, 0]))


@pytest.mark.parametrize(("name", "degrees"), [("golden", 111.2461), ("tiny7", 23.6281), (111.25, 111.25)])
def test_named_steps(name, degrees):
    assert named_step(name) == pytest.approx(degrees, abs=1e-4)


@pytest.mark.parametrize("build", [Spokes.golden_linogram, Spokes.golden_polar])
def test_golden_spokes_start_at_90_degrees_and_turn_towards_ky(build):
    np.testing.assert_allclose(angles_of(build(3, 16)) % 180, [90, 21.2461, 132.4922], atol=1e-4)


def test_a_linogram_lies_on_squares_and_polar_spokes_on_circles():
    linogram, polar = Spokes.golden_linogram(21, 8), Spokes.golden_polar(21, 8)
    np.testing.assert_allclose(np.abs(linogram.k).max(axis=2), [np.abs(np.arange(8) - 3.5) * np.pi / 4] * 21)
    np.testing.assert_allclose(np.linalg.norm(polar.k, axis=2), [np.abs(np.arange(8) - 4) * np.pi / 4] * 21)
    assert (linogram.kind, polar.kind) == ("linogram", "polar")


def test_uniform_domains_have_even_slopes_or_even_angles():
    steep = Spokes.uniform_linogram(8, 16).step[:4]
    np.testing.assert_allclose(steep[:, 0] / steep[:, 1], [-1, -0.5, 0, 0.5], atol=1e-12)
    np.testing.assert_allclose(angles_of(Spokes.uniform_polar(4, 16)) % 360, [90, 135, 180, 225])


def test_a_delay_moves_each_spoke_by_the_matrix_times_its_step():
    spokes = Spokes.polar([0, 90], 8)
    moved = (spokes.delayed(0.8, -0.45, 0.1).k - spokes.k) / (2 * np.pi / 8)
    np.testing.assert_allclose(moved[:, 3], [[0.8, 0.1], [0.1, -0.45]], atol=1e-12)


def test_a_delay_in_three_dimensions_is_a_symmetric_matrix_too():
    spokes = Spokes.towards(np.eye(3), 8)
    moved = (spokes.delayed(1, 2, xy=3, z=4, xz=5, yz=6).k - spokes.k) / (2 * np.pi / 8)
    np.testing.assert_allclose(moved[:, 3], [[1, 3, 5], [3, 2, 6], [5, 6, 4]], atol=1e-12)
    with pytest.raises(GalereconError, match="no delay along z"):
        Spokes.polar([0, 90], 8).delayed(1, 2, z=4)


@pytest.mark.parametrize("order", [Spokes.golden_means, Spokes.phyllotaxis])
@pytest.mark.parametrize(("kind", "norm", "first"), [("linogram", np.inf, -7.5), ("polar", 2, -8)])
@pytest.mark.parametrize("centre_out", [False, True])
def test_spokes_in_three_dimensions_lie_on_cubes_or_spheres_and_point_everywhere(order, kind, norm, first, centre_out):
    spokes = order(600, 16, kind, centre_out=centre_out)
    assert (spokes.dimensions, spokes.kind) == (3, kind)
    shells = np.arange(16) * np.pi / 16 if centre_out else np.abs(first + np.arange(16)) * np.pi / 8
    np.testing.assert_allclose(np.linalg.norm(spokes.k, norm, axis=2), np.tile(shells, (600, 1)), atol=1e-12)
    probes = np.random.default_rng(0).normal(size=(3, 500))
    cosines = spokes.step / spokes.spacing[:, None] @ (probes / np.linalg.norm(probes, axis=0))
    assert (cosines if centre_out else np.abs(cosines)).max(axis=0).min() > np.cos(np.radians(9))


def test_interleaves_shorten_the_jumps_of_a_phyllotaxis():
    steps = Spokes.phyllotaxis(1100, 8, interleaves=55).step
    cosines = np.sum(steps[1:] * steps[:-1], axis=1) / np.sum(steps[0] ** 2)
    assert np.median(cosines) > np.cos(np.radians(8))


def test_coordinates_are_kept_exactly_and_cannot_change():
    k = Spokes.golden_polar(5, 8).k.astype(np.float32)
    spokes, given = Spokes.from_coordinates(k), k.copy()
    k[:] = 0
    np.testing.assert_array_equal(spokes.k, given)
    assert not spokes.k.flags.writeable


SPIRAL = (np.linspace(0, 3, 64) * np.exp(1j * np.linspace(0, 20, 64))).view(float).reshape(1, 64, 2)


@pytest.mark.parametrize(
    ("k", "cause"),
    [
        (np.ones((8, 2)), "shape"),
        (np.ones((2, 8, 4)), "shape"),
        (np.full((2, 8, 2), np.nan), "NaN"),
        (SPIRAL, "straight"),
        (np.dstack([np.linspace(0, 3, 64)[None], SPIRAL / 8]), "straight"),
    ],
)
def test_what_is_not_spokes_is_refused(k, cause):
    with pytest.raises(GalereconError, match=cause):
        Spokes.from_coordinates(k)
