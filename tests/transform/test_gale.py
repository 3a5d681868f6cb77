import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from galerecon import Gale, GalereconError, Spokes
from galerecon.transform.exact import Exact
from tests.transform.test_battery import KINDS, LINOGRAM, POLAR, errors, noise


@given(
    build=st.sampled_from([Spokes.linogram, Spokes.polar]),
    angles=st.lists(st.sampled_from([0, 45, 90, 135, 225]) | st.floats(0, 360), min_size=1, max_size=12),
    samples=st.integers(2, 90),
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    delays=st.tuples(*[st.just(0.0) | st.floats(-0.9, 0.9)] * 3),
    digits=st.integers(2, 12),
)
def test_the_tolerance_is_kept_on_any_spokes_and_size(build, angles, samples, shape, delays, digits):
    dtype = np.complex64 if digits <= 5 else np.complex128
    gale = Gale(build(angles, samples).delayed(*delays), shape, 10.0**-digits, dtype)
    assert max(errors(gale, images=9)) <= 10.0**-digits


@pytest.mark.parametrize("build", [Spokes.golden_linogram, Spokes.golden_polar])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-5), (np.complex128, 1e-12)])
def test_the_tightest_tolerances_hold_on_a_large_image(build, dtype, tolerance):
    assert max(errors(Gale(build(7, 1024), (512, 512), tolerance, dtype), images=1)) <= tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_samples_on_common_rows_take_the_linogram_path(kind):
    on_rows = ("linogram" in kind and "cross" not in kind) or kind == "one spoke"
    assert Gale(KINDS[kind], (32, 32)).path == ("linogram" if on_rows else "polar")


def test_rounding_does_not_push_a_large_linogram_off_its_path():
    gale = Gale(Spokes.golden_linogram(12, 1024), (512, 512), 1e-12, np.complex128)
    assert gale.path == "linogram"
    assert max(errors(gale, images=1)) <= 1e-12


@pytest.mark.parametrize("spokes", [LINOGRAM, POLAR])
@pytest.mark.parametrize("images", [1, 4, 8, 19])
def test_results_do_not_depend_on_the_threads(spokes, images):
    x, y = noise(images, 30, 21), noise(images, *spokes.shape)
    one, *others = (Gale(spokes, (30, 21), threads=threads) for threads in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.forward(x), one.forward(x))
        np.testing.assert_array_equal(other.adjoint(y), one.adjoint(y))


@pytest.mark.parametrize("kind", ["delayed linogram", "delayed polar", "ramp-sampled polar", "one spoke"])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_every_image_is_right_in_a_block_of_any_size_whatever_its_memory_held(kind, dtype):
    gale, exact = (engine(KINDS[kind], (29, 43), 1e-5, dtype) for engine in (Gale, Exact))
    x, y = noise(13, 29, 43), noise(13, *gale.spokes.shape)
    for way, stack in (("forward", x), ("adjoint", y)):
        true = getattr(exact, way)(stack)
        for count in range(1, 14):
            getattr(gale, way)(np.full_like(stack[: 14 - count], np.nan))
            missed = np.linalg.norm(getattr(gale, way)(stack[:count]) - true[:count], axis=(1, 2))
            assert (missed <= 1e-5 * np.linalg.norm(true[:count], axis=(1, 2))).all()


def test_threads_can_share_a_plan_and_it_can_be_pickled():
    gale, x = Gale(POLAR, (30, 21)), noise(24, 3, 30, 21)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(gale.forward, x)), pickle.loads(pickle.dumps(gale)).forward(x))


def test_one_bad_image_spoils_no_other():
    x = noise(5, 30, 21)
    x[0, 3, 3] = np.nan
    assert np.isfinite(Gale(LINOGRAM, (30, 21)).forward(x)[1:]).all()


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 9e-6), (np.complex128, 9e-13), (np.complex64, 0)])
def test_a_tolerance_that_it_cannot_keep_is_an_error(dtype, tolerance):
    with pytest.raises(GalereconError, match="tolerance"):
        Gale(LINOGRAM, (16, 16), tolerance, dtype)


CHECK = """
import numba.core.event
from galerecon import Gale
from galerecon.transform.exact import Exact
from tests.transform.test_battery import LINOGRAM, POLAR, errors

with numba.core.event.install_recorder("numba:compile") as compiled:
    worst = max(max(errors(Gale(spokes, (32, 27), 1e-5), images=9)) for spokes in (LINOGRAM, POLAR))
print(worst, len(compiled.buffer))
"""


def test_it_is_right_on_a_generic_processor_and_a_second_run_compiles_nothing(tmp_path, pytestconfig):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", CHECK], env=environment, cwd=pytestconfig.rootpath).split()
        for _ in range(2)
    )
    assert float(first[0]) == float(second[0]) <= 1e-5
    assert int(first[1]) > 0 == int(second[1])


def test_a_result_is_not_reused_while_any_view_of_it_lives():
    gale, x = Gale(LINOGRAM, (30, 21)), noise(3, 30, 21)
    view = gale.forward(x)[1].T.real
    kept = view.copy()
    for _ in range(3):
        gale.forward(2 * x)
    np.testing.assert_array_equal(view, kept)
