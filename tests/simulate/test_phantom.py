import numpy as np
import pytest

from galerecon.simulate import Simulation, truth
from galerecon.simulate.coils import coil_waves, noise_mixing
from galerecon.simulate.phantom import Ellipsoid, enhancement, kspace
from galerecon.simulate.scanner import Scanner

PARTS = (Ellipsoid(1, (0.1, -0.2, 0.15), (0.7, 0.4, 0.6), 25), Ellipsoid(0.5j, (-0.3, 0.3, 0), (0.2, 0.3, 0.5), 0, 2))


def drawn(x, y, z, enhanced):
    image = 0
    for part in PARTS:
        turned = (x - part.centre[0] + 1j * (y - part.centre[1])) * np.exp(-1j * np.radians(part.angle))
        offsets = turned.real, turned.imag, z - part.centre[2]
        inside = sum((offset / radius) ** 2 for offset, radius in zip(offsets, part.radii, strict=True)) < 1
        image = image + inside * (part.value + enhanced * part.uptake)
    return image


def sensitivities(coils, x, y):
    waves, mixing = coil_waves(coils)
    return np.tensordot(mixing, [np.exp(1j * (fx * x + fy * y)) for fx, fy in waves], 1)


@pytest.mark.parametrize("shape", [(6, 10, 12), (10, 12)])
@pytest.mark.parametrize("coils", [1, 3])
def test_kspace_is_the_integral_of_the_drawn_phantom(shape, coils):
    axis = (np.arange(120) - 59.5) / 60
    heights = axis if len(shape) == 3 else np.zeros(1)
    image = drawn(axis, axis[:, None], heights[:, None, None], 0.4)
    seen = sensitivities(coils, *np.meshgrid(axis, axis))[:, None] * image
    k = np.r_[np.zeros((1, 3)), np.full((1, 3), 1e-3), np.random.default_rng(0).uniform(-1.5, 1.5, (8, 3))]
    waves = [
        np.exp(-1j * np.outer(k[:, n], points * shape[-1 - n % len(shape)] / 2))
        for n, points in enumerate((axis, axis, heights))
    ]
    integral = np.einsum("czyx,kx,ky,kz->ck", seen, *waves, optimize=True) * np.prod(shape) / image.size
    analytic = kspace(k[:, :2], shape, k[:, 2], coils, PARTS, 0.4)
    assert np.linalg.norm(analytic - integral) < 0.006 * np.linalg.norm(integral)


@pytest.mark.parametrize("coils", [1, 2, 3, 8, 13])
def test_the_coils_root_sum_of_squares_is_one(coils):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    assert np.linalg.norm(sensitivities(coils, x, y), axis=0) == pytest.approx(1)


def test_correlated_noise_keeps_its_mean_power():
    mixing = noise_mixing(6, 0.5)
    covariance = mixing @ mixing.conj().T
    assert covariance.trace() == pytest.approx(6)
    assert abs(covariance[2, 3]) / np.sqrt(covariance[2, 2] * covariance[3, 3]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"partitions": 1},
        {"partitions": 21},
        {"partitions": 16, "z_oversampling": 0.5},
        {"order": "golden-means", "sampling": "polar", "coils": 1},
    ],
)
def test_the_truth_is_the_drawn_phantom_but_for_its_edges(options):
    image = Scanner(Simulation.of({"matrix": 48, **options}), PARTS).truth()
    z, y, x = np.meshgrid(*((np.arange(n) - n // 2) * 2 / n for n in image.shape), indexing="ij")
    sharp = np.abs(drawn(x, y, z, 0))
    assert np.median(image[sharp == 1]) == pytest.approx(1, abs=0.02)
    assert np.linalg.norm(image - sharp) < 0.25 * np.linalg.norm(sharp)


def test_the_lesion_follows_its_curve():
    simulation = Simulation.of({"matrix": 64, "partitions": 1, "dynamic": True})
    times = np.array([0.1, 0.3, 0.55, 1])
    lesion = np.array([truth(simulation, time)[0, 42:46, 39:43].mean() for time in times])
    assert enhancement(times)[[0, 2]] == pytest.approx([0, 1])
    assert lesion - lesion[0] == pytest.approx(0.8 * enhancement(times), abs=0.02)


def test_rings_of_coils_vary_along_z_as_their_kspace_says():
    scanner = Scanner(Simulation.of({"matrix": 48, "partitions": 48, "coils": 6, "coil_rings": 3}))
    maps = scanner.sensitivities()
    assert np.linalg.norm(maps, axis=0) == pytest.approx(1, abs=1e-5)
    assert np.linalg.norm(maps[:2, 4]) > 3 * np.linalg.norm(maps[:2, 24])
    axis = np.arange(48) - 24
    image = drawn(axis / 24, axis[:, None] / 24, axis[:, None, None] / 24, 0)
    k = np.random.default_rng(0).uniform(-0.2, 0.2, (8, 3))
    summed = np.einsum("czyx,kx,ky,kz->ck", maps * image, *np.exp(-1j * k.T[..., None] * axis), optimize=True)
    analytic = kspace(k[:, :2], (48, 48, 48), k[:, 2], 6, PARTS, rings=3)
    assert np.linalg.norm(analytic - summed) < 0.02 * np.linalg.norm(summed)


@pytest.mark.parametrize(
    ("orientation", "axis", "headwards"), [("axial", 0, 1), ("1,0,0,0,1,0,0,0,-1", 0, -1), ("coronal", 1, -1)]
)
def test_the_liver_moves_towards_the_feet_by_its_displacement(orientation, axis, headwards):
    options = {"matrix": 32, "partitions": 32, "thickness": 8, "coils": 1, "breathing": 16, "orientation": orientation}
    scanner = Scanner(Simulation.of(options))
    liver = Scanner(scanner.simulation, scanner.parts[4:5])
    out, deep = (np.moveaxis(liver.truth(displacement=mm) ** 2, axis, 0).sum(axis=(1, 2)) for mm in (0, 16))
    assert 8 * np.arange(32) @ (deep / deep.sum() - out / out.sum()) == pytest.approx(-16 * headwards, abs=0.1)


def test_breaths_are_uneven_and_dwell_when_out():
    curve = Scanner(Simulation.of({"spokes": 1500, "breathing": 20, "breathing_rate": 12})).curve
    tops = np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:])) + 1
    assert len(tops) == pytest.approx(24, abs=1)
    assert curve[tops].mean() == pytest.approx(20, rel=0.05)
    assert min(np.std(curve[tops]) / 20, np.std(np.diff(tops)) * 0.08 / 5) > 0.07
    assert np.median(curve) < 0.3 * 20
