"""Least squares for each coil, by conjugate gradients.

Few spokes fit many images, and the one of least norm spreads each detail over the whole grid, which blurs it. So the
search is scaled by where each coil sees anything: that keeps the details in the object, and the streaks out of the air.
"""

import numpy as np

from galerecon.solve.coils import blurred
from galerecon.solve.iterations import Solution, conjugate_gradient
from galerecon.solve.method import CoilMethod
from galerecon.solve.roughness import add_roughness
from galerecon.solve.system import CoilSystem
from galerecon.solve.tuning import Traits, Tuning
from galerecon.transform.slab import slab_from_lanes, slab_to_lanes


class Cg(CoilMethod):
    arrays = 10

    def default_iterations(self, missing: float) -> int:
        return round(10 + 12 * missing)

    def default_weight(self, traits: Traits) -> float:
        return (1 - traits.missing) * traits.weight(for_noise=1.6, for_gaps=0)

    def is_stable(self, weight: float) -> bool:
        return weight >= 1e-4

    def solve(self, system: CoilSystem, tuning: Tuning) -> Solution:
        _, coils, *plane = system.b.shape

        def penalised(x: np.ndarray) -> np.ndarray:
            out, cells = system(x), (*x.shape[:2], *plane, -1)
            add_roughness(out.reshape(cells), x.reshape(cells), dict.fromkeys((2, 3), tuning.weight))
            return out

        operator = penalised if tuning.weight else system
        scales = _expected_power(system.b, tuning.missing)
        x, history = conjugate_gradient(operator, slab_to_lanes(system.b), tuning.iterations, tuning.floor, scales)
        return slab_from_lanes(x, coils), history


def _expected_power(b: np.ndarray, missing: float) -> np.ndarray | None:
    """Of each coil and pixel, in lanes. It counts for more the more is missing, since it slows the dark pixels."""
    floor = (1 - missing) ** 8 + 1e-3
    if floor > 0.5:
        return None
    power = blurred(np.abs(b) ** 2, 0.012)
    power /= np.maximum(power.max(axis=(0, 2, 3), keepdims=True), np.finfo(power.dtype).tiny)
    return slab_to_lanes((power + floor) * b.dtype.type(1 + 1j))


METHOD = Cg()
