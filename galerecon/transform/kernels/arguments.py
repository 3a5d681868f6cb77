"""A kernel's arguments as words of eight bytes, and their kind, for which it is compiled."""

from typing import Any, TypeAlias

import numpy as np

Kind: TypeAlias = Any
"""The type of a number or of None; `(dtype, ndim, contiguous)` of an array; or a tuple's type and its items' kinds."""


def flattened(values: tuple[Any, ...], words: list[Any]) -> Kind:
    """Append the words of `values`. An array is the address of its object, so the caller must keep it alive."""
    kinds: list[Kind] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            kinds.append(flattened(value, words))
        else:
            if value is not None:
                words += (value.real, value.imag) if isinstance(value, complex | np.complex64) else (value,)
            kinds.append(type(value))
    return tuple(kinds)


def is_array(kind: Kind) -> bool:
    return isinstance(kind, tuple) and isinstance(kind[0], np.dtype)


def layout(kind: Kind) -> str:
    """The words' format, for `struct`."""
    if isinstance(kind, tuple):
        return "Q" if is_array(kind) else "".join(map(layout, kind[1:]))
    if kind is type(None):
        return ""
    return {"b": "?7x", "i": "q", "u": "Q", "f": "d", "c": "dd"}[np.dtype(kind).kind]
