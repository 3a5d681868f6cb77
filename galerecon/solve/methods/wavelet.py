"""An image that is sparse in Haar wavelets."""

from functools import partial

from galerecon.solve.iterations import Solution
from galerecon.solve.method import MapMethod
from galerecon.solve.sparsity import sparse_solution
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Traits, Tuning
from galerecon.solve.wavelets import shrink_wavelets


class Wavelet(MapMethod):
    couples_slices = True

    def default_weight(self, traits: Traits) -> float:
        return traits.weight(for_noise=1.2, for_gaps=4e-4)

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        return sparse_solution(system, partial(shrink_wavelets, threads=system.threads), system.b, tuning)


METHOD = Wavelet()
