"""Bytes as lines of text."""

import codecs
import re

from structdyn.errors import InputError
from structdyn.io.tables.limits import check_shape

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode(source: str, raw: bytes, encoding: str | None, notes: list[str]) -> list[str]:
    """The file's lines, without their endings."""
    encoding = encoding or _marked(raw)
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"data.encoding={encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}, line {line}: the text is not valid {encoding}. Set data.encoding to the file's."
            ) from None
        # Digits are the same in every code page, so a wrong guess can only misspell a name.
        text, guessed = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True

    # Loggers pad files with NUL, DOS ends them with Ctrl-Z, and joined files keep their marks.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text
    for ending in "\x85\u2028\u2029":
        text = text.replace(ending, "\n")
    control = _CONTROL.search(text, 0, 4096)
    if (position := control.start() if control else text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{source}, line {line}: this is binary data, not text. structdyn reads text tables, workbooks, "
            "NumPy, MATLAB, HDF5, Parquet, TDMS, UFF and WAV files. If the file is text, set data.encoding."
        )
    if guessed:
        notes.append("not UTF-8, so read as Windows-1252; if the names look wrong, set data.encoding")
    check_shape(source, text.count("\n"), 1)
    return text.split("\n")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
