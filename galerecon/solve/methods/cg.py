"""Least squares for each coil, by conjugate gradients."""

import numpy as np

from galerecon.solve.iterations import Solution, conjugate_gradient
from galerecon.solve.method import CoilMethod
from galerecon.solve.roughness import add_roughness
from galerecon.solve.system import CoilSystem
from galerecon.solve.tuning import Tuning
from galerecon.transform.slab import slab_from_lanes, slab_to_lanes


class Cg(CoilMethod):
    is_linear = True
    arrays = 9

    def default_iterations(self, missing: float) -> int:
        return 10

    def default_weight(self, noise: float, missing: float) -> float:
        return 50 * noise**2

    def is_stable(self, weight: float) -> bool:
        return weight >= 1e-4

    def solve(self, system: CoilSystem, tuning: Tuning) -> Solution:
        _, coils, *plane = system.b.shape

        def penalised(x: np.ndarray) -> np.ndarray:
            out, cells = system(x), (*x.shape[:2], *plane, -1)
            add_roughness(out.reshape(cells), x.reshape(cells), dict.fromkeys((2, 3), tuning.weight))
            return out

        operator = penalised if tuning.weight else system
        x, history = conjugate_gradient(operator, slab_to_lanes(system.b), tuning.iterations, tuning.floor)
        return slab_from_lanes(x, coils), history


METHOD = Cg()
