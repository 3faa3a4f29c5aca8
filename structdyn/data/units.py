"""Units as products of powers, such as cm/s^2. Nothing is converted: results are in the units of the user's columns."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "year": 31557600.0}
TURNS = {"rad": 2 * math.pi, "mrad": 2e3 * math.pi, "deg": 360.0, "rev": 1.0}  # how many make one
LENGTHS = ("nm", "µm", "mm", "cm", "dm", "m", "km", "in", "ft", "px", "AU")
ANGLE = re.compile(r"(?<![a-z])(?:angle|angular|theta|phi|tilt|pitch|roll|yaw|winkel|[θϑφϕ])(?![a-z])", re.I)

_OTHERS = re.compile(r"[GMkhmµn]?(?:V|A|N|Pa|Hz|g|J|W|T|bar|Ω)|°[CF]|K|%|counts|rpm|psi|lbf|lx|dB|m?[lL]")
_WORDS = {
    **{"sec": "s", "second": "s", "msec": "ms", "millisecond": "ms", "millis": "ms", "microsecond": "µs", "us": "µs"},
    **{"minute": "min", "hour": "h", "hr": "h", "day": "day", "d": "day", "year": "year", "yr": "year", "um": "µm"},
    **{f"{a}met{end}": f"{b}m" for a, b in (("", ""), ("centi", "c"), ("milli", "m")) for end in ("er", "re")},
    **{"inch": "in", "inches": "in", "feet": "ft", "pixel": "px", "count": "counts", "tick": "counts", "uv": "µV"},
    **{"°": "deg", "º": "deg", "deg": "deg", "degree": "deg", "radian": "rad", "rad": "rad", "turn": "rev"},
    **{"revolution": "rev", "volt": "V", "millivolt": "mV", "amp": "A", "ampere": "A", "newton": "N", "degc": "°C"},
}
_COMPOUNDS = {"Nm": "N*m", "mps": "m/s", "mps2": "m/s^2", "dps": "deg/s"}
_RAISED = str.maketrans({"⁻": "-", "¹": "1", "²": "2", "³": "3", "μ": "µ", "−": "-", "·": "*", "⋅": "*"})
_FACTOR = re.compile(r"\s*(?P<sign>[/*.]?)\s*(?P<symbol>[^\s\d/*.^()-]+)(?:(?:\^|\*\*)?(?P<power>-?\d))?")


@dataclass(frozen=True)
class Unit:
    powers: tuple[tuple[str, Fraction], ...] = ()

    @staticmethod
    def of(powers: Mapping[str, Fraction | int]) -> "Unit":
        return Unit(tuple((symbol, Fraction(power)) for symbol, power in sorted(powers.items()) if power))

    @staticmethod
    def read(text: str) -> "Unit | None":
        """None if `text` is no unit that is known here, since brackets in a header may hold anything."""
        text = text.translate(_RAISED).strip()
        text = re.sub(r"^1\s*(?=/)", "", _COMPOUNDS.get(text, text))
        text = re.sub(r"/\s*\(([^()/]*)\)", lambda group: "/" + re.sub(r"\s*\*\s*|\s+", "/", group[1].strip()), text)
        unit, at = Unit(), 0
        while at < len(text):
            if not ((factor := _FACTOR.match(text, at)) and (symbol := _symbol(factor["symbol"]))):
                return None
            unit *= Unit.of({symbol: int(factor["power"] or 1) * (-1 if factor["sign"] == "/" else 1)})
            at = factor.end()
        return unit if text else None

    def __mul__(self, other: "Unit") -> "Unit":
        mine, theirs = dict(self.powers), dict(other.powers)
        return Unit.of({symbol: mine.get(symbol, 0) + theirs.get(symbol, 0) for symbol in mine | theirs})

    def __pow__(self, exponent: Fraction | int) -> "Unit":
        return Unit.of({symbol: power * exponent for symbol, power in self.powers})

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __str__(self) -> str:
        ordered = sorted(self.powers, key=lambda factor: factor[0] in SECONDS)
        above, below = ([_raised(symbol, abs(n)) for symbol, n in ordered if n * side > 0] for side in (1, -1))
        divisor = f"({'*'.join(below)})" if len(below) > 1 else "".join(below)
        return ("*".join(above) or "1") + f"/{divisor}" * bool(below)

    @property
    def order(self) -> int | None:
        """0 for a length or an angle, 1 for its rate, and 2 for the rate of that."""
        powers = {symbol: power for symbol, power in self.powers if symbol not in SECONDS}
        if len(powers) != 1 or not any(powers.get(symbol) == 1 for symbol in (*LENGTHS, *TURNS)):
            return {"rpm": 1, "g": 2}.get(str(self))
        return int(-sum(power for symbol, power in self.powers if symbol in SECONDS))


def _symbol(word: str) -> str | None:
    if word in SECONDS or word in TURNS or word in LENGTHS or _OTHERS.fullmatch(word):
        return word
    return _WORDS.get(word.lower()) or (_WORDS.get(word.lower().removesuffix("s")) if len(word) > 3 else None)


def _raised(symbol: str, power: Fraction) -> str:
    return symbol if power == 1 else f"{symbol}^{power}" if power.denominator == 1 else f"{symbol}^({power})"


def is_angle(name: str, unit: str) -> bool:
    return unit in TURNS or (not unit and bool(ANGLE.search(name)))


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".rstrip()


def moment(time: float, resolution: float, unit: str = "") -> str:
    """A time with no more digits than tell it from one that is `resolution` later."""
    digits = 1 - math.floor(math.log10(resolution)) if 0 < resolution < math.inf else 6
    return with_unit(f"{round(float(time), digits):.15g}", unit)
