"""In-place FFTs along a `Line`, in mixed radix.

Neither direction reorders: `fft` takes its input in the scrambled order `Fft.place` and `inverse_fft` leaves its output
in that order. Callers copy to and from the line anyway, so the permutation is free, and a row stays in cache.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from galerecon.transform.kernels.compiling import emitted, inlined, routine
from galerecon.transform.kernels.lanes import Line

_forward_pass, _inverse_pass = emitted("butterflies", "forward_pass"), emitted("butterflies", "inverse_pass")

# Rough cycles for each element of a pass, which only have to rank plans: the first pass, which has no twiddles, and
# the later ones. Later passes of radix 6 or 8 were measured and gained next to nothing.
FIRST_PASS = {2: 2.0, 3: 2.1, 4: 2.2, 5: 2.5, 6: 3.0, 7: 4.3, 8: 4.0}
LATER_PASS = {3: 3.0, 4: 2.7, 5: 4.5, 7: 6.0}


class Fft(NamedTuple):
    size: int
    radices: np.ndarray
    twiddles: np.ndarray  # of each later pass in turn, (position, leg), as pairs of reals
    place: np.ndarray  # where element j lies in the scrambled order


@cache
def best_radices(size: int) -> tuple[float, tuple[int, ...]]:
    """The cycles that an FFT takes, and its passes. The cycles are infinite if `size` has a prime factor above 7."""
    options: list[tuple[float, tuple[int, ...]]] = [(FIRST_PASS[size] * size, (size,))] if size in FIRST_PASS else []
    for radix, cost in LATER_PASS.items():
        if size % radix == 0 and size > radix:
            cycles, before = best_radices(size // radix)
            options.append((cycles * radix + cost * size, (*before, radix)))
    return min(options, default=(math.inf, ()))


def fast_sizes(least: int, most: int) -> list[int]:
    """The sizes in a range that have an FFT, and at least one: the range grows if it must."""
    sizes = [size for size in _smooth(1 << (2 * most).bit_length()) if size >= max(least, 2)]
    return [size for size in sizes if size <= max(most, sizes[0])]


@cache
def _smooth(limit: int) -> list[int]:
    sizes = [1]
    for prime in (2, 3, 5, 7):
        sizes = [s * prime**power for s in sizes for power in range(int(math.log(limit / s, prime)) + 1)]
    return sorted(sizes)


def plan_fft(size: int, real: np.dtype) -> Fft:
    radices = best_radices(size)[1]
    turns = [np.zeros(0)]
    for count, radix in enumerate(radices[1:], 1):
        span = math.prod(radices[:count])
        turns.append(np.outer(np.arange(span), np.arange(1, radix)).ravel() / (span * radix))
    twiddles = np.exp(-2j * np.pi * np.concatenate(turns)).view(np.float64).astype(real)
    return Fft(size, np.array(radices), twiddles, np.arange(size).reshape(radices[::-1]).T.ravel())


@inlined
def fft(line: Line, plan: Fft) -> None:
    """`X[k] = sum x[j] exp(-2 pi i j k / size)`, from scrambled to natural order."""
    fft_fetching(line, plan, None, 0, 0)


@inlined
def inverse_fft(line: Line, plan: Fft) -> None:
    """The adjoint of `fft`: the other sign, from natural to scrambled order, without scaling."""
    inverse_fft_fetching(line, plan, None, 0, 0)


@routine
def fft_fetching(line: Line, plan: Fft, ahead: Line | None, step: int, pairs: int) -> None:
    """`fft`, while so many pairs of cells, `step` apart from `ahead` on, come into the cache: one a butterfly."""
    span, done = 1, 0
    for radix in plan.radices:
        twiddles = plan.twiddles[2 * (span - plan.radices[0]) :]
        done = _forward_pass(line, plan.size, radix, span, twiddles, ahead, step, pairs, done)
        span *= radix


@routine
def inverse_fft_fetching(line: Line, plan: Fft, ahead: Line | None, step: int, pairs: int) -> None:
    span, done = plan.size, 0
    for radix in plan.radices[::-1]:
        span //= radix
        twiddles = plan.twiddles[2 * (span - plan.radices[0]) :]
        done = _inverse_pass(line, plan.size, radix, span, twiddles, ahead, step, pairs, done)
