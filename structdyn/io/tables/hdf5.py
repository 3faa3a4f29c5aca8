"""HDF5 files: plain datasets, the frames that pandas stores, and MATLAB's version 7.3. Nothing is unpickled."""

import itertools
import math
import pickletools
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.arrays import chosen_paths, from_array, from_mapping
from structdyn.io.tables.extras import library
from structdyn.io.tables.header import unit_in
from structdyn.io.tables.limits import Budget
from structdyn.io.tables.names import natural
from structdyn.io.tables.parts import side_by_side
from structdyn.io.tables.table import NoRows, Table

_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_MOST_ATTRIBUTES = 200
_SMALLEST_OBJECT = 256  # bytes; even an empty cell costs memory, and a cell array may name one many times


def read_hdf5(source: str, path: Path, data: Data) -> list[Table]:
    h5py = library("h5py", source, "an HDF5 file")
    budget = Budget(source)
    skipped: list[str] = []
    units: dict[str, str] = {}
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)  # this follows no link to another file
        names = [name for name in names if "/_i_" not in f"/{name}"]  # the search indexes of PyTables
        frames = [name for name in names if _attribute(file[name], "pandas_type") in ("frame", "frame_table")]
        inner = tuple(f"{name}/" for name in frames)
        sets = [name for name in names if isinstance(file[name], h5py.Dataset) and not name.startswith(inner)]
        settings = _settings(file)
        for name in chosen_paths(source, sorted([*frames, *sets], key=natural), data):
            node = file[name]
            units[name] = unit_in(_attribute(node, "units") or _attribute(node, "unit"))
            settings += [*_settings(node), *_settings(node.parent)]
            if name in frames:
                groups[name] = _pandas_frame(node, budget, skipped)
            elif not node.ndim or node.ndim > 3 or not node.size:
                skipped.append(name)
            elif node.dtype.names:
                records = _values(node, budget)
                groups[name] = {field: records[field] for field in node.dtype.names}
            else:
                group, _, own = name.rpartition("/")
                groups[group][own] = _values(node, budget)
    if not groups:
        raise NoRows(f"{source} has no datasets that are vectors or matrices.")
    tables = [replace(table, settings=[*table.settings, *settings]) for table in _as_tables(source, groups, units)]
    for table in tables if skipped else ():
        table.notes.append(f"skipped {', '.join(map(repr, skipped[:10]))}: not vectors or matrices of numbers")
    return tables


def _as_tables(source: str, groups: dict[str, dict[str, np.ndarray]], units: dict[str, str]) -> list[Table]:
    arrays = [array for variables in groups.values() for array in variables.values()]
    if len(arrays) == 1 and arrays[0].ndim == 3:
        return from_array(source, arrays[0])
    parts = {group: from_mapping(source, variables) for group, variables in groups.items()}
    for group, table in ((group, table) for group, runs in parts.items() for table in runs):
        table.fields = [replace(own, unit=units.get(f"{group}/{own.name}".lstrip("/"), "")) for own in table.fields]
    if len(parts) == 1 and len(runs := next(iter(parts.values()))) > 1:
        return runs
    for group, runs in parts.items():
        if len(runs) > 1:
            raise InputError(
                f"{source}: the group {group or '/'!r} holds {len(runs)} runs in a 3-D array, beside other groups. "
                "Name the datasets that you need in data.variable."
            )
    return [side_by_side(source, [(group, runs[0]) for group, runs in parts.items()])]


def _values(dataset: Any, budget: Budget) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise InputError(
            f"{budget.source}: {dataset.name!r} takes its values from other files, which are never opened. "
            "Copy the values into this file, or name the other datasets in data.variable."
        )
    # A chunk is unpacked whole, however little of it the dataset uses.
    budget.spend(max(dataset.size, math.prod(dataset.chunks or ())) * max(dataset.dtype.itemsize, 8))
    try:
        values = dataset[()]
    except OSError:
        plan, filters = dataset.id.get_create_plist(), library("h5py.h5z", budget.source, "an HDF5 file")
        if all(filters.filter_avail(plan.get_filter(i)[0]) for i in range(plan.get_nfilters())):
            raise
        raise InputError(
            f"{budget.source}: {dataset.name!r} is compressed in a way that h5py cannot undo. "
            "Save it with gzip (zlib) compression, or with none."
        ) from None
    if dataset.dtype == object and dataset.size and isinstance(np.ravel(values)[0], bytes):
        return np.frompyfunc(_text, 1, 1)(values)
    return values


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _attribute(node: Any, name: str) -> str:
    return _text(node.attrs.get(name, ""))


