"""The table of acquisitions in an HDF5 file: read directly, or through the library where its layout is unusual."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO

import h5py
import numpy as np

from galerecon.arrays.heaps import HeapGuard
from galerecon.errors import GalereconError, InputError
from galerecon.raw.formats.heap import REFERENCE, locate
from galerecon.raw.formats.table import (
    ROWS_AT_ONCE,
    Column,
    FileColumn,
    Fill,
    Source,
    damaged,
    from_ismrmrd,
    gather,
    joined,
    truncated,
)

FIELDS = ("data", "traj")
_MOST_CHUNK_BYTES = 2**28

Rows = tuple[np.ndarray, np.ndarray, list[Column]]
"""The heads, the lengths `(field, row)` in floats, and the fields' columns."""


@contextmanager
def opened(source: Source) -> Iterator[tuple[FileIO, h5py.File]]:
    """Given an open file in place of a name, HDF5 takes no lock."""
    try:
        with source.open() as stream, h5py.File(HeapGuard(stream), "r") as file:
            yield stream, file
    except GalereconError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, ArithmeticError) as error:
        raise (truncated() if "truncated" in str(error) else damaged("HDF5 cannot make sense of it")) from None


def read_table(source: Source, stream: FileIO, table: h5py.Dataset) -> Rows:
    if table.chunks and table.chunks[0] * table.dtype.itemsize > _MOST_CHUNK_BYTES:
        raise InputError(f"The file's HDF5 chunks are past the limit of {_MOST_CHUNK_BYTES:,} bytes. Repack it.")
    if table.chunks and table.id.get_num_chunks() * table.chunks[0] < len(table):
        raise damaged("some of its readouts were never written")
    return _read_directly(source, stream, table) if _is_plain(table) else _read_through_library(source, table)


def has_plain_addresses(file: h5py.File) -> bool:
    return not file.userblock_size and file.id.get_create_plist().get_sizes() == (8, 8)


def _is_plain(table: h5py.Dataset) -> bool:
    """Whether the rows are stored as ISMRMRD's own libraries store them."""
    return (
        has_plain_addresses(table.file)
        and table.id.get_create_plist().get_layout() != h5py.h5d.COMPACT
        and hasattr(table.id, "chunk_iter")
        and all(h5py.check_vlen_dtype(table.dtype[name]) == np.dtype("<f4") for name in FIELDS)
        and not any(table.dtype[name].hasobject for name in table.dtype.names if name not in FIELDS)
    )


def _stored_rows(source: Source, stream: FileIO, table: h5py.Dataset) -> Iterator[bytes]:
    """The rows in blocks, as the file has them: with a reference in place of each row's numbers."""
    if table.id.get_create_plist().get_nfilters():
        yield from _unfiltered(table)
        return
    row_bytes, per_chunk = table.dtype.itemsize, table.chunks[0] if table.chunks else max(len(table), 1)
    starts = np.zeros(-(-len(table) // per_chunk), np.int64)

    def place(chunk: h5py.h5d.StoreInfo) -> None:
        starts[chunk.chunk_offset[0] // per_chunk] = chunk.byte_offset

    if table.chunks:
        table.id.chunk_iter(place)
    else:
        starts[:] = table.id.get_offset() or 0
    if not starts.all() or len(table) * row_bytes > source.size:
        raise damaged("some of its readouts were never written")
    for start in range(0, len(table), ROWS_AT_ONCE):
        chunk, within = np.divmod(np.arange(start, min(start + ROWS_AT_ONCE, len(table))), per_chunk)
        yield gather(stream, starts[chunk] + within * row_bytes, row_bytes)


def _unfiltered(table: h5py.Dataset) -> Iterator[bytes]:
    """The library unpacks each compressed chunk in a dataset of plain bytes, where it follows no reference."""
    kind, space = h5py.h5t.py_create(np.dtype(f"V{table.dtype.itemsize}")), h5py.h5s.create_simple(table.chunks)
    for start in range(0, len(table), table.chunks[0]):
        skipped, packed = table.id.read_direct_chunk((start,))
        with h5py.File(io.BytesIO(), "w") as scratch:
            chunk = h5py.h5d.create(scratch.id, b"chunk", kind, space, table.id.get_create_plist())
            chunk.write_direct_chunk((0,), packed, skipped)
            chunk.close()
            yield scratch["chunk"][: len(table) - start].tobytes()


def _read_directly(source: Source, stream: FileIO, table: h5py.Dataset) -> Rows:
    stored = np.dtype(
        {
            "names": ["head", *FIELDS],
            "formats": [table.dtype["head"], REFERENCE, REFERENCE],
            "offsets": [table.dtype.fields[name][1] for name in ("head", *FIELDS)],
            "itemsize": table.dtype.itemsize,
        }
    )
    blocks, parts = [], [np.empty((2, 0), REFERENCE)]
    for block in _stored_rows(source, stream, table):
        rows = np.frombuffer(block, stored)
        blocks.append(from_ismrmrd(rows["head"]))
        parts.append(np.stack([rows[name] for name in FIELDS]))
    references = np.concatenate(parts, axis=1)
    places = locate(stream, source.size, references.ravel(), 4).reshape(2, -1)
    return joined(blocks), references["length"], [FileColumn(source, each) for each in places]


def _read_through_library(source: Source, table: h5py.Dataset) -> Rows:
    blocks, lengths = [], np.zeros((2, len(table)), np.int64)
    for start in range(0, len(table), 64):
        rows = table[start : start + 64]  # whole rows: reading one field is no faster, and leaks the others
        blocks.append(from_ismrmrd(rows["head"]))
        lengths[:, start : start + 64] = [[_floats(each).size for each in rows[name]] for name in FIELDS]
    return joined(blocks), lengths, [_LibraryColumn(source, table.name, name) for name in FIELDS]


def _floats(numbers: np.ndarray) -> np.ndarray:
    return np.ravel(numbers).astype(np.complex64 if np.iscomplexobj(numbers) else np.float32).view(np.float32)


@dataclass(frozen=True)
class _LibraryColumn:
    source: Source
    table: str
    field: str

    @contextmanager
    def opened(self) -> Iterator[Fill]:
        def fill(row: int, out: np.ndarray) -> None:
            out.view(np.float32).reshape(-1)[:] = _floats(table[row][self.field])

        with opened(self.source) as (_, file):
            table = file[self.table]
            yield fill
