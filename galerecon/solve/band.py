"""The band of k-space that spokes reach.

Polar spokes leave its corners empty. A linear solver creeps into them and draws a chequerboard, and a penalty fills
them with steps of its own making, so results are cut back to the band (Pruessmann et al. 2001).
"""

import numpy as np

from galerecon.sampling.spokes import Spokes


def reached(spokes: Spokes, shape: tuple[int, ...]) -> np.ndarray:
    """The share of each cell of an image's FFT that the spokes, or their mirror images, reach."""
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n).astype(np.float32) for n in shape), indexing="ij", sparse=True)
    room = _room_in_plane(spokes, *k) if len(shape) == 2 else _room_in_space(spokes, *k)
    return np.clip(1 + room * max(shape) / (2 * np.pi), 0, 1).astype(np.float32)


def limited(images: np.ndarray, band: np.ndarray | None) -> np.ndarray:
    """Complex images with nothing outside the band."""
    if band is None:
        return images
    axes = range(-band.ndim, 0)
    return np.fft.ifftn(np.fft.fftn(images, axes=axes) * band, axes=axes)


def _room_in_plane(spokes: Spokes, ky: np.ndarray, kx: np.ndarray) -> np.ndarray:
    """How far each point lies inside the line through the spokes' ends."""
    reach = np.linalg.norm(spokes.k[:, [0, -1]], axis=2).max(axis=1) + spokes.spacing / 2
    edge = np.interp(np.arctan2(ky, kx), np.arctan2(spokes.step[:, 1], spokes.step[:, 0]), reach, period=np.pi)
    return edge - np.hypot(kx, ky)


def _room_in_space(spokes: Spokes, kz: np.ndarray, ky: np.ndarray, kx: np.ndarray) -> np.ndarray:
    """How far each point lies inside the ellipsoid or the box, whichever the spokes end on."""
    ends = np.abs([spokes.k[:, 0] - spokes.step / 2, spokes.k[:, -1] + spokes.step / 2])
    extent = ends.max(axis=(0, 1))
    on_ellipsoid, on_box = (np.linalg.norm(ends / extent, order, axis=2).max(axis=0) for order in (2, np.inf))
    x, y, z = (np.abs(k) / float(most) for k, most in zip((kx, ky, kz), extent, strict=True))
    if on_box.std() < on_ellipsoid.std():
        return float(extent.max()) * (1 - np.maximum(np.maximum(x, y), z))
    return float(extent.max()) * (float(np.median(on_ellipsoid)) - np.sqrt(x**2 + y**2 + z**2))
