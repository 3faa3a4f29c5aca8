"""What a single cell of text holds: nothing, a number, a time stamp or a word."""

import re

MISSING = (
    *("", "NaN", "nan", "NAN", "-nan", "-NaN", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaT"),
    *("null", "NULL", "None", "-", "--", "---", "–", "—"),
)
_MISSING = {marker.casefold() for marker in MISSING}

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?", re.A),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?", re.A),
}
# D is Fortran's exponent, and East Asian keyboards type digits at full width.
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009Dd０１２３４５６７８９．＋－", "--   ee0123456789.+-")
_LONGEST = 400  # no number or stamp is longer, and the patterns need not search a page of prose

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-/. ]+{_MONTH}[-/, ]+(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
STAMP = re.compile(
    rf"(?=.)(?:(?:[a-z]{{3,9}},? )??(?P<date>{DATE})(?:[T_]|,?\s+|$))?"
    r"(?:(?P<a>\d{1,5}):(?P<b>[0-5]?\d)(?::(?P<c>[0-5]?\d))?(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.I,
)


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is its decimal mark, or None if it then is no number."""
    if len(cell) > _LONGEST:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.strip().translate(_TYPOGRAPHY).removeprefix("'")
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    elif other in text:
        return None
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that the cell proves: "1,5" proves a comma, but "1,500" and "15" prove nothing."""
    point, comma = number(cell, "."), number(cell, ",")
    if (point is None) == (comma is None):
        return None
    return "." if comma is None else ","


def is_stamp(cell: str) -> bool:
    return len(cell) <= _LONGEST and STAMP.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None or is_stamp(cell)
