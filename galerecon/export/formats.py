"""A series in the chosen formats. The library of each is imported only when that format is written."""

from collections.abc import Collection
from importlib import import_module

from galerecon.export.layout import Create
from galerecon.export.series import Series


def write_series(series: Series, formats: Collection[str], create: Create) -> None:
    """Write each format by the module of its name."""
    for format in formats:
        import_module(f"galerecon.export.{format}").write(series, create)
