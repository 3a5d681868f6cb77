"""Mixtures of the coils: noise whitening and compression."""

from dataclasses import replace

import numpy as np

from galerecon.scan import CorrectedSamples, Note, Scan

_FEWEST_NOISE_SAMPLES = 32
_SILENT = 0.01  # of the typical noise power: a dead coil, or the difference of two copies of one
_COMPRESSION_SPOKES = 24


def whitened(scan: Scan) -> Scan:
    """The scan with equal and uncorrelated noise in its coils, if it has a noise scan that shows otherwise.

    A signal that favours no coil keeps its power. The scale depends on the noise alone, so a file's series share it.
    """
    if scan.noise is None or len(scan.noise) < 2:
        return scan
    noise = scan.noise.astype(complex)
    coils, count = noise.shape
    if count < _FEWEST_NOISE_SAMPLES or not noise.any() or not np.isfinite(noise).all():
        return _unwhitened(scan, "The noise scan is too short, empty or damaged")
    covariance = noise @ noise.conj().T
    if np.linalg.matrix_rank(covariance, rtol=1e-6, hermitian=True) <= min(coils, count) / 2:
        return _unwhitened(scan, "The noise scan does not hold each coil's own noise")
    covariance /= covariance.diagonal().real.mean()
    # For white noise this is chi-squared with fewer than coils^2 degrees of freedom.
    if count * np.sum(np.abs(covariance - np.eye(coils)) ** 2) < coils**2 + 7 * coils + 10:
        return _unwhitened(scan, "The noise scan shows white noise")
    power, directions = np.linalg.eigh(_shrunk(covariance, count))
    live = power > _SILENT * np.median(power[power > 1e-6 * power.max()])
    gains = np.ones(coils)
    gains[live] = (power[live] * np.mean(1 / power[live])) ** -0.5
    message = f"The coils' noise was whitened, from {count} samples of noise; --no-whiten leaves it as it is."
    return _mixed(scan, (directions * gains) @ directions.conj().T, Note("whitening", True, message))


def compressed(scan: Scan, coils: int) -> Scan:
    """The scan's `coils` strongest principal components."""
    spokes, had = scan.samples.shape[1:3]
    if coils >= had:
        note = Note("virtual_coils", had, f"The scan has {had} coils, so --virtual-coils {coils} changes nothing.")
        return replace(scan, notes=(*scan.notes, note))
    covariance = np.zeros((had, had), complex)
    # Every partition, since coils also differ along z; weighted as in the image, or the centre alone would decide.
    for spoke in np.random.default_rng(0).permutation(spokes)[:_COMPRESSION_SPOKES]:
        distance = np.hypot(*scan.spokes.k[spoke].T) / np.hypot(*scan.spokes.step[spoke])
        readouts = scan.samples[:, spoke : spoke + 1][:, 0] * np.sqrt(distance + 0.2)
        covariance += (readouts @ readouts.conj().mT).sum(axis=0)
    power, directions = np.linalg.eigh(covariance)
    kept = power[-coils:].sum() / power.sum() if power.any() else 1.0
    message = f"{had} coils were compressed to {coils}, which keep {kept:.1%} of the power; --virtual-coils sets that."
    return _mixed(scan, directions[:, ::-1][:, :coils].conj().T, Note("virtual_coils", coils, message))


def _shrunk(covariance: np.ndarray, count: int) -> np.ndarray:
    """The covariance with its correlations reduced by the share that chance explains, as a short noise scan needs."""
    level = np.sqrt(covariance.diagonal().real)
    live = level > 0
    correlation = covariance[np.ix_(live, live)] / np.outer(level[live], level[live])
    seen = np.sum(np.abs(correlation) ** 2) - len(correlation)
    chance = len(correlation) * (len(correlation) - 1) / count
    share = chance / seen if seen > chance > 0 else 1.0
    return (1 - share) * covariance + share * np.diag(level**2)


def _unwhitened(scan: Scan, reason: str) -> Scan:
    note = Note("whitening", False, f"{reason}, so the coils were left as they are, as with --no-whiten.")
    return replace(scan, notes=(*scan.notes, note))


def _mixed(scan: Scan, matrix: np.ndarray, note: Note) -> Scan:
    matrix = matrix.astype(np.complex64)
    samples = CorrectedSamples(scan.samples, matrix.__matmul__, (len(matrix), scan.samples.shape[3]))
    noise = None if scan.noise is None else matrix @ scan.noise
    return replace(scan, samples=samples, noise=noise, notes=(*scan.notes, note))
