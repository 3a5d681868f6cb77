"""The scans of a batch, and the folder of each."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from galerecon.batch.finding import raw_files
from galerecon.export.layout import results
from galerecon.export.record import read_record
from galerecon.job.inputs import fingerprint


@dataclass(frozen=True)
class Task:
    number: int  # from 1, in the order given
    raw: Path
    folder: Path
    obstacle: str = ""  # why `raw`, a folder or a link, could not be searched


def planned(paths: Iterable[Path], out: Path, anonymous: bool, others: Collection[Path] = ()) -> list[Task]:
    """A scan gets the same folder on every run, whichever others come with it, and never another scan's."""
    raws: dict[str, tuple[Path, str]] = {}
    for path, obstacle in raw_files(paths, others):
        raws.setdefault(os.path.realpath(path), (path.absolute(), obstacle))
    shared = Counter(_stem(raw).casefold() for raw, _ in raws.values())
    tasks = []
    for number, (real, (raw, obstacle)) in enumerate(raws.items(), 1):
        if anonymous:  # with the content in the hash, a guess at the path cannot be checked
            name = f"scan-{_hash(real + _content(raw))}"
        else:
            name, owner = _stem(raw), _owner(out / _stem(raw))
            is_free = shared[name.casefold()] == 1 and owner is None and not (out / name).is_file()
            if (out / f"{name}-{_hash(real)}").exists() or not (is_free or owner == real):
                name = f"{name}-{_hash(real)}"
        tasks.append(Task(number, raw, out.absolute() / name, obstacle))
    return tasks


def _stem(raw: Path) -> str:
    return re.sub(r"[^\w-]+", "_", raw.stem).encode()[:200].decode(errors="ignore") or "scan"


def _hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:10]


def _content(raw: Path) -> str:
    try:
        return fingerprint(raw) if raw.is_file() else ""
    except OSError:  # the scan's own task will say why
        return ""


def _owner(folder: Path) -> object:
    """The raw file whose results the folder holds, or None."""
    record = read_record(folder, results())
    try:
        return record and record["inputs"]["raw"]["path"]
    except (KeyError, TypeError):
        return "unknown"
