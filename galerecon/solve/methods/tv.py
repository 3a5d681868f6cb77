"""An image of little total variation."""

from galerecon.solve.iterations import Solution
from galerecon.solve.method import MapMethod
from galerecon.solve.penalties import TotalVariation
from galerecon.solve.sparsity import sparse_solution
from galerecon.solve.system import PLANE, MapSystem
from galerecon.solve.tuning import Tuning


class Tv(MapMethod):
    def default_weight(self, noise: float, missing: float) -> float:
        return 2e-4 * missing + 0.2 * noise

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        return sparse_solution(system, TotalVariation(PLANE), system.b, tuning)


METHOD = Tv()
