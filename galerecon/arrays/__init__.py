"""Arrays of numbers in the files of NumPy, MATLAB and BART. Nothing here knows of MRI, and nothing is unpickled."""

from galerecon.arrays.bart import data_file
from galerecon.arrays.files import SUFFIXES, ArrayFile, holds_arrays, listed, load_array, open_arrays
from galerecon.arrays.variable import Variable

__all__ = ["SUFFIXES", "ArrayFile", "Variable", "data_file", "holds_arrays", "listed", "load_array", "open_arrays"]
