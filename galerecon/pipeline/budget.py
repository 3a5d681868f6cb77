"""Keeps the whole process inside `max_memory`: by fewer threads, by scratch files, or by refusing to start."""

import math
from dataclasses import dataclass

from galerecon.errors import InputError
from galerecon.memory import free_memory, used_memory
from galerecon.pipeline.encoding import Encoding, precision
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.grid import regridded
from galerecon.pipeline.gridding import GROUP, read_shape
from galerecon.pipeline.oversampling import oversampled
from galerecon.sampling.density import weighing_bytes
from galerecon.scan import Scan
from galerecon.settings.solving import Solving
from galerecon.solve.method import Method
from galerecon.threads import available_cores

# The counts of arrays below are measured peaks, rounded up.
_MB = 10**6
_RESERVE = 150 * _MB  # for loading or compiling the kernels, and for the export
_MAP_ARRAYS = 4  # of all coils, to find a slice's maps


@dataclass(frozen=True)
class _Needs:
    """In bytes. The stores are not counted, as they can go to disk."""

    throughout: int
    planning: int  # for the density weights and the point spread function, while the threads rest
    each_thread: int

    @classmethod
    def of(cls, scan: Scan, shape: tuple[int, ...], frames: Frames, method: Method, settings: Solving) -> "_Needs":
        _, spokes, coils, samples = scan.samples.shape
        size, count = precision(settings).itemsize, len(frames.members)
        with_maps, image = method.uses_maps, math.prod(shape) * size
        at_once = spokes if with_maps else len(frames.members[0].spokes)
        partitions, chunk = read_shape(scan, at_once)
        # The reader and the corrections each hold a block, and the last block lives until the next has come.
        reading = 3 * partitions * chunk * coils * samples * 8 + GROUP * chunk * samples * size
        grid = GROUP * size * max(samples, 3 * max(shape)) * max(chunk // 2, *shape)
        gridding = reading + grid * (5 if settings.engine == "sigpy" else 1) + (partitions * coils + 3 * GROUP) * image
        solving = grid + (_MAP_ARRAYS if with_maps else method.arrays) * GROUP * math.ceil(coils / GROUP) * image
        throughout = _RESERVE + 4 * count * scan.geometry.shape[0] * math.prod(shape) + 40 * spokes * samples
        if with_maps:
            throughout += 2 * count * image  # each frame's normal operator
            solving += image * (20 + method.arrays * (count if method.couples_frames else 1))
        planning = weighing_bytes(at_once, samples) + 70 * image * method.iterates
        return cls(throughout, planning, max(gridding, solving))

    @property
    def least(self) -> int:
        return self.throughout + max(self.planning, self.each_thread)


def refuse_at_once(scan: Scan, frames: Frames, method: Method, settings: Solving) -> None:
    """Refuse a problem that cannot fit, before any samples are read."""
    scan = regridded(scan, settings.matrix)[0]
    _room(_Needs.of(oversampled(scan), scan.geometry.shape[1:], frames, method, settings), settings)


def share_out(encoding: Encoding, frames: Frames, method: Method) -> tuple[int, int]:
    """The threads that fit, and the bytes that are then left for stores."""
    needs = _Needs.of(encoding.scan, encoding.grid.plane, frames, method, encoding.settings)
    room = _room(needs, encoding.settings)
    threads = min(encoding.settings.threads or available_cores(), room // needs.each_thread)
    return threads, room - max(needs.planning, threads * needs.each_thread)


def _room(needs: _Needs, settings: Solving) -> int:
    """The bytes for threads and stores, which is enough for one thread at least."""
    used, free = used_memory(), free_memory()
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
