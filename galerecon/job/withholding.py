"""Keeps names out of anonymous results. People name files, folders, groups and variables after patients."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from galerecon.settings.protocol import WITHHELD

# As `repr` writes text, which is how every message gives a name that comes from a file or an option.
_QUOTED = r"""(?<!\w)b?(?:'(?:[^'\\]|\\.)*'|"(?=[^"]*')(?:[^"\\]|\\.)*")"""


def withheld(message: str, paths: Iterable[Path]) -> str:
    """The message without these paths, and without anything in quotes."""
    forms = {os.fspath(form) for path in paths for form in (path, path.absolute(), path.resolve(), path.name)} - {""}
    named = [rf"(?<![\w-]){re.escape(form)}(?![\w-])" for form in sorted(forms, key=len, reverse=True)]
    return re.sub("|".join([_QUOTED, *named]), WITHHELD, message)


def withheld_note(note: dict[str, Any], paths: Iterable[Path]) -> dict[str, Any]:
    """A note of recon.json. Where its message names something, its value may too, and keeps only its numbers."""
    message = withheld(note["message"], paths)
    return note if message == note["message"] else note | {"message": message, "value": _wordless(note["value"])}


def _wordless(value: Any) -> Any:
    if isinstance(value, list):
        return [_wordless(item) for item in value]
    return WITHHELD if isinstance(value, str | dict) else value
