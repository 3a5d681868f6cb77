"""The number and the description of a DICOM series, by which a viewer's list tells results apart."""

import hashlib

from galerecon.export.identity import one_line
from galerecon.export.series import Series

_CODES, _STRIDE = 99_999, 1000
_MOST_BYTES = 64


def series_number(series: Series, part: int) -> int:
    """The scan's number, counted on for each series and `part` of it, after a code wherever that may be taken."""
    study = series.volume.study
    number = (study.series_number or 1) + series.index + part * series.count
    is_alone = not study.study_uid or (study.series_number is not None and series.count == 1)
    is_default = series.volume.method == "adjoint" and not series.choices
    return number if is_alone and is_default else _STRIDE * _code(series) + number


def series_description(series: Series, part: str) -> str:
    """The method, what tells this series from the run's others, the settings and the protocol, as far as they fit."""
    volume = series.volume
    named = [f"{name} {value}" for name, value in (*volume.counters.items(), *series.choices.items())]
    ours = one_line(" ".join(["galerecon", volume.method, part, *named]), 10_000)
    if len(ours.encode()) <= _MOST_BYTES:
        return one_line(f"{ours} {volume.study.protocol_name}")
    end = f" ... {_code(series)}"
    return one_line(ours, _MOST_BYTES - len(end) + 1).rpartition(" ")[0] + end


def _code(series: Series) -> int:
    """The same for one scan, method and settings, and different for others but once in `_CODES`."""
    recipe = ascii((series.fingerprint, series.volume.method, sorted(series.choices.items())))
    return int(hashlib.sha256(recipe.encode()).hexdigest(), 16) % _CODES + 1
