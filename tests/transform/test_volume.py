"""The battery in three dimensions, and what only the 3-D transform has: tiles, parts and a bound on its memory."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from galerecon import Gale, GalereconError, Spokes
from galerecon.transform.exact import Exact
from galerecon.transform.nufft import Finufft, Sigpy
from galerecon.transform.volume import tiles
from galerecon.transform.volume.memory import working_bytes
from tests.transform.test_battery import errors, noise

SHAPE = (11, 14, 13)
CUBES, SPHERES = Spokes.golden_means(41, 24, "linogram"), Spokes.golden_means(41, 24)
HALVES = Spokes.phyllotaxis(41, 15, centre_out=True)
RAMP = np.minimum(np.arange(15) / 6, 1)
KINDS = {
    "cubes": CUBES,
    "cubes with edges and corners": Spokes.towards(np.indices((3, 3, 2)).reshape(3, -1).T[1:] * 2 - 1.0, 9, "linogram"),
    "delayed cubes": CUBES.delayed(0.8, -0.45, z=0.3),
    "centre-out delayed cubes": Spokes.golden_means(41, 12, "linogram", centre_out=True).delayed(0.8, -0.45, z=0.3),
    "cross-delayed cubes": CUBES.delayed(0.8, -0.45, 0.1, 0.3, -0.2, 0.15),
    "rounded cubes": Spokes.from_coordinates(CUBES.k.astype(np.float32)),
    "spheres": SPHERES,
    "delayed spheres": SPHERES.delayed(0.8, -0.45, 0.1, 0.3, -0.2, 0.15),
    "centre-out spheres": HALVES,
    "ramp-sampled spheres": Spokes.from_coordinates(RAMP.cumsum()[:, None] * HALVES.k[:, 1:2]),
    "spheres beyond pi": Spokes.from_coordinates(2.7 * SPHERES.k[:, 7:]),
}
SINGLE, DOUBLE = [(np.complex64, 1e-3), (np.complex64, 1e-5)], [(np.complex128, 1e-7), (np.complex128, 1e-10)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dtype", "tolerance"), SINGLE + DOUBLE)
def test_gale_keeps_its_tolerance_on_tiles_and_on_a_block(kind, dtype, tolerance):
    gale = Gale(KINDS[kind], SHAPE, tolerance, dtype)
    assert max(*errors(gale, images=1), *errors(gale, images=5 if dtype == np.complex64 else 3)) <= tolerance


@settings(max_examples=20)
@given(
    kind=st.sampled_from(["linogram", "polar"]),
    centre_out=st.booleans(),
    directions=st.lists(
        st.tuples(*[st.sampled_from([0.0, 1, -1, 0.3, -0.77])] * 3).filter(any), min_size=1, max_size=9
    ),
    samples=st.integers(2, 40),
    shape=st.tuples(*[st.integers(1, 24)] * 3),
    delays=st.tuples(*[st.just(0.0) | st.floats(-0.4, 0.4)] * 6),
    digits=st.integers(2, 12),
    images=st.integers(1, 9),
)
def test_the_tolerance_is_kept_on_any_spokes_size_and_batch(
    kind, centre_out, directions, samples, shape, delays, digits, images
):
    spokes = Spokes.towards(directions, samples, kind, centre_out=centre_out).delayed(*delays)
    gale = Gale(spokes, shape, 10.0**-digits, np.complex64 if digits <= 5 else np.complex128)
    assert max(errors(gale, images)) <= 10.0**-digits


def test_spokes_that_delays_bend_on_the_ramp_keep_the_tolerance():
    k = KINDS["ramp-sampled spheres"].k + RAMP[:, None] * HALVES.k[:, 1:2] * [0.4, -0.3, 0.1]
    assert max(errors(Gale(Spokes.from_coordinates(k), SHAPE))) <= 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_samples_on_common_planes_take_the_linogram_path(kind):
    assert Gale(KINDS[kind], SHAPE).path == ("linogram" if "cubes" in kind and "cross" not in kind else "polar")


@pytest.mark.parametrize("engine", [Gale, Sigpy, Finufft, Exact])
class TestEveryEngine:
    @pytest.mark.parametrize("spokes", [CUBES, SPHERES])
    def test_odd_and_unequal_sizes(self, engine, spokes):
        assert max(errors(engine(spokes, (9, 16, 21)))) <= 1e-4

    @pytest.mark.parametrize("images", [1, 4])
    def test_the_adjoint_is_that_of_the_forward_however_loose_the_tolerance(self, engine, images):
        transform = engine(SPHERES, SHAPE, 1e-2, np.complex128)
        x, y = noise(images, *SHAPE), noise(images, *SPHERES.shape, seed=1)
        assert np.vdot(y, transform.forward(x)) == pytest.approx(np.vdot(transform.adjoint(y), x), rel=1e-9)

    @pytest.mark.parametrize("batch", [(), (0,), (2, 5)])
    def test_any_batch_is_its_volumes_one_by_one(self, engine, batch):
        transform, x = engine(CUBES, (5, 6, 7), 1e-5, threads=2), noise(*batch, 5, 6, 7)
        y = transform.forward(x)
        assert (y.shape, transform.adjoint(y).shape) == ((*batch, *CUBES.shape), x.shape)
        for index in np.ndindex(batch):
            np.testing.assert_allclose(y[index], transform.forward(x[index]), atol=1e-3)

    def test_a_shape_of_the_other_dimensions_is_refused(self, engine):
        with pytest.raises(GalereconError, match=r"\(nz, ny, nx\)"):
            engine(CUBES, (12, 10))
        with pytest.raises(GalereconError, match=r"\(\.\.\., 5, 6, 7\), not \(6, 7\)"):
            engine(CUBES, (5, 6, 7)).forward(np.ones((6, 7)))


@pytest.mark.parametrize("spokes", [CUBES, SPHERES])
def test_results_depend_neither_on_the_threads_nor_on_pickling(spokes):
    x, y = noise(10, *SHAPE), noise(10, *spokes.shape)
    one, other = Gale(spokes, SHAPE, threads=1), pickle.loads(pickle.dumps(Gale(spokes, SHAPE, threads=5)))
    np.testing.assert_array_equal(other.forward(x), one.forward(x))
    np.testing.assert_array_equal(other.adjoint(y), one.adjoint(y))


def test_one_bad_volume_spoils_no_other():
    x = noise(3, *SHAPE)
    x[0, 3, 3, 3] = np.nan
    gale = Gale(SPHERES, SHAPE)
    assert np.isfinite(gale.adjoint(gale.forward(x))[1:]).all()


@pytest.mark.parametrize("kind", ["linogram", "polar"])
def test_a_grid_and_crossings_too_large_to_hold_are_worked_through_in_parts(kind, monkeypatch):
    monkeypatch.setattr(tiles, "_LEAST_HELD", 0)
    gale = Gale(Spokes.golden_means(700, 40, kind), (16, 12, 40))
    plans = gale._core.plans(8)
    assert len(plans) > 3
    assert max(len(plan.parts) for plan in plans) > 1
    assert max(errors(gale, images=5)) <= 1e-4


@pytest.mark.parametrize("images", [1, 8])
@pytest.mark.parametrize("rounded", [np.float64, np.float16])
def test_the_memory_stays_within_what_is_foretold(images, rounded):
    spokes, shape = Spokes.from_coordinates(Spokes.golden_means(2000, 64).k.astype(rounded)), (32, 32, 32)
    y = noise(images, *spokes.shape).astype(np.complex64)
    Gale(SPHERES, SHAPE).adjoint(noise(*SPHERES.shape))  # loads the kernels
    tracemalloc.start()
    x = Gale(spokes, shape, threads=2).adjoint(y)
    peak = tracemalloc.get_traced_memory()[1] - x.nbytes
    tracemalloc.stop()
    assert peak < working_bytes("gale", spokes, shape, 1e-4, y.dtype, 2, images=images)
