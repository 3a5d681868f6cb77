"""The coil maps of a scan. They come from all of its spokes, and serve every frame."""

import numpy as np

from galerecon.pipeline.frames import Frame, Frames
from galerecon.pipeline.gridding import CoilImages, Gridding
from galerecon.pipeline.store import Store
from galerecon.scan import Scan
from galerecon.solve.coils import combined, map_finder


class Calibration:
    """The coils' images of the whole scan, which become the maps."""

    def __init__(self, gridding: Gridding, frames: Frames) -> None:
        scan, first = gridding.encoding.scan, frames.members[0]
        is_whole = len(first.spokes) == scan.spokes.shape[0] and first.weights is None
        self._gridding, self._frame, self._taper = gridding, first if is_whole else Frame.whole(scan), _taper(scan)
        self.images = CoilImages(gridding, [self._frame]).fill(self._frame, self._taper)

    def is_of(self, frames: Frames) -> bool:
        """Whether the images are also those of the only frame."""
        return frames.members == [self._frame] and self._taper is None

    def maps(self) -> tuple[Store, Store]:
        """The maps, in place of the images, and the images as the maps combine them."""
        encoding, workers, store = self._gridding.encoding, self._gridding.workers, self.images
        slices = encoding.grid.shape[0]
        overall = self._gridding.stores.new(slices, (1, *encoding.grid.plane), encoding.dtype)
        with workers.timed("coil maps"):
            find = map_finder(store.__getitem__, slices, workers.threads)

        def one(z: int) -> None:
            found = find(z)
            overall[z] = combined(found, store[z])
            store[z] = found

        workers.each("coil maps", one, range(slices))
        return store, overall


def full_centre(scan: Scan) -> int | None:
    """How many partitions on each side of kz = 0 were acquired without a gap; None if there is none anywhere."""
    gaps = np.setdiff1d(np.arange(scan.kz.min(), scan.kz.max()), scan.kz)
    return max(int(np.abs(gaps).min()) - 1, 0) if len(gaps) else None


def _taper(scan: Scan) -> np.ndarray | None:
    """Weights for the partitions that leave out those beyond a gap, which would fold the slab."""
    if (reach := full_centre(scan)) is None:
        return None
    return np.cos(np.pi / 2 * np.minimum(np.abs(scan.kz) / (reach + 1), 1)).round(6).astype(np.float32)
