"""A transform as a SigPy operator, so that SigPy's programs can run on GALE."""

import math
from collections.abc import Sequence

import numpy as np

from galerecon.transform.interface import Transform
from galerecon.transform.sigpy_uncached import sigpy


def as_linop(transform: Transform, batch: Sequence[int] = ()) -> sigpy.linop.Linop:
    """A `Linop` from `(*batch, *shape)` to `(*batch, spoke, sample)`, in place of `sigpy.linop.NUFFT`.

    Like that, it divides by the root of the number of pixels, so a program's weights and step sizes still hold.
    """
    return _Transformed(transform, tuple(batch), adjoint=False)


class _Transformed(sigpy.linop.Linop):
    def __init__(self, transform: Transform, batch: tuple[int, ...], adjoint: bool) -> None:
        self.transform, self.batch, self.adjoint = transform, batch, adjoint
        images, samples = (*batch, *transform.shape), (*batch, *transform.spokes.shape)
        super().__init__(*((images, samples) if adjoint else (samples, images)), repr_str="Gale" + ".H" * adjoint)

    def _apply(self, input: np.ndarray) -> np.ndarray:
        output = self.transform.adjoint(input) if self.adjoint else self.transform.forward(input)
        output /= math.sqrt(math.prod(self.transform.shape))
        return output

    def _adjoint_linop(self) -> sigpy.linop.Linop:
        return _Transformed(self.transform, self.batch, not self.adjoint)
