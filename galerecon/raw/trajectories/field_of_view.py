"""The field of view and the resolution, from a header that may be sparse, wrong or at odds with itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from galerecon.correct.echo import fills_the_readout
from galerecon.errors import InputError
from galerecon.raw.formats.excerpt import Excerpt
from galerecon.raw.formats.header import Encoding, Space
from galerecon.raw.notes import Noted
from galerecon.raw.sources import Conventions
from galerecon.scan import Note
from galerecon.settings.reading import Reading

MOST_PIXELS = 4096  # along any axis
MOST_MM, _LEAST_MM = 1e4, 1.5  # of a field of view; one below the least is in metres


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """Along the axes that the spokes span: (x, y) or (x, y, z). Lengths are in mm."""

    matrix: tuple[int, ...]
    pixel: np.ndarray
    resolution: np.ndarray  # the pixel that was acquired, of which the image's may be an interpolation
    encoded: np.ndarray  # the pixel of the header's encodedSpace, where that is credible
    oversampling: float  # the readout's field of view over the image's
    samples: float  # of a whole readout
    is_stated: bool  # the header gives that oversampling
    doubt: Note | None  # of that oversampling; it matters unless the coordinates have a scale of their own

    @property
    def readout_mm(self) -> float:
        return self.matrix[0] * float(self.pixel[0]) * self.oversampling


def in_millimetres(encoding: Encoding, settings: Reading) -> Noted[Encoding]:
    """The encoding with its sizes checked, and its fields of view in mm or else 0."""
    check_matrix(*encoding.recon.matrix, encoding.encoded.matrix[2])
    if 0 < (encoding.recon.fov[0] or encoding.encoded.fov[0]) < _LEAST_MM and not settings.fov:
        yield Note("fov_unit", "m", "The header's field of view is taken to be in metres; --fov overrides it.")

    def scaled(space: Space) -> Space:
        x, y, z = space.fov
        # Beside x and y in metres, z may still be in mm.
        fov = (1000 * x, 1000 * y, 1000 * z if z < min(2 * x, 1) else z) if 0 < x < _LEAST_MM else space.fov
        return replace(space, fov=tuple(mm if 1e-3 <= mm <= MOST_MM else 0.0 for mm in fov))

    return replace(encoding, encoded=scaled(encoding.encoded), recon=scaled(encoding.recon))


def check_matrix(*sizes: int) -> None:
    if max(sizes) > MOST_PIXELS:
        raise InputError(
            f"The file asks for a matrix of {max(sizes):.6g} along one axis, past the limit of {MOST_PIXELS}. "
            "Check matrixSize in its header, and its partition counters."
        )


def whole_readout(samples: int, long_side: float) -> float:
    """The samples that a spoke would have if its echo were not asymmetric, nor sampled on a ramp."""
    return samples if abs(2 * long_side - samples) <= min(8, samples / 8) else 2 * long_side


def field_of_view(
    encoding: Encoding, whole: float, dimensions: int, excerpt: Excerpt, conventions: Conventions, settings: Reading
) -> Noted[FieldOfView]:
    """The header's reconSpace, or the best that stands in for it. `whole` is `whole_readout`."""
    counts = {len(excerpt.partition), int(excerpt.partition["spoke"].max()) + 1, encoding.spokes}
    # The encoded y may count the spokes, which it only happens to equal if it also gives the x's pixel.
    encoded = np.array([mm / n if n > 1 else 0.0 for n, mm in zip(*_sizes(encoding.encoded), strict=True)])
    if encoding.encoded.matrix[1] in counts and not _near(encoded[1], encoded[0], 0.01):
        encoded[1] = 0
    matrix, fov = yield from _image(encoding, whole, dimensions, counts)
    pixel = np.array([mm / n or 1.0 for n, mm in zip(matrix, fov, strict=True)])
    oversampling, is_stated, doubt = _oversampling(encoding, whole, matrix[0], fov[0], encoded, excerpt, conventions)
    usual = conventions.oversampling
    if settings.readout_oversampling:
        oversampling, doubt = settings.readout_oversampling, None
    elif usual and not is_stated and oversampling < usual and not fills_the_readout(excerpt.samples):
        oversampling, encoded[:2] = usual, fov[0] * usual / whole
        message = (
            f"The header's matrix is taken to be interpolated, since this scanner oversamples every readout {usual:g} "
            "times. If this one is not, the image is too large; --readout-oversampling overrides it."
        )
        doubt = Note("assumed_oversampling", usual, message, warning=True)
    sampled = pixel[0] * matrix[0] * oversampling / whole
    if conventions.encodes_the_image or (doubt and _near(whole * oversampling, encoding.encoded.matrix[0], 0.01)):
        encoded[:2] = sampled
    is_coherent = is_stated and _near(encoded[1], encoded[0], 0.01)
    finest = next((mm for mm in encoded[:2] if is_coherent or _near(mm, sampled, 0.05)), 0.0)
    finest = finest or (sampled if settings.readout_oversampling and _near(whole, encoding.encoded.matrix[0]) else 0)
    resolution = (finest or pixel[0]) * _aspect(pixel, encoded[:dimensions], finest)
    encoded = np.where(encoded[:dimensions] > 0, encoded[:dimensions], resolution)
    encoded[0] = resolution[0]

    stretch = np.ones(dimensions)
    if given := settings.fov:
        true = (given[0], given[min(1, len(given) - 1)], given[2] if len(given) == 3 else None)
        stretch = np.array([mm / (n * size) if mm else 0 for mm, n, size in zip(true, matrix, pixel, strict=False)])
        stretch[stretch == 0] = stretch[0]
    elif not fov[0]:
        message = "The header has no usable field of view, so pixels of 1 mm are assumed; --fov overrides that."
        yield Note("assumed_pixel_mm", 1.0, message, warning=True)
    lengths = pixel * stretch, resolution * stretch, encoded * stretch
    return FieldOfView(matrix, *lengths, oversampling, whole, is_stated, doubt)


