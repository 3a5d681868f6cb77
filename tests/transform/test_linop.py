import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np

from galerecon import Gale, Spokes, as_linop
from galerecon.transform.sigpy_uncached import sigpy
from tests.transform.test_battery import noise


def test_the_example_gets_the_image_that_sigpy_gets_alone():
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "sigpy_sense.py")
    assert example["difference"] < 2e-3
    assert np.linalg.norm(example["on_gale"] - example["phantom"]) < 0.6 * np.linalg.norm(example["phantom"])


def test_it_has_sigpys_shapes_and_scale():
    linop = as_linop(Gale(Spokes.golden_linogram(5, 16), (9, 4)), batch=(2,))
    point = np.zeros((2, 9, 4))
    point[:, 4, 2] = 1
    assert (list(linop.ishape), list(linop.H.ishape)) == ([2, 9, 4], [2, 5, 16])
    np.testing.assert_allclose(linop.H.H(point), 1 / 6, atol=1e-4)


def test_in_three_dimensions_it_is_sigpys_own_operator():
    spokes, shape = Spokes.golden_means(9, 16), (6, 7, 8)
    ours = as_linop(Gale(spokes, shape), batch=(2,))
    theirs = sigpy.linop.NUFFT((2, *shape), spokes.k[..., ::-1] * shape / (2 * np.pi), oversamp=2, width=6)
    x = noise(2, *shape).astype(np.complex64)
    np.testing.assert_allclose(ours(x), theirs(x), atol=1e-3)


def test_sigpy_is_imported_where_numba_has_no_folder_for_its_cache():
    script = "from numba.core import caching\ncaching.CacheImpl._locator_classes = []\nfrom galerecon import as_linop"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
