"""The files below a folder, for `batch` and `send`: through links, each folder once, and with nothing passed over."""

import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Found:
    files: list[Path] = field(default_factory=list)  # sorted
    folders: set[Path] = field(default_factory=set)  # that were searched, by their real paths
    unreadable: dict[Path, str] = field(default_factory=dict)  # folders and links, with the reason


def search(top: Path, enters: Callable[[str], bool]) -> Found:
    """Search the folders whose names `enters` accepts. Hidden files are what macOS leaves on shared drives.

    Links come last, so that a folder keeps its own name. One that leads back up is a loop, and is not followed.
    """
    found, waiting = Found(), deque([top])
    while waiting:
        folder = waiting.popleft()
        real = Path(os.path.realpath(folder))
        if real in found.folders or (folder != top and _leads_up(folder, real)):
            continue
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            found.unreadable[folder] = f"it cannot be read ({error.strerror})"
            continue
        found.folders.add(real)
        for entry in entries:
            path, is_hidden = folder / entry.name, entry.name.startswith(".")
            try:
                if entry.is_symlink():
                    entry.stat()
                if not entry.is_dir():
                    found.files += [] if is_hidden else [path]
                elif enters(entry.name):
                    (waiting.append if entry.is_symlink() else waiting.appendleft)(path)
            except OSError as error:
                found.unreadable |= {} if is_hidden else {path: f"its link cannot be followed ({error.strerror})"}
    found.files.sort()
    return found


def _leads_up(folder: Path, real: Path) -> bool:
    return folder.is_symlink() and Path(os.path.realpath(folder.parent)).is_relative_to(real)
