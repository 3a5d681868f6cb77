"""The memory that a reconstruction takes. The counts of arrays are measured peaks, rounded up."""

import math
from dataclasses import dataclass

from galerecon.pipeline.encoding import Encoding, is_aligned, spokes_in_chunk
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.gridding import GROUP, read_shape
from galerecon.sampling.density import weighing_bytes
from galerecon.solve.method import Method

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


def needs_of(encoding: Encoding, frames: Frames, method: Method) -> Needs:
    scan, size, count = encoding.scan, encoding.dtype.itemsize, len(frames.members)
    _, spokes, coils, samples = scan.samples.shape
    slices, image = encoding.grid.shape[0], math.prod(encoding.grid.plane) * size
    at_once = spokes if method.uses_maps else max(frame.span for frame in frames.members)
    lanes, together = GROUP * math.ceil(coils / GROUP), count if method.couples_frames else 1
    planning, gridding = (_spherical if scan.is_spherical else _stack)(encoding, at_once)

    planes = 1 if not encoding.is_coupled else 2 * slices if scan.is_spherical else len(scan.kz)
    operators = 2 * image * (planes if scan.is_spherical or not is_aligned(scan) else 1)
    throughout = _RESERVE + 4 * count * math.prod(encoding.grid.image)
    throughout += (12 if scan.is_spherical else 40) * spokes * samples
    throughout += method.iterates * operators * (count if method.uses_maps else 1)
    planning += method.iterates * image * (70 + 12 * slices * scan.is_spherical)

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


def _spherical(encoding: Encoding, spokes: int) -> tuple[int, int]:
    """For weighing or gridding, which all threads do together, and for each thread that reads."""
    (_, _, coils, samples), size = encoding.scan.samples.shape, encoding.dtype.itemsize
    chunk, group = spokes_in_chunk(encoding.shape, (spokes, samples)), min(coils, GROUP)
    gridding = group * size * (chunk * samples + math.prod(encoding.shape))
    reading = read_shape(encoding.scan, spokes)[1] * coils * samples * 8
    return max(weighing_bytes(spokes, samples, 3), gridding), reading
