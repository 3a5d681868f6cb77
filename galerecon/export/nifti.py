"""The magnitude in absolute scale, and the phase in radians, as NIfTI: `(x, y, z)`, and then frames and states."""

from collections.abc import Callable
from gzip import GzipFile
from typing import BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from galerecon import __version__
from galerecon.export.layout import Create
from galerecon.export.series import Series

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def write(series: Series, create: Create) -> None:
    volume = series.volume
    with create("image.nii.gz") as file:
        _save(file, _header(series, "", (0, series.white)), volume.image, np.asarray)
    if volume.complex is not None:
        with create("phase.nii.gz") as file:
            _save(file, _header(series, " phase in radians", (-np.pi, np.pi)), volume.complex, np.angle)


def _header(series: Series, words: str, window: tuple[float, float]) -> Nifti1Header:
    """NIfTI keeps its fourth axis for time, so that states come fourth only where there are no frames."""
    volume, affine = series.volume, _LPS_TO_RAS @ series.affine
    shape = volume.image.shape
    header = Nifti1Header() if max(shape) < 2**15 else Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*shape[:-4:-1], *shape[:-3]))
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header["descrip"] = f"galerecon {__version__} {volume.method}{words}" + ", breathing states" * bool(volume.states)
    header["cal_min"], header["cal_max"] = window
    seconds = volume.frame_seconds if "frame" in series.axes else None
    header.set_xyzt_units("mm", "sec" if seconds else None)
    header["pixdim"][4] = seconds or 1
    return header


def _save(file: BinaryIO, header: Nifti1Header, image: np.ndarray, values: Callable[[np.ndarray], np.ndarray]) -> None:
    """Slice by slice, so that no second copy of the image is held."""
    image = image.swapaxes(0, 1) if image.ndim == 5 else image
    with GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
        header.write_to(stream)
        for place in np.ndindex(image.shape[:-2]):
            stream.write(values(image[place]).astype(np.float32, copy=False).tobytes())
