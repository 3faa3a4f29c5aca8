"""MATLAB files. Version 7.3 is HDF5 inside, and `hdf5` loads it."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.arrays import chosen_variables, from_mapping
from structdyn.io.tables.hdf5 import load_matlab
from structdyn.io.tables.limits import check_bytes
from structdyn.io.tables.table import Table

# Codes from the MAT-file format: the types of data elements, and the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS, _SPARSE, _COMPLEX = {1, 2, 3, 16, 17}, 5, 0x800


def read_mat(source: str, path: Path, data: Data) -> list[Table]:
    loaded = _load(source, path, data)
    found = dict(_leaves("", {name: value for name, value in loaded.items() if not name.startswith("__")}))
    wanted = chosen_variables(source, [*found, *loaded], data) if data.variable else list(found)
    found = {name: found[name] for w in wanted for name in found if name == w or name.startswith(f"{w}.")}
    variables = {name: value for name, value in found.items() if value is not None}
    if not variables:
        raise InputError(
            f"{source} has no arrays of numbers. MATLAB's table and timetable objects cannot be read: "
            "export them with writetable, or save table2array(T)."
        )
    # The fields of a struct go by their own names where those are unique.
    short = [name.rpartition(".")[2] for name in variables]
    tables = from_mapping(source, dict(zip(short, variables.values())) if len(set(short)) == len(short) else variables)
    for table in tables:
        table.lines = table.lines + 1  # as MATLAB counts
        if skipped := [name for name in found if name not in variables]:
            table.notes.append(f"skipped {', '.join(skipped)}: not arrays of numbers")
    return tables


def _load(source: str, path: Path, data: Data) -> dict[str, Any]:
    import scipy.io

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        version, _ = scipy.io.matlab.matfile_version(file)
        if version == 2:
            return load_matlab(source, path, data.variable or ())
        if version == 1:
            _check_elements(source, path.read_bytes())
        file.seek(0)
        for _, shape, _ in scipy.io.whosmat(file):
            check_bytes(source, 8 * math.prod(shape), "unpacks to")
        file.seek(0)
        return scipy.io.loadmat(file, simplify_cells=True)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays within structs, by dotted name. Cell and struct arrays give lists; the rest gives None."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list):
        if all(isinstance(item, str | float | int) for item in value):
            yield name, np.array(value, dtype=object)
        else:
            yield name, value if all(map(_is_numeric, value)) else None
    else:
        yield name, value if _is_numeric(value) or isinstance(value, float | int) else None


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubc"


def _check_elements(source: str, raw: bytes) -> None:
    """Check sizes and types first: SciPy trusts them, and a wrong one crashes the interpreter."""
    order = "<" if raw[126:128] == b"IM" else ">"
    total = 0
    for kind, body in _elements(memoryview(raw)[128:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, size = struct.unpack(f"{order}II", stream.decompress(body, 8))
            check_bytes(source, total + size, "unpacks to")
            body = memoryview(stream.decompress(stream.unconsumed_tail, size + 1))
        total += len(body)
        _check_matrix(source, body, order)


def _elements(buffer: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(buffer):
        kind, size = struct.unpack_from(f"{order}II", buffer, at)
        if kind >> 16:  # up to four bytes are packed into the tag itself
            yield kind & 0xFFFF, buffer[at + 4 : at + 8]
            at += 8
        else:
            yield kind, buffer[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(source: str, body: memoryview, order: str) -> None:
    parts = list(_elements(body, order))
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    container = flags & 0xFF in _CONTAINERS
    # Flags, shape, name and values; then the indices if sparse, and the imaginary part if complex.
    expected = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
    if not container and len(parts) < expected:
        raise ValueError("an array lacks its values")
    if flags & 0xFF in (1, 2, 3):  # cells and structs, for which SciPy reserves all that the shape claims
        check_bytes(source, 8 * math.prod(np.frombuffer(parts[1][1], f"{order}u4").tolist()), "unpacks to")
    for kind, part in parts:
        if kind == _MATRIX and container:
            _check_matrix(source, part, order)
        elif kind not in _PLAIN_TYPES:
            raise ValueError(f"unknown type of data {kind}")
