"""The image grid, from a header that may be sparse or wrong."""

from dataclasses import dataclass, replace

import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.header import Encoding, Space
from galerecon.raw.notes import Noted
from galerecon.scan import Geometry, Note, Vector
from galerecon.settings.reading import Reading

MOST_PIXELS = 4096  # along any axis
_LEAST_MM, _MOST_MM = 1.5, 1e4  # of a field of view; one below the least is in metres


@dataclass(frozen=True)
class Plane:
    """The grid in the plane of the spokes."""

    matrix: tuple[int, int]  # (nx, ny)
    pixel: tuple[float, float]  # (dx, dy), mm
    oversampling: float  # the readout's field of view over the image's
    reach: float  # of a spoke, going by its samples, where the image's own edge of k-space is 1
    is_resampled: bool  # the header's encoded pixel is not the image's, and agrees with that reach


def in_millimetres(encoding: Encoding, settings: Reading) -> Noted[Encoding]:
    """The encoding with its sizes checked, and its fields of view in mm or else 0."""
    if (largest := max(*encoding.recon.matrix, encoding.encoded.matrix[2])) > MOST_PIXELS:
        raise _past_limit(largest)
    is_metres = 0 < (encoding.recon.fov[0] or encoding.encoded.fov[0]) < _LEAST_MM
    if is_metres and not settings.fov:
        yield Note("fov_unit", "m", "The header's field of view is taken to be in metres; --fov overrides it.")

    def scaled(space: Space) -> Space:
        x, y, z = space.fov
        # Beside x and y in metres, z may still be in mm.
        fov = (1000 * x, 1000 * y, 1000 * z if z < min(2 * x, 1) else z) if is_metres else space.fov
        return replace(space, fov=tuple(mm if 1e-3 <= mm <= _MOST_MM else 0.0 for mm in fov))

    return replace(encoding, encoded=scaled(encoding.encoded), recon=scaled(encoding.recon))


def whole_readout(samples: int, long_side: float) -> float:
    """The samples that a spoke would have if its echo were not asymmetric."""
    return samples if abs(2 * long_side - samples) <= min(8, samples / 8) else 2 * long_side


def plane_of(encoding: Encoding, whole: float, spokes: int, settings: Reading) -> Noted[Plane]:
    """The header's reconSpace, or the best that stands in for it. `whole` is `whole_readout`."""
    encoded, recon = encoding.encoded, encoding.recon
    (nx, ny), (width, height) = recon.matrix[:2], recon.fov[:2]
    if nx < 2:
        # The encoded x may be oversampled, and the encoded y may be the number of spokes.
        sizes = [n for n in (encoded.matrix[0], encoded.matrix[1] * (encoded.matrix[1] != spokes)) if n > 1]
        nx = ny = min(sizes, default=max(round(whole), 2))
        message = f"The header has no reconSpace matrix, so {nx}x{nx} is assumed; --matrix overrides it."
        yield Note("assumed_matrix", nx, message, warning=not sizes)
    if not width and encoded.fov[0]:
        width = height = min(mm for mm in encoded.fov[:2] if mm)
    if ny < 2 or (ny == spokes and height and not np.isclose(width / nx, height / ny, rtol=0.01)):
        ny = max(round(nx * height / width), 2) if width and height else nx
        message = f"The header's matrix along y is absent or counts spokes, so {ny} is used; --matrix overrides it."
        yield Note("assumed_matrix_y", ny, message)
    if max(nx, ny) > MOST_PIXELS:
        raise _past_limit(max(nx, ny))

    oversampling = encoded.fov[0] / width if width else 0.0
    if not 1.01 < oversampling <= 16:  # encodedSpace often leaves the oversampling out
        oversampling = max(whole / min(encoded.matrix[0] if encoded.matrix[0] > 1 else nx, nx), 1.0)
    if abs(oversampling / round(oversampling) - 1) < 0.04:
        oversampling = round(oversampling)
    oversampling = settings.readout_oversampling or oversampling
    reach = whole / (nx * oversampling)
    encoded_reach = encoded.matrix[0] / nx * (width / encoded.fov[0] if width and encoded.fov[0] else 1)
    is_resampled = abs(reach - 1) > 0.05 and abs(encoded_reach / reach - 1) < 0.05

    if settings.fov:
        width, height = settings.fov[0], settings.fov[min(1, len(settings.fov) - 1)]
    if not width:
        message = "The header has no usable field of view, so pixels of 1 mm are assumed; --fov overrides that."
        yield Note("assumed_pixel_mm", 1.0, message, warning=True)
    dx = width / nx or 1.0
    return Plane((nx, ny), (dx, height / ny or dx), oversampling, reach, is_resampled)