def _settings(node: Any) -> list[str]:
    """Its attributes that are single numbers, and its own value if it is one."""
    found = {name: node.attrs.get_id(name) for name in itertools.islice(node.attrs, _MOST_ATTRIBUTES)}
    lines = [f"{name} = {np.ravel(node.attrs[name])[0]}" for name, own in found.items() if _is_number(own)]
    plain = _is_number(node) and not (node.external or node.is_virtual)
    return lines + ([f"{node.name.rpartition('/')[2]} = {np.ravel(node[()])[0]}"] if plain else [])


def _is_number(stored: Any) -> bool:
    return getattr(stored, "shape", None) in ((), (1,)) and stored.dtype.kind in "fiu"


def _pandas_frame(group: Any, budget: Budget, skipped: list[str]) -> dict[str, np.ndarray]:
    """The columns of a frame from `DataFrame.to_hdf`. pandas' own reader would unpickle parts of the file."""
    columns: dict[str, np.ndarray] = {}
    if "table" in group:
        table = group["table"]
        records = _values(table, budget)
        for block in table.dtype.names[1:]:
            values = _dated(records[block], _attribute(table, f"{block}_dtype")).reshape(len(records), -1)
            columns |= zip(_listed(table.attrs[f"{block}_kind"]), values.T, strict=True)
        order = _listed(group.attrs["non_index_axes"])[1:]
        info = _listed(group.attrs.get("info", b"N."))
        index_name = info[info.index("index_name") + 1] if "index_name" in info[:-1] else "index"
        index = _dated(records["index"], _attribute(table, "index_kind"))
    else:
        for i in range(int(group.attrs["nblocks"])):
            block, names = group[f"block{i}_values"], [_text(n) for n in _values(group[f"block{i}_items"], budget)]
            if block.dtype == object:  # pickled text
                skipped += names
                continue
            values = _dated(_values(block, budget), _attribute(block, "value_type"))
            columns |= zip(names, values.reshape(len(values), -1).T, strict=True)
        order = [_text(name) for name in _values(group["axis0"], budget)]
        index = _dated(_values(group["axis1"], budget), _attribute(group["axis1"], "kind"))
        index_name = _attribute(group["axis1"], "name")
        index_name = "index" if index_name in ("", "N.") else index_name  # "N." is a pickled None
    columns = {name: columns[name] for name in order if name in columns} | columns
    counts_rows = index.dtype.kind == "i" and index_name == "index" and np.array_equal(index, np.arange(len(index)))
    return columns if counts_rows or index_name in columns else columns | {index_name: index}


def _listed(pickled: bytes) -> list[str]:
    """The texts and numbers in a pickled list, read off its instructions without running them."""
    literal = re.compile(r"(?:SHORT_)?(?:BIN)?(?:UNICODE|STRING|INT\d?|FLOAT)")
    return [str(value) for code, value, _ in pickletools.genops(bytes(pickled)) if literal.fullmatch(code.name)]


def _dated(values: np.ndarray, kind: str) -> np.ndarray:
    """pandas stores dates and durations as whole numbers, with their unit in an attribute."""
    match = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind)
    return values.astype(f"{match[1]}[{match[2] or 'ns'}]") if match else values


def load_matlab(source: str, path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """The variables of a version 7.3 file, as `scipy.io.loadmat` gives those of older ones.

    If any are `wanted`, by their dotted names, the others are listed but not read.
    """
    h5py = library("h5py", source, "a MATLAB v7.3 file")
    budget, roots = Budget(source), {name.partition(".")[0] for name in wanted}

    def members(group: Any) -> list[str]:
        return [n for n in group if n[0] != "#" and isinstance(group.get(n, getlink=True), h5py.HardLink)]

    def convert(node: Any) -> Any:
        budget.spend(_SMALLEST_OBJECT)
        kind = _attribute(node, "MATLAB_class")
        if isinstance(node, h5py.Group):
            return {name: convert(node[name]) for name in members(node)} if kind == "struct" else None
        if node.attrs.get("MATLAB_empty", 0):
            return np.empty(0)
        if h5py.check_ref_dtype(node.dtype):  # a cell array, or a field of an array of structs
            budget.spend(node.size * _SMALLEST_OBJECT)
            items = [convert(node.file[reference]) for reference in _values(node, budget).T.ravel()]
            return items[0] if len(items) == 1 else items
        if kind == "char":
            return _values(node, budget).astype("<u2").tobytes().decode("utf-16-le", "replace")
        if node.dtype.names or not _MATLAB_NUMBERS.fullmatch(kind):
            return None
        values = np.squeeze(_values(node, budget).T)  # MATLAB stores columns first
        return values if values.ndim else values.item()

    with h5py.File(path, "r", locking=False) as file:
        return {name: convert(file[name]) if name in roots or not roots else None for name in members(file)}
