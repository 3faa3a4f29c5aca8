"""What a column is likely to hold, by its name and its unit alone."""

import re
from enum import Enum

from structdyn.data.units import ANGLE, Unit
from structdyn.io.tables.names import unit_of, without_unit
from structdyn.io.tables.table import Field


class Role(Enum):
    POSITION = "q"
    VELOCITY = "v"
    MOMENTUM = "p"
    ACCELERATION = "a"
    INPUT = "u"
    FORCE = "force"  # an input, unless it only follows a position
    STATE = "x"  # of first order; beside a motion it is only logged by the way
    UNKNOWN = "unknown"
    OTHER = "other"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.I)


_BY_ORDER = {0: Role.POSITION, 1: Role.VELOCITY, 2: Role.ACCELERATION}
# These say what a column is for, and so come before its unit.
_BY_PURPOSE = {
    Role.OTHER: _words(
        r"^index$|^frame|^sample$|^absolute|magnitude|energy|err(?:or)?|sigma|std|uncertainty|^fit|battery"
        r"|likelihood|confidence|^pixel[xy]"
    ),
    Role.STATE: _words(r"temp(?:erature)?|humidity|conc(?:entration)?"),
    Role.INPUT: _words(r"input|[vu]?in$|driv(?:e|er|ing)|excitation|command|cmd|set ?point|pwm|duty|shaker|^base"),
}
_BY_QUANTITY = {
    Role.ACCELERATION: _words(r"acc\w*|\w*ddot|beschleunigung"),
    Role.VELOCITY: _words(r"vel\w*|speed|omega|gyro\w*|\w*dot|ω|geschwindigkeit"),
    Role.MOMENTUM: _words(r"momentum"),
    Role.FORCE: _words(r"force|torque"),
    Role.POSITION: re.compile(
        _words(r"pos\w*|disp\w*|dist\w*|height|deflection|extension|output|[vu]?out|response|auslenkung|ort").pattern
        + f"|{ANGLE.pattern}",
        re.I,
    ),
}
_BY_UNIT = dict.fromkeys(("°C", "°F", "K"), Role.STATE) | dict.fromkeys(("J", "Hz"), Role.OTHER)
_SUPPLY = _words(r"power|heat(?:er|ing)|pump|valve|inflow|feed|dose|fan")
# A letter is overruled by any unit, and a capital A, P or V is as likely a channel, a pressure or a voltage.
_BY_LETTER = {
    Role.POSITION: r"[xyzq]",
    Role.VELOCITY: r"(?-i:v)|v[xyz]",
    Role.MOMENTUM: r"(?-i:p)|p[xyz]",
    Role.ACCELERATION: r"(?-i:a)|a[xyz]",
    Role.INPUT: r"u",
    Role.FORCE: r"f",
}


def role_of(column: Field, name: str) -> Role:
    """`name` is the column's, without the label of its run."""
    unit = Unit.read(unit_of(column))
    # Some formats state the quantity, which their readers give as a plain word among the aliases.
    names = [without_unit(name), *(alias for alias in column.aliases if alias.isalpha() and len(alias) > 4)]
    for role, pattern in _BY_PURPOSE.items():
        if any(map(pattern.search, names)):
            return role
    if unit and unit.order in _BY_ORDER:
        return _BY_ORDER[unit.order]
    for role, pattern in _BY_QUANTITY.items():
        if any(map(pattern.search, names)):
            return role
    if unit and any(symbol.endswith("N") for symbol, _ in unit.powers):
        return Role.FORCE
    for role, letter in _BY_LETTER.items():
        if re.fullmatch(rf"(?:{letter})[_ ]?\d*", names[0], re.I) and (not unit or role in (Role.POSITION, Role.INPUT)):
            return role
    return _BY_UNIT.get(str(unit), Role.UNKNOWN)


def supplies(column: Field, name: str) -> bool:
    """Whether it is likely to drive a state of first order."""
    unit = Unit.read(unit_of(column))
    heat = re.fullmatch(r"Q\d*", without_unit(name)) and not (unit and unit.order in _BY_ORDER)
    return bool(heat or _SUPPLY.search(without_unit(name))) or unit_of(column).endswith("W")
