"""NumPy and MATLAB files. Nothing here unpickles."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from structdyn.config.data import Data
from structdyn.errors import InputError, nearest
from structdyn.tables.arrays import from_array, from_mapping
from structdyn.tables.limits import check_bytes
from structdyn.tables.table import Table

_COMPRESSED = 15  # the type of a compressed element in a MAT-file


def read_npy(source: str, path: Path) -> list[Table]:
    with path.open("rb") as file:
        return from_array(source, _read_array(source, file))


def read_npz(source: str, path: Path, data: Data) -> list[Table]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        stored = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        for name in _chosen(source, stored, data):
            with archive.open(f"{name}.npy") as file:
                advice = " Or name the other arrays in data.variable."
                variables[name] = _read_array(f"{source}, array {name!r}", file, advice)
    arrays = list(variables.values())
    if len(arrays) == 1 and arrays[0].dtype.names:
        return from_array(source, arrays[0])
    return from_mapping(source, variables)


def _read_array(source: str, file: IO[bytes], advice: str = "") -> np.ndarray:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects, which are never loaded because that can run code. "
            f"Save an array of numbers instead.{advice}"
        )
    check_bytes(source, math.prod(shape) * max(dtype.itemsize, 1))
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def read_mat(source: str, path: Path, data: Data) -> list[Table]:
    import scipy.io

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        version, _ = scipy.io.matlab.matfile_version(file)
        if version == 2:
            raise InputError(f"{source} is a MATLAB v7.3 file. Save it with save('FILE.mat', '-v7').")
        if version == 1:
            _check_unpacked_size(source, file)
        file.seek(0)
        for _, shape, _ in scipy.io.whosmat(file):
            check_bytes(source, 8 * math.prod(shape), "unpacks to")
        file.seek(0)
        loaded = scipy.io.loadmat(file, simplify_cells=True)

    found = dict(_leaves("", {name: value for name, value in loaded.items() if not name.startswith("__")}))
    wanted = _chosen(source, [*found, *loaded], data) if data.variable else list(found)
    found = {name: found[name] for w in wanted for name in found if name == w or name.startswith(f"{w}.")}
    variables = {name: value for name, value in found.items() if value is not None}
    if not variables:
        raise InputError(
            f"{source} has no arrays of numbers. MATLAB's table and timetable objects cannot be read: "
            "export them with writetable, or save table2array(T)."
        )
    # The fields of a struct go by their own names where those are unique.
    short = [name.rpartition(".")[2] for name in variables]
    tables = from_mapping(
        source, dict(zip(short, variables.values())) if len(set(short)) == len(short) else variables
    )
    for table in tables:
        table.lines = table.lines + 1  # as MATLAB counts
        if skipped := [name for name in found if name not in variables]:
            table.notes.append(f"skipped {', '.join(skipped)}: not arrays of numbers")
    return tables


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


def _check_unpacked_size(source: str, file: IO[bytes]) -> None:
    """Add up the sizes that the compressed variables declare, without unpacking them."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            _, size = struct.unpack(f"{order}II", inner)
        total += size
        check_bytes(source, total, "unpacks to")
        file.seek(end)


def _chosen(source: str, stored: Iterable[str], data: Data) -> list[str]:
    names = [name for name in dict.fromkeys(stored) if not name.startswith("__")]
    for name in data.variable or ():
        if name not in names:
            raise InputError(
                f"{source} has no variable {name!r}, which data.variable names. {nearest(name, names)}"
            )
    return list(data.variable or names)
