"""Makes files, and the names in folders, outlast a power failure."""

import errno
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from galerecon.threads import for_each

_AT_ONCE = 16  # a file system commits those that wait together, so that this takes a tenth of the time of one by one
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES)  # some shares, and folders that are not ours


def flush(paths: Iterable[Path]) -> None:
    for_each(_flush, list(paths), _AT_ONCE)


def _flush(path: Path) -> None:
    try:
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
