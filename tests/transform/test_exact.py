import numpy as np
import pytest

from galerecon import Spokes
from galerecon.transform.exact import Exact, exact_adjoint


def matrix(spokes, shape):
    pixels = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    return np.exp(-1j * spokes.k.reshape(-1, len(shape)) @ pixels[::-1])


@pytest.mark.parametrize("shape", [(8, 8), (7, 12), (1, 5), (3, 6, 5)])
def test_it_is_the_defining_sum_and_its_adjoint(shape):
    build = Spokes.golden_polar if len(shape) == 2 else Spokes.golden_means
    spokes = build(45, 24).delayed(0.7, -0.3, 0.1)  # more than one block
    exact, a = Exact(spokes, shape, dtype=np.complex128), matrix(spokes, shape)
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(2, *size, 2)) @ [1, 1j] for size in (shape, spokes.shape))
    np.testing.assert_allclose(exact.forward(x).reshape(2, -1), x.reshape(2, -1) @ a.T, atol=1e-12, rtol=0)
    np.testing.assert_allclose(exact.adjoint(y).reshape(2, -1), y.reshape(2, -1) @ a.conj(), atol=1e-11, rtol=0)


def test_a_step_picks_pixels_of_the_whole_adjoint():
    k = Spokes.golden_linogram(5, 16).k.reshape(-1, 2)
    y = np.random.default_rng(0).normal(size=(1, len(k)))
    np.testing.assert_allclose(exact_adjoint(y, k, (13, 20), 3), exact_adjoint(y, k, (13, 20))[:, ::3, ::3], atol=1e-12)
