"""From a file's unit of coordinates, on which no two writers agree, to radians per pixel."""

import numpy as np

from galerecon.raw.layout.grid import Plane
from galerecon.raw.notes import Noted
from galerecon.raw.trajectories.outline import Outline
from galerecon.scan import Note

_WORDS = {
    "half": "cycles per pixel (+-0.5)",
    "matrix": "cycles per field of view (+-N/2)",
    "radians": "radians per pixel (+-pi)",
    "per-metre": "cycles per metre",
    "samples": "readout samples",
    "one": "shares of the edge of k-space (+-1)",
    "per-mm": "cycles per mm",
    "radians-per-metre": "radians per metre",
}
_COMMON = 4  # the first units above; a rarer one has to fit closely


def to_radians(outline: Outline, plane: Plane, unit: str) -> Noted[np.ndarray]:
    """The factors for (kx, ky). The unit `auto` is the one with which the spokes reach as far as the header says."""
    readings = [(name, scale) for name, scale in _readings(outline, plane) if unit in ("auto", name)]
    reaches = outline.edge / np.pi * np.array([scale[0] for _, scale in readings])
    misfits = np.abs(np.log(reaches / (plane.reach if plane.is_resampled else 1)))
    is_rare = np.array([list(_WORDS).index(name) >= _COMMON for name, _ in readings])
    # A short readout may stop before the edge of the matrix, although the header does not say so.
    misfits = np.where(is_rare, misfits, np.minimum(misfits, np.abs(np.log(reaches / plane.reach)) + 0.03))
    best = int(np.argmin(misfits + is_rare * np.where(misfits < 0.05, 0.02, 1)))
    name, scale = readings[best]
    share, is_doubtful = reaches[best], bool(misfits[best] > 0.15)
    if unit == "auto" and misfits[best] > np.log(4.2):
        message = (
            f"The coordinates reach {outline.edge:.4g}, which fits no known unit, so that is taken as the edge of "
            "k-space and the image's scale is unsure; --coordinate-unit overrides it."
        )
        yield Note("coordinate_unit", "unknown", message, warning=True)
        return np.full(2, np.pi * plane.reach / outline.edge)
    if unit == "auto":
        doubt = f", although they then span {share:.0%} of the matrix" if is_doubtful else ""
        message = (
            f"The coordinates reach {outline.edge:.4g}, so they are taken as {_WORDS[name]}{doubt}; "
            "--coordinate-unit overrides that."
        )
        yield Note("coordinate_unit", name, message, warning=is_doubtful)
    elif not 0.2 < share < 5:
        message = f"As {_WORDS[name]}, the coordinates span {share:.0%} of the matrix. Check the unit and --fov."
        yield Note("coordinate_unit", name, message, warning=True)
    return scale


def _readings(outline: Outline, plane: Plane) -> list[tuple[str, np.ndarray]]:
    matrix, pixel, turn = np.array(plane.matrix), np.array(plane.pixel), np.full(2, 2 * np.pi)
    # Where the image is not square, cycles per field of view may count its width along both axes, or each side.
    x, y = np.abs(outline.ends).max(axis=(0, 1))
    by_width = turn / matrix[0] * pixel / pixel[0]
    per_fov = min(turn / matrix, by_width, key=lambda scale: abs(y * scale[1] - x * scale[0]))
    # A pixel may be the image's, or the coarser one that was acquired, of which the image is an interpolation.
    acquired = plane.reach if plane.is_resampled else 1
    return [
        ("half", turn),
        ("half", turn * acquired),
        ("radians", np.ones(2)),
        ("radians", np.ones(2) * acquired),
        ("per-metre", turn * pixel / 1000),
        ("matrix", per_fov),
        ("samples", by_width / plane.oversampling),
        ("one", turn / 2 * acquired),
        ("per-mm", turn * pixel),
        ("radians-per-metre", pixel / 1000),
    ]
