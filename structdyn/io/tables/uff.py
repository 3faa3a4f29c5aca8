"""Time histories in the Universal File Format, as data set 58 in text or binary form."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.arrays import chosen_paths
from structdyn.io.tables.header import unit_in
from structdyn.io.tables.limits import check_shape
from structdyn.io.tables.names import clean
from structdyn.io.tables.parts import side_by_side, with_clock
from structdyn.io.tables.table import Field, Table

# The format's codes.
_GENERAL, _TIME_RESPONSE, _TIME = 0, 1, 17
_QUANTITIES = {8: "displacement", 9: "force", 11: "velocity", 12: "acceleration", 13: "excitation"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read_uff(source: str, path: Path, data: Data) -> Table:
    import pyuff

    file = pyuff.UFF(str(path))
    functions = [file.read_sets(int(i)) for i in np.flatnonzero(file.get_set_types() == 58)]
    histories = [function for function in functions if _is_history(function)]
    if not histories:
        what = "only spectra or frequency responses" if functions else "no whole data set 58"
        raise InputError(f"{source} is a universal file with {what}. Export the time histories as UFF 58.")
    named = dict(zip(_names(histories), histories))
    notes = [f"skipped {len(functions) - len(histories)} functions that are no time histories"]
    notes *= len(functions) > len(histories)
    alike: dict[tuple[bytes, str], list[Field]] = defaultdict(list)
    for name in chosen_paths(source, named, data):
        own, count = named[name], named[name]["num_pts"]
        if len(own["data"]) < count:
            notes.append(f"{name!r} is cut off; read the values that are there")
        quantity = tuple(filter(None, [_QUANTITIES.get(own["ordinate_spec_data_type"])]))
        column = Field(name, own["data"][:count], quantity, unit=unit_in(own["ordinate_axis_units_lab"]))
        alike[own["x"][:count].tobytes(), unit_in(own["abscissa_axis_units_lab"]) or "s"].append(column)
    parts = []
    for (times, unit), fields in alike.items():
        check_shape(source, rows := len(fields[0].cells), len(named))
        parts.append(("", with_clock(Table(source, fields, np.arange(rows), "row"), np.frombuffer(times), unit)))
    table = side_by_side(source, parts)
    table.notes += notes
    return table


def _is_history(function: dict[str, Any]) -> bool:
    timed = function["func_type"] == _GENERAL and function["abscissa_spec_data_type"] == _TIME
    return (timed or function["func_type"] == _TIME_RESPONSE) and not np.iscomplexobj(function["data"])


def _names(histories: list[dict[str, Any]]) -> list[str]:
    """The first description that tells them all apart. A colon would mark a run, and is left out."""

    def place(own: dict[str, Any]) -> str:
        direction = "".join(_DIRECTIONS[abs(own["rsp_dir"]) :][:1])
        return f"{_QUANTITIES.get(own['ordinate_spec_data_type'], 'node')} {own['rsp_node']}{direction}"

    def title(own: dict[str, Any]) -> str:
        return own["id1"].removesuffix(f" : {own['ordinate_axis_units_lab']}")

    for describe in (title, lambda own: own["ordinate_axis_lab"], place):
        names = [" ".join(clean(describe(own)).replace(":", " ").split()) for own in histories]
        if len(set(names) - {"", "NONE"}) == len(names):
            return names
    return [f"ch{i}" for i in range(len(histories))]