def slab_of(encoding: Encoding, kz: np.ndarray, settings: Reading) -> Noted[tuple[int, int, float]]:
    """The slices that the partitions `kz` encode, the slices that are wanted, and their spacing in mm."""
    encoded, wanted = encoding.encoded.matrix[2], encoding.recon.matrix[2]
    depth = encoding.recon.fov[2] or encoding.encoded.fov[2]
    encoded_depth = encoding.encoded.fov[2] or depth
    if settings.fov and len(settings.fov) == 3:
        depth, encoded_depth = settings.fov[2], settings.fov[2] * (encoded_depth / depth if depth else 1)
    if len(kz) == 1:
        if max(encoded, wanted) > 1:
            message = (
                f"The header promises {max(encoded, wanted)} partitions, but the readouts have one, so the result is "
                "one slice. If this is a stack, number its partitions in idx.kspace_encode_step_2."
            )
            yield Note("missing_partitions", max(encoded, wanted) - 1, message, warning=True)
        return 1, 1, depth or 1.0

    span, wanted = int(np.ptp(kz)) + 1, wanted or encoded
    period = round(wanted * encoded_depth / depth) if encoding.encoded.fov[2] and depth else max(encoded, wanted)
    if not span <= period <= 16 * span:
        # The partitions themselves then say how many slices there are.
        period = span if abs(kz[0] + kz[-1]) <= 1 else int(2 * max(-kz[0], kz[-1] + 1))
        period = encoded if span <= encoded <= 16 * span else period
        wanted = max(round(period * depth / encoded_depth), 1) if depth else period
        message = f"The header's number of slices does not fit the {span} partitions, so {wanted} are made."
        yield Note("assumed_slices", wanted, message, warning=True)
    if period > MOST_PIXELS:
        raise _past_limit(period)
    if not depth:
        message = "The header has no usable slab thickness, so slices of 1 mm are assumed; --fov overrides that."
        yield Note("assumed_slice_mm", 1.0, message, warning=True)
    spacing = (encoded_depth / period if encoding.encoded.fov[2] else depth / wanted) or 1.0
    if len(kz) < span:
        message = f"{span - len(kz)} partitions between the others are missing, so the image may alias along z."
        yield Note("missing_partitions", span - len(kz), message, warning=True)
    elif span < period:
        message = f"{span} of {period} partitions were acquired; the others count as zero."
        yield Note("partial_partitions", [span, period], message)
    return period, min(wanted, period), spacing


def placed(geometry: Geometry, heads: np.ndarray) -> Noted[Geometry]:
    """The grid where the readouts' headers put it in the patient."""
    position, axes = heads["position"][0].astype(float), heads["axes"][0].astype(float)
    if not np.abs(position).max() < _MOST_MM:
        position = np.zeros(3)
        yield Note("position", None, "The position is not usable, so the isocentre is assumed.", warning=True)
    if not axes[2].any():
        axes[2] = np.cross(axes[0], axes[1])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    if np.abs(axes @ axes.T - np.eye(3)).max() < 0.02:
        left, _, right = np.linalg.svd(axes)
        axes = (left @ right).round(12) + 0.0  # exactly at right angles, as DICOM wants them
        if np.ptp(heads["axes"], axis=0).max() > 1e-3 or np.ptp(heads["position"], axis=0).max() > 0.1:
            message = "The position or the directions change within a series. Those of its first readout are used."
            yield Note("moving_geometry", True, message, warning=True)
    else:
        axes = np.eye(3)
        message = "The direction vectors are zero or not at right angles, so an axial orientation is assumed."
        yield Note("orientation", "axial", message, warning=True)
    read, phase, normal = map(_vector, axes)
    return replace(geometry, position=_vector(position), read=read, phase=phase, slice=normal)


def _vector(numbers: np.ndarray) -> Vector:
    return float(numbers[0]), float(numbers[1]), float(numbers[2])


def _past_limit(size: int) -> InputError:
    return InputError(
        f"The file asks for a matrix of {size:.6g} along one axis, past the limit of {MOST_PIXELS}. "
        "Check matrixSize in its header, and its partition counters."
    )
