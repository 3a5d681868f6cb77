"""CG-SENSE (Pruessmann et al. 2001), with a penalty on roughness."""

from galerecon.solve.iterations import Solution, conjugate_gradient
from galerecon.solve.method import MapMethod
from galerecon.solve.roughness import add_roughness
from galerecon.solve.support import damped
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning


class Sense(MapMethod):
    is_linear = True

    def default_iterations(self, missing: float) -> int:
        return 30

    def default_weight(self, noise: float, missing: float) -> float:
        return 4e-4 + 40 * noise**2

    def is_stable(self, weight: float) -> bool:
        return weight >= 1e-4

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        normal, weights = (
            damped(system, tuning),
            {2: tuning.weight * system.thinness**2, 3: tuning.weight, 4: tuning.weight},
        )
        return conjugate_gradient(
            lambda x: add_roughness(normal(x), x, weights), system.b, tuning.iterations, tuning.floor
        )


METHOD = Sense()
