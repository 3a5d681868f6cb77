"""Reads a record such as recon.json, and tells from it which files of a folder galerecon wrote."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeGuard

from galerecon.export.layout import Layout, occupants


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path, layout: Layout) -> dict[str, Any] | None:
    """The folder's record, or None if it has none that galerecon wrote."""
    try:
        record = json.loads((folder / layout.record).read_bytes()) if _is_plain(folder / layout.record) else None
    except (ValueError, RecursionError):
        return None
    return record if is_record(record, layout) else None


def is_record(data: Any, layout: Layout) -> TypeGuard[dict[str, Any]]:
    return isinstance(data, dict) and data.get("format") == layout.format and isinstance(data.get("files"), dict)


def intact_files(folder: Path, layout: Layout, record: dict[str, Any]) -> set[str]:
    """The results that are still as they were written. The record only confirms a name that the layout allows."""
    listed = record["files"]
    return {
        name
        for name in occupants(folder, layout.names)
        if name in listed and _is_plain(folder / name) and sha256(folder / name) == listed[name]
    }


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()
