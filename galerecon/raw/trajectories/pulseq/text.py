"""The text of a Pulseq file, versions 1.2 to 1.5: its definitions, tables and shapes.

PyPulseq 1.5.0 stops at any label or extension that is newer than it, and builds objects for one block at a time, of
which a 3-D scan has hundreds of thousands. So the tables are read here, and the tests hold the result to PyPulseq's.
"""

import io
import json
import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

MOST_SHAPE_SAMPLES = 50_000_000  # of all shapes together


class MalformedError(ValueError):
    """Says what is wrong with the file."""


@dataclass(frozen=True, eq=False)
class Text:
    version: tuple[int, int]
    definitions: dict[str, list[str]]
    sections: dict[str, str]  # by name, without comments; an extension's name is `extension NAME`
    extension_types: dict[str, int]  # the number by which the file's lists refer to each extension
    packed_shapes: dict[int, tuple[int, str]] = field(repr=False)  # the samples of each, and its numbers

    @classmethod
    def of(cls, content: bytes) -> Self:
        text = content.decode(json.detect_encoding(content), "replace").replace("\ufeff", "").replace("\r", "\n")
        _, *parts = re.split(r"\n[ \t]*(\[\w+\]|extension[ \t]+\w+[ \t]+\d+)", "\n" + re.sub(r"#.*", "", text))
        sections, types = {}, {}
        for title, body in zip(parts[::2], parts[1::2], strict=True):
            words = title.strip("[]").split()
            sections[" ".join(words[:2])] = body
            types.update({words[1]: int(words[2])} if words[1:] else {})
        version, definitions = (_by_first_word(sections.get(name, "")) for name in ("VERSION", "DEFINITIONS"))
        _, *parts = re.split(r"shape_id\s+(\d+)\s+num_samples\s+(\d+)", sections.get("SHAPES", ""))
        shapes = {int(parts[n]): (int(parts[n + 1]), parts[n + 2]) for n in range(0, len(parts), 3)}
        if sum(samples for samples, _ in shapes.values()) > MOST_SHAPE_SAMPLES:
            raise MalformedError(f"its shapes are past the limit of {MOST_SHAPE_SAMPLES:,} samples")
        return cls((int(version["major"][0]), int(version["minor"][0])), definitions, sections, types, shapes)

    def numbers(self, definition: str) -> list[float]:
        """Those of a definition; none if it is absent or holds words."""
        try:
            return [float(word) for word in self.definitions.get(definition, [])]
        except ValueError:
            return []

    def raster(self, definition: str, usual: float) -> float:
        return next((seconds for seconds in self.numbers(definition) if 0 < seconds < 1), usual)

    def table(self, section: str, columns: str, **options: Any) -> dict[str, np.ndarray]:
        """A section's columns by their names. The first is `id`, by which the rows are sorted."""
        names, body = ["id", *columns.split()], self.sections.get(section, "")
        try:
            rows = np.loadtxt(io.StringIO(body), ndmin=2, **options) if body.strip() else np.zeros((0, len(names)))
        except ValueError:
            rows = np.zeros((0, 0))
        if rows.shape[1] != len(names) or not (np.abs(rows) < 1e15).all():
            raise MalformedError(f"its section {section} is not a table of {len(names)} numbers a line")
        return dict(zip(names, rows[np.argsort(rows[:, 0], kind="stable")].T, strict=True))

    def shape(self, number: float) -> np.ndarray:
        """A waveform. A packed one holds the differences, where two equal ones are followed by how many more come."""
        if number not in self.packed_shapes:
            raise MalformedError(f"it lacks shape {number:.0f}")
        samples, text = self.packed_shapes[int(number)]
        packed = np.array(text.split(), float)
        if len(packed) == samples > 0 and self.version >= (1, 4):
            return packed
        repeats, free = np.ones(len(packed)), 0
        for pair in np.flatnonzero(packed[:-2] == packed[1:-1]).tolist():
            if pair >= free:
                repeats[pair : pair + 3], free = (2 + packed[pair + 2], 0, 0), pair + 3
        if not repeats.sum() == samples > 0:
            raise MalformedError(f"shape {number:.0f} is not of its stated length")
        return np.cumsum(np.repeat(packed, repeats.astype(int)))


def rows_of(ids: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Where each of `wanted` is among the sorted `ids`. The id 0 means none, and gives the row after the last."""
    rows = np.where(wanted == 0, len(ids), np.searchsorted(ids, wanted))
    if (missing := np.append(ids, 0)[rows] != wanted).any():
        raise MalformedError(f"it lacks {what} {wanted[missing][0]:.0f}")
    return rows


def _by_first_word(body: str) -> dict[str, list[str]]:
    return {words[0]: words[1:] for words in map(str.split, body.splitlines()) if words}
