"""An image of little total variation."""

from galerecon.solve.iterations import Solution
from galerecon.solve.method import MapMethod
from galerecon.solve.sparsity import sparse_solution
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Traits, Tuning
from galerecon.solve.variation import SpatialVariation


class Tv(MapMethod):
    couples_slices = True
    arrays = 14

    def default_weight(self, traits: Traits) -> float:
        return traits.weight(for_noise=0.55, for_gaps=2e-4)

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        # An edge is as high in thick slices as in thin ones, but they share fewer of their edges.
        shrink = SpatialVariation(system.b, system.thinness**0.5, system.threads)
        return sparse_solution(system, shrink, system.b, tuning)


METHOD = Tv()
