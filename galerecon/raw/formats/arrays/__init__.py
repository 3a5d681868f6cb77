"""Bare arrays as a raw file: which variables hold the scan, what their axes are, and the grid that they imply."""

from galerecon.raw.formats.arrays.choice import holds_samples
from galerecon.raw.formats.arrays.rows import read_arrays

__all__ = ["holds_samples", "read_arrays"]
