"""The engines that a reconstruction can use, by name."""

from importlib import import_module

from numpy.typing import DTypeLike

from galerecon.sampling.spokes import Spokes
from galerecon.transform.interface import Transform

_ENGINES = {"gale": ("gale", "Gale"), "sigpy": ("nufft", "Sigpy"), "finufft": ("nufft", "Finufft")}


def plan(
    engine: str, spokes: Spokes, shape: tuple[int, ...], tolerance: float, dtype: DTypeLike, threads: int | None
) -> Transform:
    module, name = _ENGINES[engine]
    return getattr(import_module(f"galerecon.transform.{module}"), name)(spokes, shape, tolerance, dtype, threads)
