"""Settings that say what to write."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from galerecon.settings.model import Options

Format = Literal["dicom", "png", "nifti", "npy"]


def _words(value: Any) -> Any:
    words = re.findall(r"[^,\s]+", value) if isinstance(value, str) else value
    return (
        tuple(dict.fromkeys(str(word).strip().lower() for word in words)) if isinstance(words, list | tuple) else words
    )


class Writing(Options):
    format: Annotated[tuple[Format, ...], BeforeValidator(_words)] = Field(
        ("dicom", "png"), min_length=1, description="Any of dicom,png,nifti,npy."
    )
    upright: bool = Field(False, description="Store DICOM and PNG slices the way up that scanners do.")
    anonymize: bool = Field(False, description="Write no patient or site detail, original UID or date.")
