"""Heaps in which the HDF5 library would loop for ever. A loop cannot be interrupted, so a child process reads them."""

import re
import subprocess
import sys

import h5py
import numpy as np

from galerecon import read_scan
from tests.raw.outsider import golden, header, readouts, table_of

READ = """import resource, sys
from galerecon import GalereconError, read_scan
resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))
for path in sys.argv[1:]:
    try:
        read_scan(path)
    except GalereconError as error:
        print(error)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def through_the_library(path):
    """A user block keeps a file from being read directly."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("dataset/xml", data=[header(1)], dtype=h5py.string_dtype())
        file["dataset/data"] = table_of(readouts(golden(count=13), 1))
    read_scan(path)
    return path.read_bytes()


def test_a_heap_without_an_end_is_refused(tmp_path):
    whole, paths = through_the_library(tmp_path / "whole.h5"), []

    def number(at):
        return int.from_bytes(whole[at : at + 8], "little")

    def damage(at, *numbers):
        paths.append(tmp_path / f"{len(paths)}.h5")
        paths[-1].write_bytes(whole[:at] + np.array(numbers, "<u8").tobytes() + whole[at + 8 * len(numbers) :])

    for start in [match.start() for match in re.finditer(b"GCOL", whole)][:2]:  # of the XML, and of readouts
        damage(start + 16, 0, 0)  # free space of no size
        damage(start + 24, 2**64 - 16)  # an object whose size wraps round
    names = whole.index(b"HEAP")
    damage(512 + number(names + 24) + number(names + 16), number(names + 16))  # a free block that leads to itself
    child = subprocess.run([sys.executable, "-c", READ, *paths], capture_output=True, text=True, timeout=120)
    *refusals, peak_kb = child.stdout.splitlines()
    assert ["damaged" in line for line in refusals] == [True] * 5, child.stderr
    assert int(peak_kb) < 2 * 10**6
