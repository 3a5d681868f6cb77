import numpy as np
import pytest

from galerecon import read_scan, read_scans
from tests.raw.outsider import image_of, notes, warnings


def test_the_bottle_by_every_route(public_data):
    folder = public_data / "siemens-radial"
    converted = read_scan(folder / "radial.h5", trajectory=folder / "trajectory_per_m.npy", fft_sign="minus")
    twix = read_scan(folder / "radial.dat", trajectory=folder / "radial.seq")
    built = read_scan(folder / "radial.h5", sampling="polar", angle_step="auto", first_angle=0, fft_sign="minus")
    image = image_of(converted)[0]
    assert image.shape == (256, 256)
    # The bottle is a filled block on an empty background.
    assert image[112:187, 47:207].min() > 3 * image[:67].mean()
    for scan in (twix, built):
        assert np.linalg.norm(image_of(scan)[0] - image) < 2e-3 * np.linalg.norm(image)
        assert scan.geometry == converted.geometry
    assert (warnings(converted), warnings(twix)) == (set(), set())
    assert twix.study.frame_of_reference_uid == converted.study.frame_of_reference_uid != ""
    assert twix.contrast.repetition_time_ms == pytest.approx(1000 * twix.spoke_seconds, rel=0.01)


@pytest.mark.parametrize("name", ["radial.dat", "radial.h5"])
def test_the_water_in_the_bottle_has_its_level_surface_on_top(public_data, name):
    folder = public_data / "siemens-radial"
    scan = read_scan(folder / name, trajectory=folder / "radial.seq")
    image, geometry = image_of(scan)[0], scan.geometry
    y, x = np.nonzero(image > 0.25 * np.percentile(image, 99))
    _, posterior, superior = np.outer(geometry.read, x - 128) + np.outer(geometry.phase, y - 128)
    along = np.round(superior).astype(int)
    places = np.arange(*np.percentile(along, [20, 80]).astype(int))
    edges = np.array([[pick(posterior[along == at]) for at in places] for pick in (np.min, np.max)])
    # The median slope, which the water's edge against the wall does not bend.
    front, back = np.degrees(np.median(edges[:, 30:] - edges[:, :-30], axis=1) / 30)
    # The bottle lies tilted, so its wall slopes and its water's surface does not.
    assert abs(front) < 1.5 < 3 < abs(back)


@pytest.mark.parametrize("name", ["radial.dat", "radial.h5"])
def test_the_bottle_without_its_sequence_gets_a_warning_about_the_sign(public_data, name):
    folder = public_data / "siemens-radial"
    for options in ({"trajectory": folder / "trajectory_per_m.npy"}, {"angle_step": 180 / 256, "first_angle": 0}):
        assert "fft_sign" in warnings(read_scan(folder / name, **options))


def test_the_simulation_from_julia_is_one_image(public_data):
    (scan,) = read_scans(public_data / "koma-radial" / "tiny_golden.mrd")
    assert (scan.samples.shape, scan.geometry.shape) == ((1, 500, 1, 100), (1, 100, 100))
    assert scan.geometry.spacing == pytest.approx((1, 2.3, 2.3))
    assert (notes(scan)["spoke_counter"].value, warnings(scan)) == ("slice", set())
    # Its sign alternates. Unless that is undone, the brain is no brighter than the corners.
    image = image_of(scan)[0]
    assert np.median(image[35:65, 35:65]) > 3 * np.median(image[40:60, :12])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("koma_epi.mrd", "is an EPI scan"),
        ("siemens_cartesian.h5", "is a Cartesian scan"),
        ("mrireco_cartesian.h5", "is a Cartesian scan"),
        ("jemris_spiral.h5", "is a spiral scan"),
        ("no_samples.h5", "no samples"),
        ("images_only.h5", "images only"),
    ],
)
def test_other_scans_are_refused_by_name(public_data, galerecon, tmp_path, name, words):
    for command in (["recon", "-o", tmp_path / "out"], ["info"]):
        outcome = galerecon(*command, public_data / "not-radial" / name)
        assert (outcome.code, words in outcome.err) == (1, True)
    assert not (tmp_path / "out").exists()


GOLDEN = {"angle_step": "golden"}


@pytest.mark.parametrize(
    ("name", "options", "series", "z"),
    [
        ("interpolated", GOLDEN, 1, 0),
        ("nearly-full-matrix", {}, 1, 0),
        ("table-moved", {}, 1, -150),
        ("first-spoke-dummy", GOLDEN, 1, 0),
        ("ge-stack", GOLDEN, 1, 12),
        ("adjustment-first", GOLDEN, 1, 0),
        ("echo-lengths", {}, 2, 0),
    ],
)
def test_the_marker_is_in_its_place(public_data, name, options, series, z):
    scans = read_scans(public_data / "cases" / f"{name}.h5", **options)
    assert len(scans) == series
    for scan in scans:
        image, grid = image_of(scan), scan.geometry
        marker = np.maximum(image - 0.7 * image.max(), 0)
        voxel = np.tensordot(np.indices(image.shape), marker, 3) / marker.sum() - np.array(image.shape) // 2
        place = grid.position + voxel * grid.spacing @ np.array([grid.slice, grid.phase, grid.read])
        assert np.linalg.norm(place - (60, -30, z)) < 1.5