def _image(
    encoding: Encoding, whole: float, dimensions: int, counts: set[int]
) -> Noted[tuple[tuple[int, ...], tuple[float, ...]]]:
    """The matrix, and the field of view, which is 0 if the header has none. `counts` are numbers of spokes."""
    encoded = encoding.encoded
    (nx, ny, nz), (width, height, depth) = _sizes(encoding.recon)
    if nx < 2:
        # The encoded x may be oversampled.
        sizes = [n for n in (encoded.matrix[0], encoded.matrix[1] * (encoded.matrix[1] not in counts)) if n > 1]
        nx = ny = min(sizes, default=max(round(whole), 2))
        nz = min(encoded.matrix[2], nx)
        message = f"The header has no reconSpace matrix, so {nx}x{nx} is assumed; --matrix overrides it."
        yield Note("assumed_matrix", nx, message, warning=not sizes)
    if not width and encoded.fov[0]:
        width = height = min(mm for mm in encoded.fov[:2] if mm)
        depth = depth or min(encoded.fov[2], width)
    pixel = width / nx
    if ny < 2 or (ny in counts and height and not _near(height / ny, pixel, 0.01)):
        ny = max(round(height / pixel), 2) if pixel and height else nx
        height = ny * pixel
        message = f"The header's matrix along y is absent or counts spokes, so {ny} is used; --matrix overrides it."
        yield Note("assumed_matrix_y", ny, message)
    if dimensions == 3 and (nz < 2 or depth < nz * pixel / 8):
        is_slab = bool(pixel) and depth >= 8 * pixel  # or else it is a slice's thickness
        nz = round(depth / pixel) if is_slab else nz if nz > 1 else nx
        depth = nz * pixel
        message = f"The header has no usable grid along z, so {nz} slices as thick as a pixel are assumed."
        yield Note("assumed_slices", nz, message, warning=not is_slab)
    matrix, fov = (nx, ny, nz)[:dimensions], (width, height or ny * pixel, depth)[:dimensions]
    check_matrix(*matrix)
    return matrix, fov if width else (0.0,) * dimensions


def _oversampling(
    encoding: Encoding,
    whole: float,
    nx: int,
    width: float,
    encoded: np.ndarray,
    excerpt: Excerpt,
    conventions: Conventions,
) -> tuple[float, bool, Note | None]:
    """The factor, whether the header states it, and any doubt. `encoded` is the header's encoded pixel."""
    columns, stated = encoding.encoded.matrix[0], encoding.encoded.fov[0] / width if width else 0.0

    def doubted(factor: float) -> tuple[float, bool, Note]:
        message = (
            f"The header's matrix and field of view do not fit readouts of {whole:.0f} samples. These are taken to be "
            f"oversampled {factor:.4g} times, and the image's scale rests on that; --readout-oversampling overrides it."
        )
        return factor, False, Note("assumed_oversampling", round(factor, 4), message, warning=True)

    if stated >= 1.5 and _near(whole * stated, columns, 0.01) and not conventions.encodes_the_image:
        # It was removed after the header was written, or else the matrix is interpolated.
        return doubted(1.0 if fills_the_readout(excerpt.samples) else stated)
    if 1.001 < stated <= 16 or (0.25 <= stated < 0.999 and _near(whole, columns)):
        return stated, True, None
    # encodedSpace often leaves the oversampling out. Any size in the header may then be the one that was acquired.
    lines = width / encoded[1] if encoded[1] and encoding.label != "cartesian" else 0.0
    if _near(whole, 2 * lines, 0.01):
        return 2.0, False, None
    for size in (columns, nx):
        if size > 1 and (times := round(whole / size)) > 1 and _near(whole, times * size):
            return float(times), False, None
    factor = whole / min(columns if columns > 1 else nx, nx)
    if factor < 1.04 or (_near(whole, columns) and _near(whole, lines)):
        return 1.0, False, None
    return doubted(factor) if _near(whole, columns) else (factor, False, None)


def _aspect(pixel: np.ndarray, encoded: np.ndarray, finest: float) -> np.ndarray:
    """The resolution along each axis over that along x. `finest` is the latter, if the header bears it out."""
    wanted, stated = pixel / pixel[0], encoded / (finest or pixel[0])
    # Spokes reach as far along y as along x, unless both spaces agree that they do not.
    aspect = np.where((encoded == 0) | np.isclose(stated, wanted, rtol=0.02), wanted, 1.0)
    if finest and len(pixel) == 3 and encoded[2]:
        aspect[2] = stated[2]
    return aspect


def _sizes(space: Space) -> tuple[tuple[int, ...], tuple[float, ...]]:
    return space.matrix, space.fov


def _near(one: float, other: float, share: float = 0.04) -> bool:
    return one > 0 and math.isclose(one, other, rel_tol=share)
