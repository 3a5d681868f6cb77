"""CG-SENSE (Pruessmann et al. 2001), with a penalty on roughness."""

from galerecon.solve.iterations import Solution, conjugate_gradient
from galerecon.solve.method import MapMethod
from galerecon.solve.roughness import add_roughness
from galerecon.solve.support import damped
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Traits, Tuning


class Sense(MapMethod):
    def default_iterations(self, missing: float) -> int:
        return 30

    def default_weight(self, traits: Traits) -> float:
        return 4e-4 + traits.weight(for_noise=0.9, for_gaps=2e-4) * traits.detail / min(traits.detail, 0.92) ** 3

    def is_stable(self, weight: float) -> bool:
        return weight >= 1e-4

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        # Along z it only fills the gaps between spokes: it would blur slices that the coils can tell apart.
        along_z = (system.thinness * tuning.missing) ** 2
        normal, weights = damped(system, tuning), {2: along_z * tuning.weight, 3: tuning.weight, 4: tuning.weight}
        return conjugate_gradient(
            lambda x: add_roughness(normal(x), x, weights), system.b, tuning.iterations, tuning.floor
        )


METHOD = Sense()
