"""The paper's iteration for each coil, which draws the image towards a prior."""

import numpy as np

from galerecon.solve.iterations import Solution, bayes
from galerecon.solve.method import CoilMethod
from galerecon.solve.system import CoilSystem
from galerecon.solve.tuning import Tuning
from galerecon.transform.slab import slab_from_lanes, slab_to_lanes


class Bayes(CoilMethod):
    options = ("iterations", "snr")
    arrays = 9

    def default_iterations(self, missing: float) -> int:
        return 15

    def solve(self, system: CoilSystem, tuning: Tuning) -> Solution:
        b = slab_to_lanes(system.b)
        prior = np.zeros_like(b) if system.prior is None else slab_to_lanes(system.prior)
        x, history = bayes(system, b, prior, tuning.snr, tuning.iterations, tuning.floor)
        return slab_from_lanes(x, system.b.shape[1]), history


METHOD = Bayes()
