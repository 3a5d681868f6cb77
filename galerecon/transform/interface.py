"""What every transform is: a plan for one set of spokes and one image size, with a forward and an adjoint."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from galerecon.errors import UsageError
from galerecon.sampling.spokes import Spokes
from galerecon.threads import available_cores


class Transform(ABC):
    """`y(k) = sum x[iy, ix] exp(-i (kx (ix - nx//2) + ky (iy - ny//2)))`, without scaling or density weights.

    On 3-D spokes an image is `(nz, ny, nx)`, and the phase has a third term.
    """

    def __init__(
        self,
        spokes: Spokes,
        shape: tuple[int, ...],
        tolerance: float = 1e-4,
        dtype: DTypeLike = np.complex64,
        threads: int | None = None,
    ) -> None:
        if not isinstance(spokes, Spokes):
            raise UsageError("A transform needs Spokes. Make them with Spokes.from_coordinates(k).")
        if np.shape(shape) != (spokes.dimensions,) or any(n < 1 or n != int(n) for n in shape):
            count, names = ("two", "ny, nx") if spokes.dimensions == 2 else ("three", "nz, ny, nx")
            raise UsageError(
                f"The image shape must be {count} positive integers, ({names}), not {shape}: "
                f"these spokes have {count} coordinates."
            )
        if np.dtype(dtype) not in (np.complex64, np.complex128):
            raise UsageError(f"The dtype must be complex64 or complex128, not {np.dtype(dtype)}.")
        if not 0 < tolerance < 1:
            raise UsageError(f"The tolerance is a relative error between 0 and 1, not {tolerance}.")
        if threads is not None and threads < 1:
            raise UsageError(f"A transform needs one thread or more, not {threads}.")
        self.spokes = spokes
        self.shape = tuple(int(n) for n in shape)
        self.tolerance = tolerance
        self.dtype = np.dtype(dtype)
        self.threads = threads or available_cores()

    def forward(self, x: ArrayLike) -> np.ndarray:
        """Images `(..., *shape)` to samples `(..., spoke, sample)`."""
        batch, stack = self._stack(x, self.shape, "images")
        out = self._forward(stack) if len(stack) else stack
        return out.astype(self.dtype, copy=False).reshape(*batch, *self.spokes.shape)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        """Samples `(..., spoke, sample)` to images `(..., *shape)`: the exact adjoint of `forward`."""
        batch, stack = self._stack(y, self.spokes.shape, "samples")
        out = self._adjoint(stack) if len(stack) else stack
        return out.astype(self.dtype, copy=False).reshape(*batch, *self.shape)

    def prepare(self, adjoint: bool, images: int) -> None:  # noqa: B027 (most plans are complete when made)
        """Finish planning for a stack of so many images, which its first transform would otherwise do."""

    @abstractmethod
    def _forward(self, images: np.ndarray) -> np.ndarray:
        """C-contiguous `(image, *shape)` of the plan's dtype to `(image, spoke, sample)`."""

    @abstractmethod
    def _adjoint(self, samples: np.ndarray) -> np.ndarray:
        """C-contiguous `(image, spoke, sample)` of the plan's dtype to `(image, *shape)`."""

    def _stack(self, array: ArrayLike, shape: tuple[int, ...], what: str) -> tuple[tuple[int, ...], np.ndarray]:
        array = np.asarray(array)
        if array.shape[-len(shape) :] != shape:
            raise UsageError(f"This plan takes {what} of shape (..., {', '.join(map(str, shape))}), not {array.shape}.")
        return array.shape[: -len(shape)], np.ascontiguousarray(array, self.dtype).reshape(-1, *shape)
