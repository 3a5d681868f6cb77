"""An image that is sparse in Haar wavelets."""

from galerecon.solve.iterations import Solution
from galerecon.solve.method import MapMethod
from galerecon.solve.penalties import shrink_wavelets
from galerecon.solve.sparsity import sparse_solution
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning


class Wavelet(MapMethod):
    def default_weight(self, noise: float, missing: float) -> float:
        return 5e-4 * missing + 0.4 * noise

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        return sparse_solution(system, shrink_wavelets, system.b, tuning)


METHOD = Wavelet()
