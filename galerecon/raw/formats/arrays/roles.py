"""The roles that an array's axes can have, and the words for them in `--axes`."""

import re
from collections import Counter

from galerecon.errors import UsageError

PARTS = "complex"  # the real and the imaginary part
_WORDS = {
    "sample": "readout read ro col column point adc nx x kx fe freq frequency",
    "spoke": "line lin view projection proj shot angle ray interleave interleaf segment ny y ky pe",
    "coil": "channel chan cha ch receiver rx nc",
    "partition": "par part kz z nz",
    "slice": "slc sli",
    "contrast": "echo eco te",
    "repetition": "rep frame time t nt dynamic dyn",
    "phase": "cardiac",
    "set": "",
    "average": "avg ave",
    PARTS: "reim ri",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in (role, *words.split())}

# BART's dimension 13 holds slices or partitions, and 0 to 2 are in another order in Cartesian and converted data.
BART_ROLES = {3: "coil", 5: "contrast", 10: "repetition", 11: "phase", 14: "average"}
BART_SLICES = 13


def typed_roles(text: str, shape: tuple[int, ...]) -> dict[int, str]:
    """The role of each axis that is longer than 1. `text` names all axes, or only those."""
    words = re.findall(r"[\w-]+", text.lower())
    long = [axis for axis, size in enumerate(shape) if size > 1]
    # MATLAB and BART drop axes of size 1 from the end, so more names than axes are no fault.
    axes = range(len(words)) if len(words) > max(long[-1], len(long)) else long
    if len(axes) != len(words):
        raise UsageError(
            f"--axes cannot be {text!r}: it names {len(words)} axes, and the samples have the shape {shape}. "
            "Give a name for each, such as sample,spoke,coil."
        )
    roles = {axis: _role(word, text) for axis, word in zip(axes, words, strict=True) if axis in long}
    counts = Counter(roles.values())
    if twice := [role for role, count in counts.items() if count > 1 and role != "spoke"]:
        raise UsageError(f"--axes cannot be {text!r}: it names {twice[0]} twice, which only spoke may be.")
    if any(role == PARTS and shape[axis] != 2 for axis, role in roles.items()):
        raise UsageError(f"--axes cannot be {text!r}: an axis of real and imaginary parts has the size 2.")
    return roles


def _role(word: str, text: str) -> str:
    word = word.replace("-", "").replace("_", "")
    for form in (word, word.removeprefix("n"), word.removeprefix("num")):
        for stem in (form, form.removesuffix("s"), form.removesuffix("es")):
            if stem in _ROLES:
                return _ROLES[stem]
    raise UsageError(
        f"--axes cannot be {text!r}: {word!r} is not the name of an axis. The names are sample, spoke, coil, "
        "partition, slice, echo, frame, phase, set, average and complex."
    )
