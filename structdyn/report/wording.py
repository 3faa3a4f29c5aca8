"""Numbers and names as text. An infinite metric is stored as "inf" and an unknown one as null."""

import math
import re
from collections.abc import Sequence
from typing import Any

ABSENT = "-"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def number(value: Any) -> float:
    return math.nan if value is None else float(value)


def scientific(value: Any) -> str:
    """As the paper's tables have it: 2.75e-04."""
    return _formatted(value, ".2e")


def general(value: Any, digits: int = 3) -> str:
    """1800 and not 1.8e+03."""
    return _formatted(float(f"{number(value):.{digits}g}"), f".{max(digits, 6)}g")


def percent(value: Any) -> str:
    share = 100 * number(value)
    return _formatted(share, ".0f" if 10 <= share < 1e6 else ".2g") + "%" * math.isfinite(share)


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return ABSENT
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 6) -> str:
    shown = ", ".join(names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def setting(value: Any) -> str:
    """A configuration value, as it would be typed on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(setting, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def printable(text: str) -> str:
    """One line, with nothing that a terminal would obey or UTF-8 refuse."""
    return _CONTROL.sub(" ", text)


def _formatted(value: Any, spec: str) -> str:
    return ABSENT if math.isnan(number(value)) else format(number(value), spec)
