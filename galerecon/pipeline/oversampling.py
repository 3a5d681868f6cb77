"""Readout oversampling, after the fact."""

from dataclasses import replace

import numpy as np

from galerecon.sampling.spokes import Spokes
from galerecon.scan import CorrectedSamples, Scan

_ENOUGH = 1.9  # readout's field of view over the image's
_MOST_SPOKES = 509  # that show where the echo lies
_LEAST_MARGIN = 3  # samples beside the echo; interpolation rings where a readout starts at its peak


def oversampled(scan: Scan) -> Scan:
    """The scan with a sample interpolated between every two, unless its readout is oversampled already.

    Density weights convolve each projection with a ramp filter. The filter's tails wrap round into the image unless
    the projection has room beside it. Only the weighted adjoint needs this: it adds no information.
    """
    if is_oversampled(scan):
        return scan
    k = scan.spokes.k[:: -(-scan.spokes.shape[0] // _MOST_SPOKES)]
    nearest = np.linalg.norm(k, axis=2).argmin(axis=1)
    if np.median(np.minimum(nearest, k.shape[1] - 1 - nearest)) < _LEAST_MARGIN:
        return scan
    samples = CorrectedSamples(scan.samples, _interleaved, (scan.samples.shape[2], 2 * k.shape[1] - 1))
    return replace(scan.with_spokes(_halved), samples=samples)


def is_oversampled(scan: Scan) -> bool:
    widths = scan.geometry.shape[::-1][: scan.spokes.dimensions]
    return bool((np.abs(scan.spokes.step) * widths).max() * _ENOUGH <= 2 * np.pi)


def _halved(spokes: Spokes) -> Spokes:
    count, samples, axes = spokes.k.shape
    k = np.empty((count, 2 * samples - 1, axes))
    k[:, ::2] = spokes.k
    np.add(spokes.k[:, 1:], spokes.k[:, :-1], out=k[:, 1::2])
    k[:, 1::2] /= 2
    return Spokes(k)


def _interleaved(samples: np.ndarray) -> np.ndarray:
    from scipy import fft  # slow to import, and most scans never get here

    count = samples.shape[-1]
    size = fft.next_fast_len(count)
    half_step = np.exp(1j * np.pi * fft.fftfreq(size)).astype(np.complex64)
    if size % 2 == 0:
        half_step[size // 2] = 0  # this pixel lies at both ends, whose phases cancel
    projections = fft.fft(samples, size)
    projections *= half_step
    finer = np.empty((*samples.shape[:-1], 2 * count - 1), np.complex64)
    finer[..., ::2], finer[..., 1::2] = samples, fft.ifft(projections, overwrite_x=True)[..., : count - 1]
    return finer
