"""The text of a header. Converters put UTF-8 and Latin-1 under any declaration, and sometimes mix the two."""

import codecs
import json
import re
from contextlib import suppress

# Windows writes its own larger character sets under these names.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949", "iso8859-1": "cp1252"}
_ESCAPES_TO_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


def decoded(data: bytes) -> str:
    """As UTF-8, and as Latin-1 wherever it is not that."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_ESCAPES_TO_LATIN_1)


def decoded_xml(xml: bytes) -> str:
    """As UTF-8 or as its first bytes show, else in the encoding that it declares, else as `decoded` has it."""
    with suppress(UnicodeDecodeError):
        text = xml.decode(json.detect_encoding(xml))  # which knows UTF-16 and UTF-32, with a mark or without
        if "\x1b" not in text:  # else it may be ISO 2022, which is all ASCII
            return text
    xml = xml.removeprefix(codecs.BOM_UTF8)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']\s*([\w.:-]{1,40})""", xml, re.IGNORECASE):
        with suppress(LookupError, ValueError):
            name = codecs.lookup(declared[1].decode()).name
            text = xml.decode(_SUPERSETS.get(name, name))
            if text.encode().startswith(declared[0]):
                return text
    return decoded(xml)
