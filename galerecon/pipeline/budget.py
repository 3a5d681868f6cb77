"""Keeps the whole process inside `max_memory`: by scratch files, slabs and fewer threads, or by refusing to start."""

import math
from dataclasses import dataclass

from galerecon.errors import InputError
from galerecon.memory import free_memory, used_memory
from galerecon.pipeline.encoding import Encoding
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.gridding import GROUP
from galerecon.pipeline.needs import Needs, needs_of
from galerecon.settings.solving import Solving
from galerecon.solve.method import Method
from galerecon.threads import available_cores

_MB = 10**6


@dataclass(frozen=True)
class Allowance:
    threads: int
    slab: int  # the slices that may be solved together
    room: int  # bytes for stores
    coils: int  # that go through a 3-D transform together


def share_out(encoding: Encoding, frames: Frames, method: Method) -> Allowance:
    """It refuses a problem that cannot fit."""
    used, free, settings, slices = used_memory(), free_memory(), encoding.settings, encoding.grid.shape[0]
    for coils in (8, 4, 2, 1) if encoding.scan.is_spherical else (GROUP,):
        needs = needs_of(encoding, frames, method, coils)
        if used + needs.least <= (settings.max_memory or used + free // 2):
            break
    room = _room(needs, settings, used, free)
    threads = max(1, min(settings.threads or available_cores(), (room - needs.slab) // needs.each_thread))
    slab = slices if encoding.is_coupled else 1
    if needs.each_slice:
        slab = max(1, min(slices, (room - threads * needs.each_thread) // needs.each_slice))
    working = threads * needs.each_thread + needs.slab + slab * needs.each_slice
    return Allowance(threads, slab, room - max(needs.planning, working), coils)


def _room(needs: Needs, settings: Solving, used: int, free: int) -> int:
    """The bytes for threads and stores, which is enough for one thread at least."""
    least = used + needs.least
    # What is asked for here must also do for the next run, which may have grown a little by then.
    wanted = f"{math.ceil(1.1 * least / (50 * _MB)) * 50}MB"
    if least > used + free:
        raise InputError(
            f"This reconstruction needs {wanted} of memory, and the machine has {free // _MB}MB free. "
            "Try fewer frames, --virtual-coils or a smaller --matrix."
        )
    if settings.max_memory and least > settings.max_memory:
        raise InputError(
            f"This reconstruction needs {wanted} of memory, more than the {settings.max_memory / _MB:.0f}MB allowed. "
            f"Give --max-memory {wanted}, or try fewer frames, --virtual-coils or a smaller --matrix."
        )
    limit = min(settings.max_memory or max(used + free // 2, least), used + free)
    return limit - used - needs.throughout
