"""Density weights of 3-D spokes: the volume of k-space that each sample stands for.

That is `r^2 dr` times its spoke's solid angle. Unlike the ramp of a plane, `r^2` is smooth through the centre, so the
sum along whole spokes that cross it is exact as it stands. Lengths here are in samples, along each axis.
"""

import numpy as np

from galerecon.sampling.ball import BALL_BYTES, balance
from galerecon.sampling.pieces import pieces
from galerecon.sampling.solid_angles import MOST_CELLS, solid_angles
from galerecon.sampling.spokes import Spokes

_LEAST_ASYMMETRY = 12  # samples; delays alone move an echo less than this
_NYQUIST = 2.0  # samples between spokes, at twofold oversampling
_LEAST_MISS = 0.003  # samples, root mean square, by which spokes pass the centre
_SHELLS = np.array([2.0, 3, 4.5, 7, 11, 18, 36])  # where solid angles are found, if spokes miss the centre
_LEAST_SQUARE = 1e-3  # added to r^2: the solvers need weights that stay positive


def shell_weights(spokes: Spokes) -> np.ndarray:
    """Weights, `(spoke, sample)` float64, with which `adjoint(weights * y)` is a volume in absolute scale."""
    widest = np.abs(spokes.step).max(axis=0)
    unit = np.maximum(widest, widest.max() / 8)  # a few spokes may all run one way
    heading, middle = spokes.step / unit, spokes.middle / unit
    heading /= np.linalg.norm(heading, axis=1, keepdims=True)
    ends = np.einsum("sea,sa->se", spokes.k[:, [0, -1]] / unit, heading)
    heading[ends.sum(axis=1) < 0] *= -1  # towards the longer half
    long, short = np.abs(ends).max(axis=1), np.where(ends.prod(axis=1) < 0, np.abs(ends).min(axis=1), 0)
    miss = middle - heading * np.sum(middle * heading, axis=1, keepdims=True)
    centred = np.sqrt(3 * np.mean(miss**2)) < _LEAST_MISS
    asymmetric = np.median(long - short) >= min(_LEAST_ASYMMETRY, np.median(long) / 2)

    # Within its short half's reach a spoke shares each shell with all halves, and beyond that with the long ones.
    reach, inner = float(np.median(long)), float(np.median(short))
    both = _Shares(heading, miss, centred, 0, inner if asymmetric else reach, halves=2)
    beyond = _Shares(heading, miss, centred, inner, reach, halves=1) if asymmetric else None
    weights = np.empty(spokes.shape)
    for some in pieces(*spokes.shape):
        k = spokes.k[some] / unit
        t = (k @ heading[some, :, None])[..., 0]
        spacing = np.maximum(np.abs(np.gradient(t, axis=1)), 0.01)
        shares = both.at(some, t)
        if beyond:
            alone = np.clip((t - short[some, None]) / spacing, 0, 1)
            shares += alone * (beyond.at(some, np.abs(t)) - shares)
        weights[some] = (np.einsum("sna,sna->sn", k, k) + _LEAST_SQUARE) * spacing * shares
    if not centred or asymmetric:
        balance(weights, spokes.k, unit, reach)
    weights *= unit.prod() / (2 * np.pi) ** 3
    return weights


def shell_weighing_bytes(spokes: int, samples: int) -> int:
    """The most memory that `shell_weights` takes, as measured, its result included."""
    return BALL_BYTES + 400 * min(2 * spokes, MOST_CELLS) + spokes * (8 * samples + 400)


class _Shares:
    """The solid angles of the halves of spokes, on a few shells from `inner` to `outer`.

    Spokes that miss the centre are seen from it in directions that change as `1 / r`, and so do their shares.
    """

    def __init__(
        self, heading: np.ndarray, miss: np.ndarray, centred: bool, inner: float, outer: float, halves: int
    ) -> None:
        outer = max(outer, _SHELLS[0])
        within = _SHELLS[(inner / 1.6 < _SHELLS) & (outer / 1.3 > _SHELLS) & (not centred)]
        self._radii = np.append(within, outer)
        self._table = np.empty((len(heading), halves, len(self._radii)))
        for shell, radius in enumerate(self._radii):
            points = np.concatenate([miss + radius * heading, miss - radius * heading][:halves])
            points /= np.linalg.norm(points, axis=1, keepdims=True)
            self._table[..., shell] = solid_angles(points, _NYQUIST / radius).reshape(halves, -1).T

    def at(self, some: slice, t: np.ndarray) -> np.ndarray:
        """For some spokes' samples, which lie `t` beyond the point nearest the centre."""
        table, shells = self._table[some], len(self._radii)
        first = np.arange(0, table.size, table[0].size)[:, None] + shells * (t < 0)
        if shells == 1:
            return table.take(first)
        place = np.interp(-1 / np.maximum(np.abs(t), 1), -1 / self._radii, np.arange(shells))
        shell = np.minimum(place.astype(np.intp), shells - 2)
        shares = table.take(first + shell)
        return shares + (place - shell) * (table.take(first + shell + 1) - shares)
