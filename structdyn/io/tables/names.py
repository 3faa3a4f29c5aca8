"""Column names: cleaning them, protecting them from spreadsheets, and finding the one that a user means."""

import re
import unicodedata
from collections.abc import Callable

from structdyn.data.units import Unit
from structdyn.errors import InputError, nearest
from structdyn.io.tables.cells import is_missing, is_value
from structdyn.io.tables.table import Field, Table

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
RUN = r"(?:run|trial|data ?set|series) ?#?\d+"
_RUN_LABEL = re.compile(rf"^(?:[^:(\[]+:\s*(?=\S)|{RUN}[\s_-]+)|[\s,_-]+{RUN}$|\s*\({RUN}\)$", re.I)
_UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\]|（[^（）]*）|［[^［］]*］)$")
_WRITTEN_UNIT = re.compile(r"(?P<name>.*?\S)(?: */ *| in )(?P<unit>.+)")
# A single letter after an underscore is mostly an index, as in theta_m.
_UNIT_SUFFIX = re.compile(
    r".+?_(?P<unit>(?!in$|min$)[a-zµA-Z]{2,}\d?|[a-z]+_s2?|(?<=\w{4})[VN])"
    r"|(?i:t|time|[xyz]\d?|\w*(?:pos|dis)\w*)_(?P<letter>[sm])"
)
_NUMBERED_COPY = re.compile(r"\.\d+$")


def escape(name: str) -> str:
    """The name with a leading apostrophe if a spreadsheet, or our reader, would not take it for text."""
    bare = name.lstrip("' ")
    risky = bare.startswith((*FORMULA_STARTS, "#", "%", "//")) or is_value(bare) or is_missing(bare)
    return "'" + name if bare and risky else name


def clean(cell: str) -> str:
    """A header cell as a name. Control characters go, so that a name is safe to print."""
    name = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", _INVISIBLE.sub("", cell)).strip()
    return name[1:].strip() if name.startswith("'") and escape(name[1:]) == name else name


def fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def as_identifier(name: str) -> str:
    """As a formula can hold it: `Cart 1` becomes `Cart_1`."""
    joined = "_".join(re.findall(r"[^\W_⁰¹²³⁴-⁹]+", name))
    return f"column_{joined}" if joined[:1].isdigit() else joined


def natural(name: str) -> str:
    """A key that sorts run2 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def without_unit(name: str) -> str:
    written = _WRITTEN_UNIT.fullmatch(name)
    return written["name"] if written and Unit.read(written["unit"]) else _UNIT.sub("", name)


def unit_of(column: Field) -> str:
    """From the file's metadata, or from a name such as `x (cm)`, `x / cm` or `x_cm`. Empty if there is none."""
    name = _RUN_LABEL.sub("", column.name)
    rest = name.removeprefix(without_unit(name)).strip().removeprefix("in ").lstrip("/ ")
    if re.fullmatch(r"(?:in )?(?:[mµn]?s|(?i:seconds?))", name) and name != "s":  # a scope's axis
        rest = name.removeprefix("in ")
    if not rest and (suffix := _UNIT_SUFFIX.fullmatch(name)):
        rest = (suffix["unit"] or suffix["letter"]).replace("_", "/")
    text = rest[1:-1] if rest[:1] in "([（［" else rest
    # A header that is all in capitals has them in its unit too. But M may be molar, and H henry.
    shouted = name.isupper() and (len(text) > 1 or text == "S")
    return column.unit or str(Unit.read(text) or (shouted and Unit.read(text.lower())) or "")


def shared_names(table: Table) -> list[str]:
    """Each column's name without the label of its run, so that runs side by side share names."""
    names = table.names
    # pandas reads the header t,x,t,x as t,x,t.1,x.1.
    originals = [_NUMBERED_COPY.sub("", name) for name in names]
    copied = {original for original, name in zip(originals, names) if original != name}
    if len(copied) > 1 and copied <= set(names):
        return originals
    return [_RUN_LABEL.sub("", name) for name in names]


def matches(table: Table, name: str, any_unit: bool = True) -> list[int]:
    """The columns that `name` matches most closely. There are several if runs lie side by side."""
    names, shared, wanted = table.names, shared_names(table), fold(name)
    tests: list[Callable[[int], bool]] = [
        lambda i: name == names[i] or (name == shared[i] and _NUMBERED_COPY.sub("", names[i]) == name),
        lambda i: wanted == fold(names[i]),
        lambda i: name == shared[i],
        lambda i: wanted == fold(shared[i]),
        lambda i: wanted in map(fold, table.fields[i].aliases),
        lambda i: any_unit and name == without_unit(shared[i]),
        lambda i: any_unit and wanted == fold(without_unit(shared[i])),
        lambda i: (
            any_unit
            and wanted in (fold(without_unit(alias)) for alias in table.fields[i].aliases if without_unit(alias))
        ),
        lambda i: any_unit and wanted == fold(as_identifier(without_unit(shared[i]))),
    ]
    for test in tests:
        if found := [i for i in range(len(names)) if test(i)]:
            return found
    return []


def find(table: Table, selector: int | str, key: str) -> list[int]:
    """The columns that a `data.*` key selects: one, or one for each run side by side."""
    if isinstance(selector, str):
        found = matches(table, selector)
        shared = shared_names(table)
        if len({shared[i] for i in found}) > 1:
            options = " and ".join(f"{table.names[i]!r} (index {i})" for i in found)
            raise InputError(f"{table.source}: {selector!r} in {key} matches {options}. Give one of them.")
        if found:
            return found
        if not selector.strip().isdecimal():
            hint = nearest(selector, dict.fromkeys(table.names[:60]))
            raise InputError(f"{table.source} has no column {selector!r}, which {key} names. {hint}")
    if not 0 <= int(selector) < len(table.fields):
        raise InputError(
            f"{table.source} has no column {selector}, which {key} names. "
            f"Its columns are numbered from 0 to {len(table.fields) - 1}."
        )
    return [int(selector)]
