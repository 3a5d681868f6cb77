"""What a Pulseq file's extensions say of each block: its labels and its rotation."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from galerecon.raw.trajectories.pulseq.text import MalformedError, Text, rows_of

LABELS = ("LIN", "PAR", "SLC", "ECO", "PHS", "REP", "SET", "AVG", "NOISE", "NAV", "REF", "IMA", "ONCE")
KNOWN = ("LABELSET", "LABELINC", "ROTATIONS", "TRIGGERS", "DELAYS", "RF_SHIMS")  # the last three move no sample

_MOST_LINKS = 256  # in one block's list


def unknown_requirements(text: Text) -> list[str]:
    """The extensions that the file forbids a reader to ignore, and that are not known here."""
    names = re.findall(r"\w+", " ".join(text.definitions.get("RequiredExtensions", [])))
    return [name for name in names if name not in KNOWN]


@dataclass(frozen=True, eq=False)
class Extensions:
    """Each block points to a linked list. These are all of the lists' entries."""

    text: Text
    blocks: int
    block: np.ndarray  # (entry,)
    type: np.ndarray
    reference: np.ndarray

    @classmethod
    def of(cls, text: Text, first: np.ndarray) -> Self:
        """`first` is the id at which each block's list begins."""
        links = text.table("EXTENSIONS", "type reference next")
        block, link = np.flatnonzero(first), first[first != 0]
        entries = [(block[:0], block[:0])]
        while len(block):
            if len(entries) > _MOST_LINKS:
                raise MalformedError("a block's list of extensions does not end")
            rows = rows_of(links["id"], link, "extension list")
            entries.append((block, rows))
            link = links["next"][rows]
            block, link = block[link != 0], link[link != 0]
        block, rows = map(np.concatenate, zip(*entries, strict=True))
        return cls(text, len(first), block, links["type"][rows], links["reference"][rows])

    def labels(self, blocks: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each of `LABELS` after these blocks' own changes. Other labels are passed over."""
        converters = {2: lambda name: LABELS.index(name) if name in LABELS else -1}
        (set_in, sets), (added_in, adds) = (
            self._used(name, "value label", converters=converters) for name in ("LABELSET", "LABELINC")
        )
        values = {}
        for number, name in enumerate(LABELS):
            is_set, is_added = sets["label"] == number, adds["label"] == number
            steps = np.bincount(added_in[is_added], adds["value"][is_added], self.blocks)
            total, start, since = np.cumsum(steps), np.zeros(self.blocks), np.zeros(self.blocks, int)
            where = set_in[is_set]
            start[where], since[where] = sets["value"][is_set] - (total - steps)[where], where
            values[name] = (start[np.maximum.accumulate(since)] + total)[blocks]
        return values

    def rotations(self) -> tuple[np.ndarray, np.ndarray]:
        """Matrices `(n, 3, 3)` that turn a block's gradients, and which each block has. The first turns nothing."""
        blocks, used = self._used("ROTATIONS", "w x y z")
        _, first, which = np.unique(used["id"], return_index=True, return_inverse=True)
        quaternions = np.r_[np.eye(1, 4), np.stack([used[name][first] for name in "wxyz"], axis=1)]
        lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
        if np.abs(lengths - 1).max() > 0.01:
            raise MalformedError("a rotation is not a unit quaternion")
        w, v = np.split(quaternions / lengths, [1], axis=1)
        cross = np.cross(np.eye(3), v[:, None])  # cross @ r is v x r
        matrix_of = np.zeros(self.blocks, int)
        matrix_of[blocks] = which + 1
        return np.eye(3) + 2 * (w[..., None] * cross + cross @ cross), matrix_of

    def _used(self, name: str, columns: str, **options: object) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The blocks that use an extension, and the row of its table for each."""
        table = self.text.table(f"extension {name}", columns, **options)
        uses = (self.type == self.text.extension_types.get(name, np.nan)) & (self.reference != 0)
        rows = rows_of(table["id"], self.reference[uses], f"the {name} entry")
        return self.block[uses], {column: values[rows] for column, values in table.items()}
