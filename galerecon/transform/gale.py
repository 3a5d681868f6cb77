"""`Gale`: the fast transform between images and linogram, delayed or polar spokes."""

import math

import numpy as np
from numpy.typing import DTypeLike

from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.transform.bends import Bend, is_bent, slack
from galerecon.transform.core import Core
from galerecon.transform.families import Family, Lattice, families, lattice
from galerecon.transform.interface import Transform
from galerecon.transform.planner import plan_family
from galerecon.transform.volume.core import VolumeCore

TIGHTEST = {np.dtype(np.complex64): 1e-5, np.dtype(np.complex128): 1e-12}


class Gale(Transform):
    """A plan for one set of spokes and one image `shape`, `(ny, nx)`, or `(nz, ny, nx)` for 3-D spokes.

    `tolerance` is a promise: on random input, the relative L2 error against the exact sum at the spokes' own
    coordinates is at most that. complex64 reaches 1e-5 and complex128 1e-12. `threads` defaults to every core.
    `path` says how it works: "linogram" where the samples lie on common rows or planes; else "polar", which is slower.
    """

    def __init__(
        self,
        spokes: Spokes,
        shape: tuple[int, ...],
        tolerance: float = 1e-4,
        dtype: DTypeLike = np.complex64,
        threads: int | None = None,
    ) -> None:
        super().__init__(spokes, shape, tolerance, dtype, threads)
        if tolerance < TIGHTEST[self.dtype]:
            remedy = "Use dtype=complex128, or a" if self.dtype == np.complex64 else "Use a"
            raise UsageError(
                f"{self.dtype} keeps a tolerance down to {TIGHTEST[self.dtype]:g}, not {tolerance:g}. "
                f"{remedy} looser tolerance."
            )
        # The errors below are expected values; the fewer numbers there are, the further one draw can stray from them.
        numbers = min(math.prod(self.shape), math.prod(spokes.shape), 64 * min(self.shape), 64 * spokes.shape[0])
        error = 0.8 * min(tolerance, 0.03) / (1 + 8 / math.sqrt(numbers))

        found = _linogram(spokes, slack(self.shape, error)) or [(family, None) for family in families(spokes)]
        self.path = "linogram" if found[0][1] else "polar"
        bent = is_bent(spokes, self.shape, error)
        bends = [Bend(spokes, family, self.shape, 0.3 * error, self.dtype) for family, _ in found] if bent else []
        self._core: Core | VolumeCore
        self._bends: list[tuple[Bend, Core | VolumeCore]]
        if len(self.shape) == 3:
            self._core = VolumeCore(spokes, found, self.shape, error, self.dtype)
            self._bends = [(bend, self._core.only(bend.family)) for bend in bends if bend.powers]
        else:
            plane = self.shape[0], self.shape[1]
            plans = {family: plan_family(spokes, family, rows, plane, error, self.dtype) for family, rows in found}
            self._core = Core(list(plans.values()), plane, self.dtype)
            self._bends = [(bend, Core([plans[bend.family]], plane, self.dtype)) for bend in bends if bend.powers]

    def prepare(self, adjoint: bool, images: int) -> None:
        if isinstance(self._core, VolumeCore):
            self._core.prepare(images)

    def _forward(self, images: np.ndarray) -> np.ndarray:
        samples = self._core.forward(images, self.threads)
        for bend, core in self._bends:
            for pixels, factors in bend.terms():
                samples[:, bend.members] += factors * core.forward(images * pixels, self.threads)[:, bend.members]
        return samples

    def _adjoint(self, samples: np.ndarray) -> np.ndarray:
        images = self._core.adjoint(samples, self.threads)
        for bend, core in self._bends:
            weighted = np.zeros_like(samples)
            for pixels, factors in bend.terms():
                for into, image in zip(weighted, samples, strict=True):
                    into[bend.members] = image[bend.members] * factors.conj()
                term = core.adjoint(weighted, self.threads)
                images += np.multiply(term, pixels, out=term)
                del term  # before the next is made
        return images


def _linogram(spokes: Spokes, slack: float) -> list[tuple[Family, Lattice | None]] | None:
    """Families on lattices. A delay moves opposed spokes opposite ways, and these then need rows of their own."""
    for by_direction in (False, True):
        found = [(family, lattice(spokes, family, slack)) for family in families(spokes, by_direction)]
        if all(rows for _, rows in found):
            return found
    return None
