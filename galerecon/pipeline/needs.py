"""The memory that a reconstruction takes. The counts of arrays are measured peaks, rounded up."""

import math
from dataclasses import dataclass

from galerecon.pipeline.encoding import Encoding, is_aligned, spokes_in_chunk
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.gridding import GROUP, read_shape
from galerecon.sampling.density import weighing_bytes
from galerecon.solve.method import Method
from galerecon.threads import available_cores

_RESERVE = 150_000_000  # for loading or compiling the kernels, and for the export
_MAP_ARRAYS = 4  # of all coils, to find a slice's maps


@dataclass(frozen=True)
class Needs:
    """In bytes. The stores are not counted, as they can go to disk."""

    throughout: int
    planning: int  # for the density weights and the point spread function, while the threads rest
    each_thread: int
    each_slice: int = 0  # of a slab that may be as thin as memory needs
    slab: int = 0  # of one that cannot be cut

    @property
    def least(self) -> int:
        return self.throughout + max(self.planning, self.each_thread + self.slab)


def needs_of(encoding: Encoding, frames: Frames, method: Method, group: int) -> Needs:
    """`group` is the coils that go through a 3-D transform together."""
    scan, size, count = encoding.scan, encoding.dtype.itemsize, len(frames.members)
    _, spokes, coils, samples = scan.samples.shape
    slices, image = encoding.grid.shape[0], math.prod(encoding.grid.plane) * size
    at_once = spokes if method.uses_maps else max(frame.span for frame in frames.members)
    lanes, together = GROUP * math.ceil(coils / GROUP), count if method.couples_frames else 1
    planning, gridding = _spherical(encoding, group, method) if scan.is_spherical else _stack(encoding, at_once)

    planes = 1 if not encoding.is_coupled else 2 * slices if scan.is_spherical else len(scan.kz)
    operators = 2 * image * (planes if scan.is_spherical or not is_aligned(scan) else 1)
    throughout = _RESERVE + _result_bytes(encoding, count)
    throughout += (4 * (1 + method.iterates) + 24 * (count > 1) if scan.is_spherical else 40) * spokes * samples
    throughout += method.iterates * operators * (count if method.uses_maps else 1)
    planning += method.iterates * 70 * image

    if method.uses_maps:
        solving = _MAP_ARRAYS * lanes * image + image * (20 + method.arrays * together)
        each_slice = image * (coils + lanes + 6 + method.arrays * together)
    else:
        solving = image * lanes * (1 if encoding.is_coupled else method.arrays)
        each_slice = image * GROUP * method.arrays
    solving += 6 * GROUP * image  # the convolution's padded grid
    if encoding.is_coupled:
        slab = slices * each_slice + GROUP * image * (slices + planes) * min(together, 2)
        return Needs(throughout, planning, max(gridding, solving), slab=slab)
    return Needs(throughout, planning, max(gridding, solving), each_slice * method.couples_slices)


def _result_bytes(encoding: Encoding, frames: int) -> int:
    settings, scan = encoding.settings, encoding.scan
    coils = scan.samples.shape[2] if scan.coil_mixing is None else scan.coil_mixing.shape[1]
    return (frames * (4 + 8 * settings.complex) + 8 * coils * settings.save_maps) * math.prod(encoding.grid.image)


def _stack(encoding: Encoding, spokes: int) -> tuple[int, int]:
    """For planning, and for each thread that grids."""
    (_, _, coils, samples), size, shape = encoding.scan.samples.shape, encoding.dtype.itemsize, encoding.grid.plane
    partitions, chunk = read_shape(encoding.scan, spokes)
    # The reader and the corrections each hold a block, and the last block lives until the next has come.
    reading = 3 * partitions * chunk * coils * samples * 8 + GROUP * chunk * samples * size
    grid = GROUP * size * max(samples, 3 * max(shape)) * max(chunk // 2, *shape)
    grid *= 5 if encoding.settings.engine == "sigpy" else 1
    weighing = weighing_bytes(spokes, samples)
    gridding = reading + grid + (partitions * coils + 3 * GROUP) * math.prod(shape) * size
    return weighing, gridding if is_aligned(encoding.scan) else max(gridding, weighing) + 60 * spokes * samples


def _spherical(encoding: Encoding, group: int, method: Method) -> tuple[int, int]:
    """For weighing, gridding or the point spread function, which all threads do together, and for each that reads."""
    from galerecon.transform.volume.memory import working_bytes

    scan, settings, size = encoding.scan, encoding.settings, encoding.dtype.itemsize
    _, spokes, coils, samples = scan.samples.shape
    chunk, volume = spokes_in_chunk(encoding.shape, (spokes, samples)), math.prod(encoding.shape) * size
    plan = settings.engine, scan.spokes, encoding.shape, settings.tolerance, encoding.dtype
    threads = settings.threads or available_cores()

    def call(images: int) -> int:
        return working_bytes(*plan, threads, images=images, count=chunk) + images * (chunk * samples * size + volume)

    reading = read_shape(scan, spokes)[1] * coils * samples * 8
    spreading = max(call(4) + 4 * volume, 12 * volume) * method.iterates
    return max(weighing_bytes(spokes, samples, 3), call(min(coils, group)), spreading) + threads * reading, 1
