"""The normal operator of 3-D spokes, from their point spread function."""

from collections.abc import Iterable

import numpy as np

from galerecon.sampling.pieces import pieces
from galerecon.threads import for_each
from galerecon.transform.interface import Transform
from galerecon.transform.normal import Normal
from galerecon.transform.slab import CoupledNormal


def spherical_normal(chunks: Iterable[tuple[Transform, np.ndarray]], threads: int) -> CoupledNormal:
    """`A* W A`, from the plans and the weights of all spokes.

    The function spans twice the image along each axis. Its half below z = 0 mirrors the half above, and each of the
    four octants there is an adjoint of the image's own size, so that they go through one plan together.
    """
    octants = None
    for transform, weights in chunks:
        part = transform.adjoint(_shifted(transform, weights))
        octants = part if octants is None else np.add(octants, part, out=octants)
        del part
    assert octants is not None
    _, _, nz, ny, nx = octants.shape
    octants[:, :, 1:] *= 2  # for the half below, which `Normal` supplies by keeping the Hermitian part
    spectra = np.fft.fft(octants, 2 * nz, axis=2)
    del octants
    planes: list[Normal | None] = [None] * (2 * nz)

    def one(number: int) -> None:
        planes[number] = Normal(spectra[:, :, number].swapaxes(1, 2).reshape(2 * ny, 2 * nx))

    for_each(one, range(2 * nz), threads)
    return CoupledNormal(planes, np.arange(2 * nz), 2 * nz, nz)


def _shifted(transform: Transform, weights: np.ndarray) -> np.ndarray:
    """Samples `(y below or above 0, x below or above 0, spoke, sample)` whose adjoints are those octants."""
    nz, ny, nx = transform.shape
    samples = np.empty((2, 2, *weights.shape), transform.dtype)
    for some in pieces(*weights.shape):
        for y, x in np.ndindex(2, 2):
            shift = nx // 2 - nx * (1 - x), ny // 2 - ny * (1 - y), nz // 2
            samples[y, x, some] = weights[some] * np.exp(1j * (transform.spokes.k[some] @ shift))
    return samples
