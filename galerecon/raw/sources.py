"""What is known of each source of raw files: a vendor, its converter, or a sequence interpreter on its scanners."""

from dataclasses import dataclass
from typing import Literal

from galerecon.raw.formats.header import Header
from galerecon.scan import Note

Sign = Literal["plus", "minus"]
Origin = Literal["sequence", "built", "given"]
"""Where coordinates come from: a Pulseq file, the readouts' counters, or the raw file or an array as they stand."""


@dataclass(frozen=True)
class Convention:
    sign: Sign
    reason: str
    is_sure: bool = True


_OTHER = Convention("minus", "as for data that are not from Siemens")
_SIEMENS = Convention("plus", "as for Siemens' own counters and axes")
# The interpreter's default mapping, "XYZ in TRA", negates all three axes.
_PULSEQ = Convention("minus", "as for a Pulseq file played on Siemens")
_PERHAPS_PULSEQ = Convention("plus", "which is right for Siemens' own axes but wrong for a Pulseq sequence's", False)
_PERHAPS_SIEMENS = Convention("minus", "which is right for this Pulseq sequence's axes but wrong for Siemens'", False)


def fourier_sign(header: Header, origin: Origin, label: str) -> Note:
    """A note whose value is the sign. It belongs to the source of the coordinates, and the data cannot show it."""
    if not header.is_siemens:
        convention = _OTHER
    elif origin == "sequence":
        convention = _PULSEQ
    elif "pulseq" in header.sequence_file.lower():
        convention = _PERHAPS_SIEMENS
    else:
        # A converted file does not name the interpreter, which labels every scan Cartesian.
        convention = _SIEMENS if origin == "built" and label != "cartesian" else _PERHAPS_PULSEQ
    remedy = (
        "--fft-sign overrides it"
        if convention.is_sure
        else "the wrong one mirrors the image and swaps left and right, so set --fft-sign or give the .seq file"
    )
    message = f"The Fourier sign is taken as {convention.sign}, {convention.reason}; {remedy}."
    return Note("fft_sign", convention.sign, message, warning=not convention.is_sure)
