"""What the spokes leave out is partly known: the object is not where it looks empty."""

import numpy as np

from galerecon.solve.coils import blurred
from galerecon.solve.iterations import Operator
from galerecon.solve.system import MapSystem
from galerecon.solve.tuning import Tuning

_EMPTY = 0.1  # of the scale: darker pixels look empty


def damped(system: MapSystem, tuning: Tuning) -> Operator:
    """The system's operator, with a penalty on the pixels that look empty in the image of all spokes."""
    brightness = blurred(np.abs(system.overall), 0.012) / (tuning.scale * (_EMPTY + tuning.noise))
    damping = tuning.background / (1 + brightness**4)
    return lambda x: system(x, damping)
