"""A few readouts near the centre of k-space, for the questions that a file leaves open and its samples can settle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from galerecon.raw.formats.readouts import read_samples
from galerecon.raw.formats.table import RawFile
from galerecon.raw.groups import members

_MOST_NUMBERS = 2**22


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Of readouts of one size, the strongest partition. It is read once, and only if it is asked for."""

    raw: RawFile
    among: np.ndarray  # heads
    most: int = _MOST_NUMBERS  # readouts

    @cached_property
    def partition(self) -> np.ndarray:
        """The heads of the whole partition."""
        groups = members(self.among["partition"])
        most = max(map(len, groups))
        groups = [group for group in groups if 2 * len(group) >= most]
        if len(groups) > 1:
            probes = np.array([group[[0, len(group) // 2, -1]] for group in groups])
            groups = [groups[energies(self.raw, self.among[probes.ravel()]).reshape(-1, 3).sum(axis=1).argmax()]]
        return self.among[groups[0]]

    @cached_property
    def heads(self) -> np.ndarray:
        """All of the partition, or so many as keep the memory bounded, at no regular stride."""
        heads = self.partition
        fit = max(_MOST_NUMBERS // (int(heads["coils"][0]) * int(heads["samples"][0])), 64)
        drawn = np.random.default_rng(0).permutation(len(heads))[: min(fit, self.most)]
        return heads[np.union1d(drawn, [0, len(heads) - 1])]

    @cached_property
    def samples(self) -> np.ndarray:
        """`(spoke, coil, sample)`, of `heads`."""
        return read_samples(self.raw, self.heads)


def energies(raw: RawFile, heads: np.ndarray) -> np.ndarray:
    """Of each readout."""
    blocks = (read_samples(raw, heads[n : n + 32]) for n in range(0, len(heads), 32))
    return np.concatenate([np.vecdot(block, block).real.sum(axis=1, dtype=float) for block in blocks])
