"""The raw files that a batch's arguments stand for."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from galerecon import arrays
from galerecon.errors import InputError
from galerecon.export.layout import results
from galerecon.export.search import search
from galerecon.export.staging import HIDDEN

_SUFFIXES = (".h5", ".hdf5", ".mrd", ".ismrmrd", ".dat", *arrays.SUFFIXES)
_MOST_NAMED = 5
_log = logging.getLogger("galerecon")


def raw_files(paths: Iterable[Path], others: Collection[Path]) -> Iterator[tuple[Path, str]]:
    """Each with nothing or, if it is a folder or a link that could not be searched, with why.

    A file that is named counts. One that is found does not if it is a result, one of the `others` that the
    settings name, or an array file without samples.
    """
    taken = {os.path.realpath(arrays.data_file(path)) for path in others}
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112, as Path's raises where a folder is closed to us
            yield arrays.data_file(path), ""
            continue
        found = search(path, lambda name: not name.startswith(HIDDEN))
        files = [file for file in found.files if file.suffix.lower() in _SUFFIXES]
        files = [file for file in files if os.path.realpath(file) not in taken and not _is_result(file)]
        scans = dict.fromkeys(filter(_may_be_scan, files), "")
        if passed := [str(file) for file in files if file not in scans]:
            more = f" and {len(passed) - _MOST_NAMED} more" * (len(passed) > _MOST_NAMED)
            _log.info("Not scans, as they hold no k-space samples: %s%s.", ", ".join(passed[:_MOST_NAMED]), more)
        if not scans and not found.unreadable:
            raise InputError(f"{path} holds no file of a scan that ends in {', '.join(_SUFFIXES)}. Name the raw files.")
        yield from sorted((scans | found.unreadable).items())


def _is_result(file: Path) -> bool:
    layout = results()
    return any(
        re.fullmatch(layout.names, file.relative_to(folder).as_posix()) and os.path.lexists(folder / layout.record)
        for folder in file.parents[:2]
    )


def _may_be_scan(file: Path) -> bool:
    if file.suffix.lower() not in arrays.SUFFIXES:
        return True
    from galerecon.raw.formats.arrays import holds_samples

    return holds_samples(file)
