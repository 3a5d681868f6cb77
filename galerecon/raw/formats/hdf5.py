"""ISMRMRD in HDF5, under any group name."""

import re
from functools import partial
from io import FileIO

import h5py
import numpy as np

from galerecon.errors import InputError
from galerecon.raw.formats.hdf5_table import FIELDS, has_plain_addresses, opened, read_table
from galerecon.raw.formats.header import Header, check_header_size
from galerecon.raw.formats.heap import REFERENCE, locate
from galerecon.raw.formats.ismrmrd_xml import parse_xml
from galerecon.raw.formats.measurements import chosen
from galerecon.raw.formats.table import (
    RawFile,
    Source,
    check_rows,
    damaged,
    gather,
    only_images,
)


def read_hdf5(source: Source, group: str | None) -> RawFile:
    """Of several radial groups, the one called `dataset` is read, or else the largest."""
    with opened(source) as (_, file):
        tables = _tables(file)
    readers = {name: partial(_measurement, source, path) for name, (path, _) in tables.items()}
    return chosen(readers, group, lambda name: (name == "dataset", tables[name][1]))[1]


def _measurement(source: Source, path: bytes) -> RawFile:
    with opened(source) as (stream, file):
        table = file[path]
        check_rows(len(table))
        header = parse_xml(_xml(source, stream, table.parent["xml"])) if "xml" in table.parent else Header()
        heads, lengths, columns = read_table(source, stream, table)
    expected = np.stack([2 * heads["coils"], heads["dimensions"]]).astype(np.int64) * heads["samples"]
    heads["samples"][lengths[0] == 0] = 0
    heads["dimensions"][lengths[1] == 0] = 0
    wrong = np.flatnonzero(((lengths != expected) & (lengths > 0) & (lengths[0] > 0)).any(axis=0))
    if len(wrong):
        raise damaged(f"readout {wrong[0]} is not of the length that its header gives")
    return RawFile("ISMRMRD (HDF5)", header, heads, columns[0], columns[1])


def _tables(file: h5py.File) -> dict[str, tuple[bytes, int]]:
    """The path and the length of each group's table of acquisitions."""
    links: dict[bytes, int] = {}
    file.id.links.visit(lambda name, link: links.update({name: link.type}), info=True)
    if set(links.values()) - {h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT}:
        raise _elsewhere("external links")
    named_data = {name: file.get(name) for name in links if _leaf(name) == b"data"}
    tables = {
        name: len(_inside(table))
        for name, table in named_data.items()
        if isinstance(table, h5py.Dataset) and table.ndim == 1 and {"head", *FIELDS} <= set(table.dtype.names or ())
    }
    if not tables:
        if {b"header", b"attributes"} <= set(map(_leaf, links)):
            raise only_images()
        raise InputError(
            "This HDF5 file holds no ISMRMRD acquisitions. Convert the raw data to ISMRMRD, and give that."
        )
    return {name[:-5].decode(errors="replace"): (name, tables[name]) for name in sorted(tables, key=_as_numbered)}


def _as_numbered(name: bytes) -> bytes:
    """Sorts dataset_10 after dataset_9."""
    return re.sub(rb"\d+", lambda number: number[0].zfill(20), name)


def _leaf(name: bytes) -> bytes:
    return name.rpartition(b"/")[2]


def _inside(dataset: h5py.Dataset) -> h5py.Dataset:
    if dataset.is_virtual or dataset.external:
        raise _elsewhere("virtual datasets" if dataset.is_virtual else "external storage")
    return dataset


def _elsewhere(means: str) -> InputError:
    return InputError(
        f"The file points to other files through HDF5 {means}, which galerecon never follows. "
        "Give a file that holds all of its data itself."
    )


def _xml(source: Source, stream: FileIO, dataset: h5py.Dataset) -> bytes:
    if not isinstance(dataset, h5py.Dataset) or not _inside(dataset).size:
        return b""
    check_header_size(dataset.nbytes)
    start = dataset.id.get_offset()
    if dataset.dtype == object and start and has_plain_addresses(dataset.file):
        # The library would trust the length, and can loop for ever in a damaged heap.
        reference = np.frombuffer(gather(stream, np.array([start]), REFERENCE.itemsize), REFERENCE)
        check_header_size(size := int(reference["length"][0]))
        return gather(stream, locate(stream, source.size, reference, 1), size)
    stored = np.ravel(dataset[()])
    return bytes(stored[0] if stored.dtype.kind in "OS" else stored)
