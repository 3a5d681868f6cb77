"""Orders of spokes. Angles are in degrees, counted from kx towards ky."""

from dataclasses import dataclass

import numpy as np

GOLDEN_RATIO = (1 + 5**0.5) / 2
FIRST_ANGLE = 90.0
LINOGRAM_FOLD = -45.0
USUAL_FOLDS = (0.0, LINOGRAM_FOLD, -90.0)
_TINIEST, _MOST_TURNS, _FEWEST_IN_A_TURN = 16, 16, 8


@dataclass(frozen=True)
class Order:
    """The rule that gives the angle along which each spoke runs."""

    step: float
    first_angle: float = FIRST_ANGLE
    fold: float | None = None  # angles are kept within the 180 degrees from this one
    alternates: bool = False  # every other spoke runs backwards

    def angles(self, numbers: np.ndarray, turn: float | np.ndarray = 0.0) -> np.ndarray:
        """Of the spokes `numbers`, from 0, in a partition that is turned by `turn`."""
        angles = self.first_angle + self.step * numbers + turn
        if self.fold is not None:
            angles = (angles - self.fold) % 180 + self.fold
        return (angles + 180 * self.alternates * (numbers % 2)) % 360


def golden_step(tiny: int = 1) -> float:
    """Tiny golden angle number `tiny`; the first is the golden angle, 111.246 degrees."""
    return 180 / (GOLDEN_RATIO + tiny - 1)


def named_step(step: str | float) -> float:
    """The degrees of `golden`, `tinyN` or a number, which is used exactly as given."""
    if isinstance(step, str) and step.startswith(("golden", "tiny")):
        return golden_step(int(step.removeprefix("golden").removeprefix("tiny") or 1))
    return float(step)


def usual_steps(count: int) -> dict[float, str]:
    """The steps that sequences take for `count` spokes, and their names, the likeliest first."""
    named = [(golden_step(), "golden"), (111.25, "golden, rounded")]
    named += [(180 / count, "uniform over 180 degrees"), (360 / count, "uniform over 360 degrees")]
    named += [(golden_step(tiny), f"tiny{tiny}") for tiny in range(2, _TINIEST + 1)]
    named += [(2 * golden_step(tiny), f"twice tiny{tiny}") for tiny in range(2, _TINIEST + 1)]
    named += [(2 * golden_step(), "twice golden"), (137.5, "twice tiny2, rounded")]
    turns = [n for n in range(2, _MOST_TURNS + 1) if count >= n * _FEWEST_IN_A_TURN and (n == 2 or count % n == 0)]
    named += [(arc * n / count, f"uniform over {arc * n} degrees") for n in turns for arc in (180, 360)]
    return dict(named)


def stepped(count: int, step: float, first: float = FIRST_ANGLE) -> np.ndarray:
    """`count` angles, `step` apart."""
    return (first + step * np.arange(count)) % 360
