"""What a method is given: the normal equations `A* W A x = A* W y` of some slices and frames.

`W` is the density weights, capped where the spokes are more than a cell of the grid apart. It puts the operator's
eigenvalues near 1 or 0, so that few iterations are needed, and it does not amplify the noise of sparse samples.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from galerecon.threads import for_each
from galerecon.transform.normal import to_lanes
from galerecon.transform.slab import SlabNormal


@dataclass(frozen=True, eq=False)
class CoilSystem:
    """Of each coil's own image in one frame."""

    b: np.ndarray  # (z, coil, y, x)
    normal: SlabNormal
    prior: np.ndarray | None = None  # like `b`
    threads: int = 1
    tick: Callable[[], None] = lambda: None  # called at each iteration

    def __call__(self, lanes: np.ndarray) -> np.ndarray:
        """The operator on what `slab_to_lanes` returns."""
        self.tick()
        return self.normal(lanes, self.threads)


@dataclass(frozen=True, eq=False)
class MapSystem:
    """Of the one image that all coils see through their maps `S`."""

    b: np.ndarray  # (frame, state, z, y, x), `S* A* W y`
    normals: Sequence[SlabNormal]  # of each frame and state, in the order of `b`
    maps: Iterable[np.ndarray]  # (coil, y, x) of each slice, which is read once and kept in lanes
    overall: np.ndarray  # (z, y, x), `S* A* W y` of all the scan's spokes
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)  # (dz, dy, dx)
    threads: int = 1
    tick: Callable[[], None] = lambda: None  # called at each iteration

    @property
    def thinness(self) -> float:
        """A pixel's width over a slice's thickness, and at most 1."""
        return min(math.sqrt(self.spacing[1] * self.spacing[2]) / self.spacing[0], 1.0)

    def __call__(self, x: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """`S* A* W A S + damping` on images like `b`. `damping` is `(z, y, x)`."""
        self.tick()
        slabs, lanes = x.reshape(-1, *x.shape[2:]), self._lanes
        out = np.empty(slabs.shape, x.dtype)

        def one(frame: int) -> None:
            seen = self.normals[frame].with_coils(lanes, slabs[frame], max(1, self.threads // len(slabs)))
            np.multiply(slabs[frame], damping, out=out[frame])
            out[frame] += seen

        for_each(one, range(len(slabs)), self.threads)
        return out.reshape(x.shape)

    @cached_property
    def _lanes(self) -> list[np.ndarray]:
        return [to_lanes(maps) for maps in self.maps]
