"""Samples beside their spoke's line, such as rounded or measured ones, get the Taylor series of their extra phase."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from galerecon.errors import UsageError
from galerecon.sampling.pieces import pieces
from galerecon.sampling.spokes import Spokes
from galerecon.transform.families import Family

_MOST_BEND = 3.0  # radians of phase, at the image's edge, between a sample and its spoke's line


def slack(shape: tuple[int, ...], error: float) -> float:
    """How far in k, root mean square, samples may lie from where the transform takes them, within `error`."""
    return 0.4 * error * math.sqrt(12) / math.hypot(*shape)


def is_bent(spokes: Spokes, shape: tuple[int, ...], error: float) -> bool:
    return math.sqrt(spokes.dimensions * np.mean(spokes.bend**2)) > slack(shape, error)


class Bend:
    """The terms of `exp(-i phase . pixel)` after the first, for one family. Each costs a transform of that family."""

    def __init__(self, spokes: Spokes, family: Family, shape: tuple[int, ...], error: float, dtype: np.dtype) -> None:
        self.family, self.members, self._dtype = family, family.members, dtype
        widths = [shape[-1 - axis] for axis in family.across]
        self._pixels = [
            ((np.arange(width) - width // 2) / (width / 2)).reshape(-1, *[1] * axis)
            for axis, width in zip(family.across, widths, strict=True)
        ]
        self._phases = np.empty((len(widths), len(self.members), spokes.shape[1]), np.finfo(dtype).dtype)
        for some in pieces(*self._phases.shape[1:]):
            k = np.moveaxis(spokes.k[self.members[some]], 2, 0)
            aside = (
                k[list(family.across)]
                - family.intercepts[:, some, None]
                - family.slopes[:, some, None] * k[family.axis]
            )
            self._phases[:, some] = aside * np.array(widths)[:, None, None] / 2
        if np.abs(self._phases).max() > _MOST_BEND:
            raise UsageError(
                "These spokes bend too much for GALE. Use the engine finufft, which takes any coordinates."
            )
        self.powers = list(self._felt_powers(error))

    def terms(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each is a factor on the image and one on the family's samples."""
        for powers in self.powers:
            pixels = math.prod((each**n for each, n in zip(self._pixels, powers, strict=True)), start=np.ones(1))
            yield pixels.astype(self._dtype), self._size(powers) * self._dtype.type((-1j) ** sum(powers))

    def _size(self, powers: tuple[int, ...]) -> np.ndarray:
        first, *rest = (phase**n / math.factorial(n) for phase, n in zip(self._phases, powers, strict=True))
        return math.prod(rest, start=first)

    def _felt_powers(self, error: float) -> Iterator[tuple[int, ...]]:
        """Those of the terms that are larger than `error`, up to the first order that has none."""
        for order in range(1, 40):
            every = [powers for powers in product(range(order + 1), repeat=len(self._phases)) if sum(powers) == order]
            felt = [powers for powers in every if np.sqrt(np.mean(self._size(powers) ** 2)) >= error]
            if not felt:
                return
            yield from felt
