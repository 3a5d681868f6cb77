"""Pictures: every slice, a contact sheet, an animation of frames or states, and the residuals of the iterations."""

import struct
import zlib

import numpy as np
from PIL import Image

from galerecon.export.layout import Create, slice_name
from galerecon.export.overview import animation, contact_sheet, grey
from galerecon.export.plot import residual_plot
from galerecon.export.series import Series

_FILTER_UP = 2  # the first byte of a row that is stored as its difference from the row above


def write(series: Series, create: Create) -> None:
    image = series.volume.image
    for place in np.ndindex(image.shape[:-2]):
        _save(
            grey(series, series.stored_view.pixels(image[place])), create, f"png/{slice_name(series.axes, place)}.png"
        )
    _save(contact_sheet(series), create, "contact-sheet.png")
    if series.axes:
        first, *others = animation(series)
        with create("preview.gif") as file:
            first.save(file, "GIF", save_all=True, append_images=others, duration=120, loop=0, optimize=False)
    if series.volume.residuals:
        _save(residual_plot(series.volume.residuals, series.volume.method), create, "residuals.png")


def _save(picture: Image.Image, create: Create, name: str) -> None:
    """An 8-bit grey PNG. Pillow's encoder, which tries several filters on each row, takes twice as long."""
    levels = np.asarray(picture)
    rows = np.insert(np.diff(levels, axis=0, prepend=np.uint8(0)), 0, _FILTER_UP, axis=1)
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = struct.pack(">2I5B", *picture.size, 8, 0, 0, 0, 0)
    with create(name) as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for chunk in (b"IHDR" + header, b"IDAT" + deflate.compress(rows.tobytes()) + deflate.flush(), b"IEND"):
            file.write(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)))
