"""The memory that a 3-D transform takes, known before it is planned."""

import math

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.transform.bends import is_bent
from galerecon.transform.blocks import CELL_BYTES, lane_count
from galerecon.transform.volume.tiles import Tiles


def working_bytes(
    engine: str,
    spokes: Spokes,
    shape: tuple[int, ...],
    tolerance: float,
    dtype: np.dtype,
    threads: int,
    *,
    images: int,
    count: int | None = None,
) -> int:
    """The most that a plan and a call on `images` take, besides the coordinates, the call's input and its result.

    The plan is of any `count` of the spokes, or of all. The figures of the other libraries are measured, rounded up.
    """
    count, samples = count or spokes.shape[0], spokes.shape[1]
    image, data = math.prod(shape) * dtype.itemsize, count * samples * dtype.itemsize
    if engine == "sigpy":
        return images * (40 * image + 2 * data) + 100 * count * samples
    if engine == "finufft":
        return min(threads, images) * (24 * image + 60 * count * samples) + images * 2 * (image + data)
    tiles = Tiles.filling(shape, min(images, lane_count(dtype)), dtype)
    scratch = 4 * (max(tiles.shape) + 24) ** 2 + 2 * count + 4 * samples
    cells = tiles.most_grid + tiles.most_crossings(count, samples) + threads * scratch
    bends = images * (image + 3 * data) + 4 * data if is_bent(spokes, shape, tolerance / 2) else 0
    return CELL_BYTES * cells + 1000 * count + 5_000_000 + bends
