"""Whether the planes of a scan are slices, or partitions of k-space."""

import numpy as np


def odds_of_partitions(samples: np.ndarray) -> float:
    """Of samples `(plane, ...)`: above 1 if the planes look like partitions, and below 1 if like slices.

    An object spreads over the slices, and its energy gathers in a few partitions. So this is the number of planes that
    the energy occupies after a Fourier transform across them, over the number that it occupies before.
    """
    samples = samples.reshape(len(samples), -1)
    return _occupied(np.fft.fft(samples, axis=0)) / _occupied(samples)


def _occupied(samples: np.ndarray) -> float:
    energy = (np.abs(samples) ** 2).sum(axis=1, dtype=float)
    energy += np.finfo(np.float32).tiny
    return float(energy.sum() ** 2 / (energy**2).sum())
