"""Keeps the HDF5 library out of damaged heaps, in which it can loop for ever, deaf to Ctrl-C.

The structures are those of the HDF5 File Format Specification, under "Global Heap" and "Local Heaps".
"""

import io
from typing import Any, BinaryIO

_SUPERBLOCK, _GLOBAL, _LOCAL = b"\x89HDF\r\n\x1a\n", b"GCOL\1", b"HEAP\0"
_HEAD = 16  # bytes, of a global heap's collection and of each of its objects
_LAST_FREE = 1  # ends a local heap's list of free blocks


class HeapGuard(io.RawIOBase):
    """A file to give to h5py. A heap that has no end is read as zeros, which the library refuses as damage."""

    def __init__(self, file: BinaryIO | io.FileIO) -> None:
        self._file: Any = file
        self._base, self._address, self._length = 0, 8, 8  # where addresses count from, and the sizes of numbers
        self._has_end: dict[int, bool] = {}

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        at, view = self._file.tell(), memoryview(buffer).cast("B")
        count = self._file.readinto(view)
        opening = bytes(view[: min(count, 8)])
        if opening == _SUPERBLOCK:
            sizes = at + (13 if self._number(at + 8, 1) < 2 else 9)
            self._base, self._address, self._length = at, self._number(sizes, 1), self._number(sizes + 1, 1)
        elif opening.startswith((_GLOBAL, _LOCAL)):
            if at not in self._has_end:
                self._has_end[at] = self._objects_end(at) if opening.startswith(_GLOBAL) else self._free_list_ends(at)
            if not self._has_end[at]:
                view[:] = bytes(len(view))
        self._file.seek(at + count)
        return count

    def _objects_end(self, start: int) -> bool:
        """Whether each object of a collection leads on to the next, inside it. Index 0 is its free space."""
        at, end = start + _HEAD, start + self._number(start + 8, self._length)
        if end > self._file.seek(0, io.SEEK_END):
            return False
        while at + _HEAD <= end:
            index, size = self._number(at, 2), self._number(at + 8, self._length)
            step = _HEAD + (size + 7) // 8 * 8 if index else size
            if not _HEAD <= step <= end - at:
                return False
            at += step
        return True

    def _free_list_ends(self, start: int) -> bool:
        size, free = (self._number(start + 8 + place * self._length, self._length) for place in (0, 1))
        data, seen = self._base + self._number(start + 8 + 2 * self._length, self._address), set()
        if data + size > self._file.seek(0, io.SEEK_END):
            return False
        while free != _LAST_FREE and free < size and free not in seen:
            seen.add(free)
            free = self._number(data + free, self._length)
        return free not in seen

    def _number(self, at: int, size: int) -> int:
        self._file.seek(at)
        return int.from_bytes(self._file.read(size), "little")
