"""From partitions to slices."""

import numpy as np

from galerecon.scan import Scan


def z_transform(scan: Scan, partitions: np.ndarray) -> np.ndarray:
    """`(partition, ...)` to `(z, ...)`. Partitions that were not acquired count as zero."""
    period, nz = scan.z_period, scan.geometry.shape[0]
    spectrum = np.zeros((period, *partitions.shape[1:]), partitions.dtype)
    spectrum[scan.kz % period] = partitions
    return np.fft.ifft(spectrum, axis=0, out=spectrum)[(np.arange(nz) - nz // 2) % period]
