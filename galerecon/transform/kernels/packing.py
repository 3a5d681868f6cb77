"""Between separate images and images in lanes: a transposition, in square tiles."""

import numpy as np

from galerecon.transform.blocks import VECTOR_BYTES
from galerecon.transform.kernels.compiling import emitted, kernel, routine

_pack_tile, _unpack_tile = emitted("tiles", "pack_tile"), emitted("tiles", "unpack_tile")


@routine
def pack(images: np.ndarray, first: int, count: int, packed: np.ndarray) -> None:
    """Put `count` complex numbers of each image, from number `first` on, at the start of `packed`.

    Both arrays are real: `images` is `(image, 2 * length)` and `packed` is flat.
    """
    width = VECTOR_BYTES // images.itemsize
    tiled = 2 * count - 2 * count % width
    for i in range(0, tiled, width):
        _pack_tile(images, 2 * first + i, packed, i)
    for i in range(tiled, 2 * count):
        for lane in range(width):
            packed[i * width + lane] = images[lane if lane < len(images) else 0, 2 * first + i]


@routine
def unpack(images: np.ndarray, first: int, count: int, packed: np.ndarray) -> None:
    """The reverse of `pack`."""
    width = VECTOR_BYTES // images.itemsize
    tiled = 2 * count - 2 * count % width
    for i in range(0, tiled, width):
        _unpack_tile(images, 2 * first + i, packed, i)
    for i in range(tiled, 2 * count):
        for lane in range(len(images)):
            images[lane, 2 * first + i] = packed[i * width + lane]


@kernel
def pack_rows(images: np.ndarray, packed: np.ndarray, nx: int, first: int, last: int) -> None:
    """Rows of images into the rows of `packed`, which may be longer."""
    for y in range(first, last):
        pack(images, y * nx, nx, packed[y])


@kernel
def unpack_rows(images: np.ndarray, packed: np.ndarray, nx: int, first: int, last: int) -> None:
    for y in range(first, last):
        unpack(images, y * nx, nx, packed[y])
