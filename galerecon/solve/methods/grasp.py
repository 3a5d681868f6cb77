"""A time series of little total variation along time (Feng et al. 2014) and along breathing (Feng et al. 2016)."""

import numpy as np

from galerecon.solve.iterations import Solution
from galerecon.solve.method import MapMethod
from galerecon.solve.sparsity import sparse_solution
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Traits, Tuning
from galerecon.solve.variation import SeriesVariation

_ALONG_STATES = 0.5  # of the weight along time: edges move from state to state, and must stay where they are


class Grasp(MapMethod):
    couples_frames = True
    settled = 0.08  # later steps mostly add noise to what all frames share, which has no penalty

    def default_iterations(self, missing: float) -> int:
        return 24

    def default_weight(self, traits: Traits) -> float:
        return 4e-3 * traits.missing + 0.5 * traits.noise

    def solve(self, system: MapSystem, tuning: Tuning) -> Solution:
        start = np.broadcast_to(system.overall, system.b.shape).copy()
        return sparse_solution(system, SeriesVariation(system.b, _ALONG_STATES, system.threads), start, tuning)


METHOD = Grasp()
