"""NUFFTs from other libraries, in galerecon's convention and scale."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from galerecon.errors import UsageError, require
from galerecon.sampling.spokes import Spokes
from galerecon.threads import for_each
from galerecon.transform.interface import Transform

Run = Callable[[np.ndarray, np.ndarray], object]
"""Transforms a stack into an output, `(image, *shape)` on one side and `(image, point)` on the other."""

# Oversampling, width and the tolerance that they keep: about 1.5 times the largest error measured on random input.
# SigPy's Bessel function is a polynomial that is good to 2e-7, so wider kernels gain nothing.
_SIGPY_KERNELS = [
    (1.25, 3, 6e-2),
    (1.25, 4, 1e-2),
    (1.5, 4, 3.2e-3),
    (2, 4, 1e-3),
    (1.5, 5, 5e-4),
    (2, 5, 1e-4),
    (2, 6, 1e-5),
    (2, 7, 2e-6),
    (2, 8, 5e-7),
]


class Nufft(Transform):
    """A library's transform. Each thread takes a share of the images, unless `own_threads` leaves threading to it.

    `settings` are handed to the library as they are, in place of those that would keep the tolerance.
    """

    releases_lock = True  # the interpreter's; if not, shares of the images could only take turns

    def __init__(
        self,
        spokes: Spokes,
        shape: tuple[int, ...],
        tolerance: float = 1e-4,
        dtype: DTypeLike = np.complex64,
        threads: int | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        own_threads: bool = False,
    ) -> None:
        super().__init__(spokes, shape, tolerance, dtype, threads)
        self.settings = dict(self._keeping_tolerance() if settings is None else settings)
        self.own_threads = own_threads or not self.releases_lock
        # (point, axis), in the order of the image's axes. The sum has the period 2 pi, which some libraries need.
        self.points = (spokes.k.reshape(-1, spokes.dimensions)[:, ::-1] + np.pi) % (2 * np.pi) - np.pi
        self._idle: dict[tuple[bool, int], list[Run]] = defaultdict(list)

    def _keeping_tolerance(self) -> Mapping[str, Any]:
        raise UsageError(f"{type(self).__name__} cannot choose its settings from a tolerance. Give it settings.")

    @abstractmethod
    def _plan(self, adjoint: bool, images: int, threads: int) -> Run:
        """A plan of the library for stacks of so many images. One thread uses it at a time."""

    def prepare(self, adjoint: bool, images: int) -> None:
        for share in np.array_split(np.arange(images), self._shares(images)):
            self._idle[adjoint, len(share)].append(self._new_plan(adjoint, len(share)))

    def _shares(self, images: int) -> int:
        return 1 if self.own_threads else min(self.threads, images)

    def _new_plan(self, adjoint: bool, images: int) -> Run:
        return self._plan(adjoint, images, self.threads if self.own_threads else 1)

    def _forward(self, images: np.ndarray) -> np.ndarray:
        return self._share_out(False, images, np.empty((len(images), len(self.points)), self.dtype))

    def _adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._share_out(
            True, samples.reshape(len(samples), -1), np.empty((len(samples), *self.shape), self.dtype)
        )

    def _share_out(self, adjoint: bool, stack: np.ndarray, out: np.ndarray) -> np.ndarray:
        shares = self._shares(len(stack))

        def work(pair: tuple[np.ndarray, np.ndarray]) -> None:
            share, into = pair
            idle = self._idle[adjoint, len(share)]
            try:
                run = idle.pop()
            except IndexError:
                run = self._new_plan(adjoint, len(share))
            run(share, into)
            idle.append(run)

        for_each(work, list(zip(np.array_split(stack, shares), np.array_split(out, shares), strict=True)), shares)
        return out

    def _refuse_below(self, least: float, name: str) -> None:
        if self.tolerance < least:
            raise UsageError(
                f"{name} cannot keep a tolerance of {self.tolerance:g} on this image in {self.dtype}. "
                f"Ask for {least:.2g} or more, or use the engine gale."
            )


class Sigpy(Nufft):
    """SigPy's Kaiser-Bessel gridding. Its settings are `oversamp` and `width`; `settings={}` gives its defaults."""

    releases_lock = False

    def _keeping_tolerance(self) -> Mapping[str, Any]:
        axes = (len(self.shape) / 2) ** 0.5  # each adds its error
        self._refuse_below(axes * (2e-6 if self.dtype == np.complex64 else _SIGPY_KERNELS[-1][2]), "SigPy")
        oversamp, width, _ = next(kernel for kernel in _SIGPY_KERNELS if axes * kernel[2] <= self.tolerance)
        return {"oversamp": oversamp, "width": width}

    def _plan(self, adjoint: bool, images: int, threads: int) -> Run:
        from galerecon.transform.sigpy_uncached import sigpy

        coordinates, scale = self.points * self.shape / (2 * np.pi), float(np.prod(self.shape)) ** 0.5
        if adjoint:
            return lambda y, out: np.multiply(
                sigpy.nufft_adjoint(y, coordinates, out.shape, **self.settings), scale, out=out
            )
        return lambda x, out: np.multiply(sigpy.nufft(x, coordinates, **self.settings), scale, out=out)


class Finufft(Nufft):
    """FINUFFT's types 2 and 1. Its settings are the keywords of `finufft.Plan`."""

    def _keeping_tolerance(self) -> Mapping[str, Any]:
        require("finufft", "finufft")
        # The error reaches twice `eps` at twofold oversampling. FINUFFT also rounds the coordinates to its own
        # precision, which adds an error that grows with the image.
        rounding = 0.8 * len(self.shape) * max(*self.shape, 32)
        self._refuse_below(max(rounding * np.finfo(float).eps, 2 * float(np.finfo(self.dtype.name).eps)), "FINUFFT")
        single = self.dtype == np.complex64 and self.tolerance >= rounding * np.finfo(np.float32).eps
        return {
            "eps": self.tolerance / (1.5 * len(self.shape)),
            "upsampfac": 2.0,
            "dtype": "complex64" if single else "complex128",
        }

    def _plan(self, adjoint: bool, images: int, threads: int) -> Run:
        settings: dict[str, Any] = {"dtype": self.dtype.name, "showwarn": 0} | self.settings
        inside = np.dtype(settings["dtype"])
        plan = require("finufft", "finufft").Plan(1 if adjoint else 2, self.shape, images, nthreads=threads, **settings)
        plan.setpts(*np.ascontiguousarray(self.points.T, np.finfo(inside).dtype))
        if inside == self.dtype:
            return plan.execute
        return lambda stack, out: np.copyto(out, plan.execute(stack.astype(inside)))
