"""What a method is. Each is the object `METHOD` of a file in `methods/`, which is named as in `settings.solving`."""

from abc import ABC, abstractmethod
from importlib import import_module

from galerecon.solve.iterations import Solution
from galerecon.solve.system import CoilSystem, MapSystem
from galerecon.solve.tuning import Traits, Tuning


class Method:
    options: tuple[str, ...] = ("iterations", "weight")  # the settings that it has a use for
    uses_maps = False
    couples_slices = False
    couples_frames = False
    iterates = True
    settled = 0.02  # of the threshold: FISTA may stop once the pixels move less than this, root mean square
    arrays = 0  # of the size of its unknowns, at its peak

    def default_iterations(self, missing: float) -> int:
        """`missing` is the share of k-space that the spokes leave out."""
        return round(12 + 70 * missing)

    def default_weight(self, traits: Traits) -> float:
        return 0.0

    def is_stable(self, weight: float) -> bool:
        """Whether it stays sound past the operator's own error."""
        return True


class CoilMethod(Method, ABC):
    """Finds each coil's image. Their root sum of squares is the result."""

    @abstractmethod
    def solve(self, system: CoilSystem, tuning: Tuning) -> Solution: ...


class MapMethod(Method, ABC):
    """Finds the one image that the coils see through their maps."""

    uses_maps = True
    arrays = 12

    @abstractmethod
    def solve(self, system: MapSystem, tuning: Tuning) -> Solution: ...


def method_named(name: str) -> Method:
    return import_module(f"galerecon.solve.methods.{name}").METHOD
