"""A value with only the digits that its error supports."""

import math

_PLAIN = range(-4, 6)  # the powers of ten that are written out, as in Python's own "g" format
_MOST_DIGITS = 15  # a float holds no more


def rounded(value: float, error: float) -> str:
    """Such as "6.3217 ± 0.0004". The error has one digit, or two if the first is 1. An exact value stands alone."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return "undetermined"
    if error <= 0:
        return f"{value:.6g}"
    error = max(error, abs(value) * 10.0 ** (1 - _MOST_DIGITS))
    digits, _, power = f"{error:.1e}".partition("e")
    last = int(power) - digits.startswith("1")
    value, error = round(value, -last) + 0.0, round(error, -last)  # adding zero drops the sign of -0.0
    leading = int(f"{max(abs(value), error):.15e}".partition("e")[2])
    if leading in _PLAIN:
        return f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    unit, places = 10.0**leading, leading - last
    return f"({value / unit:.{places}f} ± {error / unit:.{places}f})e{leading:+03}"
