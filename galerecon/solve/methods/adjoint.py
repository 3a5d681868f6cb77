"""The density-weighted adjoint of each coil, as it is."""

from galerecon.solve.iterations import Solution
from galerecon.solve.method import CoilMethod
from galerecon.solve.system import CoilSystem
from galerecon.solve.tuning import Tuning


class Adjoint(CoilMethod):
    options = ()
    iterates = False
    arrays = 1

    def solve(self, system: CoilSystem, tuning: Tuning) -> Solution:
        return system.b, []


METHOD = Adjoint()
