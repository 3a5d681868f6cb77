"""Tells the kinds of file that `--trajectory` takes apart."""

from pathlib import Path

from galerecon.arrays import holds_arrays
from galerecon.errors import InputError
from galerecon.raw.formats.containers import source_at
from galerecon.raw.trajectories.pulseq import Sequence, read_sequence


def sequence_in(path: Path) -> Sequence | None:
    """The trajectory file, if it is a Pulseq sequence and not an array."""
    if holds_arrays(path):
        return None
    with source_at(path).open() as file:
        opening = file.read(2**16)
    if b"[VERSION]" not in opening.replace(b"\0", b""):
        raise InputError(
            f"{path} is neither an array file (.npy, .npz, .mat or .cfl) nor a Pulseq .seq file in text. "
            "Save the coordinates with numpy.save, as an array of shape (spokes, samples, 2)."
        )
    return read_sequence(path)
