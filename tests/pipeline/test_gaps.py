"""K-space that is lacking: partial Fourier, asymmetric echoes, and the linogram's own gaps."""

import numpy as np
import pytest

from galerecon import Scan, Spokes, reconstruct
from galerecon.simulate.phantom import Ellipsoid, kspace

ALONG_Z = {"matrix": 24, "spokes": 55, "partitions": 16, "partial_fourier": 0.75}
LINOGRAM = {"matrix": 48, "spokes": 89, "sampling": "linogram"}


def named(volume):
    return {note.name: note for note in volume.notes}


@pytest.mark.parametrize(
    ("sizes", "method", "share"),
    [
        (ALONG_Z, "adjoint", 2 / 3),
        (ALONG_Z | {"z_oversampling": 0.25, "partition_turn": 3}, "adjoint", 2 / 3),
        (ALONG_Z, "sense", 0.75),
        (LINOGRAM | {"asymmetry": 0.25}, "adjoint", 0.4),
        (LINOGRAM | {"asymmetry": 0.25, "angle_step": 180 / 89, "sampling": "polar", "spokes": 89}, "cg", 0.5),
        (LINOGRAM | {"asymmetry": 0.25, "spokes": 34}, "sense", 0.6),
    ],
)
def test_the_centres_phase_fills_what_partial_fourier_leaves_out(simulated, nrmse, sizes, method, share):
    scan, scanner = simulated(**sizes)
    filled, empty = (reconstruct(scan, method=method, partial_fourier=way, delays="off") for way in ("auto", "zeros"))
    assert nrmse(filled, scanner.truth()) < share * nrmse(empty, scanner.truth())
    assert named(filled)["partial_fourier"].value == "pocs"


def test_complex_keeps_the_zeros(simulated):
    scan, _ = simulated(**ALONG_Z)
    np.testing.assert_array_equal(
        reconstruct(scan, complex=True).image, reconstruct(scan, partial_fourier="zeros").image
    )


def test_an_echo_that_other_spokes_stand_in_for_is_left_alone(simulated):
    scan, _ = simulated(matrix=32, spokes=233, asymmetry=0.25)
    np.testing.assert_array_equal(reconstruct(scan).image, reconstruct(scan, partial_fourier="zeros").image)


@pytest.mark.parametrize(
    ("phantom", "options"),
    [(None, {"samples": 48}), ([Ellipsoid(1, (0.65, 0.65, 0), (0.25, 0.25, 1))], {"delays": "0.8,-0.45"})],
)
def test_a_few_iterations_mend_a_linograms_adjoint(simulated, nrmse, phantom, options):
    scan, scanner = simulated(phantom, **LINOGRAM | {"spokes": 144}, **options)
    volume, plain = reconstruct(scan), reconstruct(scan, refine=False)
    assert nrmse(volume, scanner.truth()) < 0.02 < 0.1 < nrmse(plain, scanner.truth())
    assert (volume.method, volume.residuals, named(volume)["refinement"].value) == ("adjoint", (), True)


@pytest.mark.parametrize(("samples", "start", "most"), [(48, 1.5, 0.03), (24, 0, 0.1)])
def test_a_few_iterations_mend_centre_out_spokes(simulated, nrmse, samples, start, most):
    k = Spokes.polar(137.508 * np.arange(233), 2 * samples, centre=-start).k[:, : int(samples + 1 - start)]
    scan = Scan.from_arrays(kspace(k, (48, 48), coils=4).swapaxes(0, 1)[None], k, matrix=48)
    truth, plain = simulated(matrix=48)[1].truth(), reconstruct(scan, refine=False)
    assert nrmse(reconstruct(scan), truth) < most < nrmse(plain, truth) / 1.4
    assert named(plain)["refinement"].warning


@pytest.mark.parametrize("options", [{}, {"delays": "0.8,-0.45"}, {"samples": 64}, {"asymmetry": 0.25}], ids=str)
def test_the_manuals_linograms_at_the_defaults(simulated, nrmse, options):
    scan, scanner = simulated(matrix=64, spokes=144, sampling="linogram", **options)
    assert nrmse(reconstruct(scan), scanner.truth()) < 0.03


def test_half_echoes_over_half_a_turn_get_a_warning(simulated):
    half, whole = (simulated(matrix=24, spokes=55, asymmetry=0.5, sampling=kind)[0] for kind in ("linogram", "polar"))
    assert named(reconstruct(half))["one_sided"].warning
    assert "one_sided" not in named(reconstruct(whole))


def test_an_ordinary_linogram_takes_no_iterations_and_gets_no_advice(simulated):
    assert not {"refinement", "few_spokes"} & set(named(reconstruct(simulated(**LINOGRAM, delays="0.5,0.4")[0])))


def test_on_few_spokes_the_adjoint_suggests_a_better_method(simulated):
    assert "--method wavelet" in named(reconstruct(simulated(matrix=48, spokes=21)[0]))["few_spokes"].message
