"""From a scan's samples to each coil's weighted adjoint, `A* W y`, slice by slice.

All partitions share their spokes, so the adjoint and the z-IFFT commute. The adjoint goes first: it then needs one
partition at a time, and the z-IFFT works on images, which are smaller than their samples.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from galerecon.errors import InputError
from galerecon.pipeline.encoding import Encoding
from galerecon.pipeline.frames import Frame
from galerecon.pipeline.slices import z_transform
from galerecon.pipeline.store import Store, Stores
from galerecon.pipeline.workers import Workers
from galerecon.scan import Scan
from galerecon.transform.interface import Transform

Chunk = tuple[slice, Transform, np.ndarray]  # some spokes, their plan and their weights

GROUP = 8  # images that go through the transform together: a block of lanes
_MOST_READ = 2**23  # samples at a time. It does not follow the memory, so neither does the result.
_BAND = 2**17  # numbers in a piece of the z-IFFT, which stays in cache


def read_shape(scan: Scan, spokes: int) -> tuple[int, int]:
    """The partitions and the spokes that are read at a time. Partitions go together where that fills a group."""
    partitions, _, coils, samples = scan.samples.shape
    fit = max(1, _MOST_READ // (coils * samples))
    chunk = math.ceil(spokes / math.ceil(spokes / fit))
    return min(partitions, GROUP // math.gcd(GROUP, coils), fit // chunk), chunk


@dataclass(frozen=True)
class Gridding:
    """An encoding, with the room and the threads to work on it."""

    encoding: Encoding
    stores: Stores
    workers: Workers


class CoilImages:
    """A store of `(coil, ny, nx)` for each slice, which is filled anew for each of some frames."""

    def __init__(self, gridding: Gridding, frames: list[Frame], *, counted: bool = True) -> None:
        encoding, stores, workers = gridding.encoding, gridding.stores, gridding.workers
        self._encoding, self._workers = encoding, workers
        partitions, _, self._coils, _ = encoding.scan.samples.shape
        self.slices = range(encoding.scan.geometry.shape[0])
        self._store = stores.new(max(partitions, len(self.slices)), (self._coils, *encoding.grid.plane), encoding.dtype)
        together, self._chunk = read_shape(encoding.scan, len(frames[0].spokes))
        self._blocks = [slice(first, min(first + together, partitions)) for first in range(0, partitions, together)]
        self._tick = workers.counter("Gridding", len(frames) * len(self._blocks)) if counted else lambda: None

    def fill(self, frame: Frame) -> Store:
        scan, table = self._encoding.scan, self._store.table
        with self._workers.timed("plan"):
            chunks = list(self._planned(frame))
        self._workers.each("read and grid", lambda partitions: self._grid(partitions, chunks), self._blocks)

        def transform_band(first: int) -> None:
            band = slice(first, first + width)
            table[: len(self.slices), band] = z_transform(scan, table[: len(scan.kz), band])

        if scan.z_period > 1:
            width = max(_BAND // scan.z_period, 512)
            self._workers.each("z-IFFT", transform_band, range(0, table.shape[1], width))
        return self._store

    def _planned(self, frame: Frame) -> Iterator[Chunk]:
        encoding = self._encoding
        weights = encoding.weights(frame) * encoding.levels.gain
        for first in range(0, len(weights), self._chunk):
            spokes = slice(frame.spokes[first], frame.spokes[: first + self._chunk][-1] + 1)
            # A weight for each real number: NumPy then multiplies without converting.
            doubled = weights[first : first + self._chunk].astype(np.finfo(encoding.dtype).dtype).repeat(2, axis=1)
            yield spokes, encoding.plan(encoding.scan.spokes[spokes], self._workers.spare(len(self._blocks))), doubled

    def _grid(self, partitions: slice, chunks: list[Chunk]) -> None:
        out = np.empty(
            ((partitions.stop - partitions.start) * self._coils, *self._encoding.grid.plane), self._encoding.dtype
        )
        for number, (spokes, transform, weights) in enumerate(chunks):
            for group, samples in _weighted_groups(self._encoding.scan.samples[partitions, spokes], weights):
                images = transform.adjoint(samples)
                out[group] = out[group] + images if number else images
        if not np.isfinite(out[:, 0]).all():  # one bad sample reaches every row
            raise InputError("The samples are not finite, or too large to compute with. Check the raw file.")
        self._store.table[partitions, :] = out.reshape(-1, self._store.table.shape[1])
        self._tick()


def _weighted_groups(block: np.ndarray, weights: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Samples `(partition, spoke, coil, sample)` as stacks `(image, spoke, sample)`, each valid until the next."""
    block = np.asarray(block, np.complex64)
    reals = (block if block.strides[-1] == block.itemsize else block.copy()).view(np.float32)
    images = [partition[:, coil] for partition in reals for coil in range(block.shape[2])]
    stack = np.empty((min(GROUP, len(images)), *weights.shape), weights.dtype)
    for first in range(0, len(images), GROUP):
        some = images[first : first + GROUP]
        for image, out in zip(some, stack, strict=False):
            np.multiply(image, weights, out=out)
        yield slice(first, first + GROUP), stack[: len(some)].view(np.result_type(stack, np.complex64))
