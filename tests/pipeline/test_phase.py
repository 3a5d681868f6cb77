"""The phase, the coil maps, and the arrays that a user gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from galerecon import Gale, GalereconError, density_weights, reconstruct
from galerecon.simulate.coils import noise_mixing
from galerecon.simulate.phantom import Ellipsoid

METHODS = ["adjoint", "cg", "bayes", "sense", "wavelet", "tv", "grasp"]


def two_parts(turn):
    return [
        Ellipsoid(np.exp(1j * turn), (-0.4, 0, 0), (0.3, 0.6, 2)),
        Ellipsoid(np.exp(-2j * turn) * (1 - turn / 2), (0.4, 0, 0), (0.3, 0.6, 2)),
    ]


@pytest.mark.parametrize("options", [{"method": method} for method in METHODS] + [{"virtual_coils": 3}], ids=str)
def test_echoes_share_one_phase_reference(simulated, options):
    first, second = (simulated(two_parts(turn), matrix=32, partitions=2, spokes=55, coils=6)[0] for turn in (0, 1))
    one, other = (reconstruct(scan, complex=True, **options) for scan in (first, replace(second, reference=first)))
    np.testing.assert_allclose(np.abs(other.complex), other.image, rtol=1e-5)
    for columns, radians in ((slice(8, 12), 1), (slice(21, 25), -2)):
        turned = (other.complex * one.complex.conj())[..., 11:21, columns]
        assert np.abs(np.angle(turned) - radians).mean() < 0.02


@pytest.mark.parametrize("method", ["adjoint", "sense"])
def test_one_coil_gives_the_phase_of_the_object(simulated, method):
    scan, _ = simulated(two_parts(0.7), matrix=32, spokes=55, coils=1)
    np.testing.assert_allclose(
        np.angle(reconstruct(scan, method=method, complex=True).complex[0, 16, [10, 22]]), [0.7, -1.4], atol=0.02
    )


@pytest.mark.parametrize("method", ["adjoint", "cg", "sense"])
def test_frames_share_one_phase_reference(simulated, method):
    scan, _ = simulated(two_parts(0), matrix=32, spokes=110)
    samples = scan.samples * np.exp(0.5j * (np.arange(110) >= 55)).astype(np.complex64)[:, None, None]
    volume = reconstruct(replace(scan, samples=samples), method=method, complex=True, spokes_per_frame=55)
    assert np.angle(np.vdot(*volume.complex)) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("options", [{"method": "sense"}, {"method": "tv", "virtual_coils": 3}, {"complex": True}])
def test_saved_maps_give_the_same_image(simulated, nrmse, options):
    scan, _ = simulated(matrix=24, partitions=3, spokes=21, noise=0.01)
    scan = replace(scan, noise=noise_mixing(4, 0.5) @ np.random.default_rng(0).normal(size=(4, 999)))
    first = reconstruct(scan, save_maps=True, **options)
    assert (first.maps.shape, first.maps.dtype) == ((4, 3, 24, 24), np.complex64)
    again = reconstruct(scan, maps=first.maps, **options)
    assert nrmse(again, first.image) < 1e-3
    assert first.complex is None or nrmse(again.complex, first.complex) < 1e-3


def test_true_maps_give_the_object_in_their_own_scale_and_phase(simulated, nrmse, tmp_path):
    scan, scanner = simulated(matrix=32, spokes=34, coils=6)
    maps = scanner.sensitivities() * (2 + np.linspace(0, 1, 32)) * 1j
    savemat(tmp_path / "maps.mat", {"b1": maps[:, 0].T})
    for given in (maps, tmp_path / "maps.mat"):
        volume = reconstruct(scan, method="sense", maps=given, complex=True)
        assert nrmse(volume.image, scanner.truth() / (2 + np.linspace(0, 1, 32))) < 0.08
        assert np.abs(np.angle(1j * volume.complex[scanner.truth() > 0.3])).mean() < 0.02


def test_the_adjoint_takes_the_users_density_as_it_is(simulated, nrmse, tmp_path):
    scan, _ = simulated(matrix=16, spokes=21, coils=1)
    weights = np.random.default_rng(0).random(scan.spokes.shape) * (np.abs(scan.spokes.k).max(axis=2) < 3)
    np.save(tmp_path / "Weights.npy", weights)
    true = np.abs(Gale(scan.spokes, (16, 16)).adjoint(scan.samples[0, :, 0] * weights))
    for given in (weights, str(tmp_path / "Weights.npy")):
        assert nrmse(reconstruct(scan, density=given, delays="off").image[0], true) < 1e-3


@pytest.mark.parametrize(
    ("options", "factor"), [({"method": "sense"}, 1e6), ({"matrix": 16}, 1), ({"spokes_per_frame": 34}, 1)], ids=str
)
def test_the_users_density_keeps_the_scale(simulated, options, factor):
    scan, _ = simulated(matrix=24, spokes=68)
    given = reconstruct(scan, density=factor * density_weights(scan.spokes), **options).image
    assert given.max() == pytest.approx(reconstruct(scan, **options).image.max(), rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"maps": np.ones((3, 2, 16, 16))}, r"Give numbers of shape \(4, 2, 16, 16\)"),
        ({"maps": np.ones((16, 16, 2, 4))}, "shape"),
        ({"maps": np.full((4, 2, 16, 16), np.nan)}, "NaN"),
        ({"maps": np.zeros((4, 2, 16, 16))}, "zero everywhere"),
        ({"maps": "absent.npy"}, "absent.npy"),
        ({"maps": [["a"]]}, "Give numbers"),
        ({"density": np.ones((32, 13))}, r"\(13, 32\)"),
        ({"density": np.full((13, 32), np.inf)}, "NaN"),
        ({"density": -np.ones((13, 32))}, "not negative"),
        ({"density": "ramlack"}, "ramlak, paper, or a file"),
    ],
)
def test_bad_arrays_are_refused_before_any_sample_is_read(simulated, options, cause):
    class Unreadable:
        shape = (2, 13, 4, 32)

    scan = replace(simulated(matrix=16, partitions=2, spokes=13)[0], samples=Unreadable())
    with pytest.raises(GalereconError, match=cause):
        reconstruct(scan, method="sense", **options)


def test_maps_that_have_no_use_get_a_warning(simulated, caplog):
    reconstruct(simulated(matrix=16, spokes=13)[0], maps=np.ones((4, 16, 16)))
    assert "no use for --maps" in caplog.text
