"""Keeps compiled kernels between runs. A cache only saves time, so no fault of it stops a run."""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_KERNELS = Path(__file__).parent
_PACKAGE = _KERNELS.parents[1]
_DIGEST_BYTES = 32
_warned = False


def name_of(function: Callable[..., Any], *circumstances: object) -> str:
    """A file's name, which changes with the circumstances and with any source that the function can depend on."""
    sources = _fingerprint(Path(function.__code__.co_filename))
    key = repr((function.__qualname__, function.__code__.co_firstlineno, sources, circumstances))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def read(name: str) -> bytes | None:
    """What was written under that name, if it is still whole."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(name, data := stored[_DIGEST_BYTES:]):
                return data
    return None


def write(name: str, data: bytes) -> None:
    """Keep `data` in the first folder that takes it. Other processes see all of it or nothing."""
    global _warned
    faults = []
    for folder in folders():
        draft = folder / f"{name}.{os.urandom(4).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_digest(name, data) + data)
            draft.replace(folder / name)
            return
        except OSError as error:
            faults.append(f"{folder}: {error.strerror}")
        finally:
            with suppress(OSError):
                draft.unlink()
    if not _warned:
        _warned = True
        logging.getLogger("galerecon").warning(
            "The compiled kernels cannot be kept (%s), so every run compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to.",
            "; ".join(faults),
        )


def folders() -> list[Path]:
    """The one that the user names; or else beside the source, and then the user's own cache."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(named) / "galerecon"]
    found = [_KERNELS / "__pycache__"]
    with suppress(RuntimeError):  # a container's user may have no home
        usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
        found.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "galerecon")
    return found


def _digest(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


@cache
def _fingerprint(source: Path) -> str:
    """Of a source file and of all that it uses of this package, directly or not. Installs may share a cache."""
    found, waiting = set(), [source, _KERNELS / "emitters" / "entry.py"]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _scanned(path)[1]
    return hashlib.sha256(b"".join(sorted(_scanned(path)[0] for path in found))).hexdigest()


@cache
def _scanned(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports from or takes emitted operations from."""
    text = source.read_bytes().decode()
    modules = [f"transform.kernels.emitters.{name}" for name in re.findall(r'emitted\(\s*"(\w+)"', text)]
    for module, names in re.findall(r"^from galerecon\.([\w.]+) import (\([^)]*|.*)", text, re.MULTILINE):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    paths = (_PACKAGE / f"{module.replace('.', '/')}.py" for module in modules)
    return hashlib.sha256(text.encode()).digest(), [path for path in paths if path.is_file()]
