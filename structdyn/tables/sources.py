"""From paths, globs and in-memory data to tables. A file's format is told from its first bytes."""

import glob
import os
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from structdyn.config.data import Data
from structdyn.errors import InputError, nearest
from structdyn.tables import arrays, limits, matlab, npy
from structdyn.tables.table import Table
from structdyn.tables.text import read_text
from structdyn.tables.workbook import read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export it as CSV or .npz, or from MATLAB with save('FILE.mat', '-v7')",
    b"PAR1": "a Parquet file. Export it as CSV, or pass a DataFrame from Python",
    b"%PDF": "a PDF document. Export the data as CSV",
    b"\x80\x04": "a pickle, which is never loaded because that can run code. Export it as CSV or .npz",
    b"\x80\x05": "a pickle, which is never loaded because that can run code. Export it as CSV or .npz",
}


def is_path(source: Any) -> bool:
    """Whether `source` is a path or a list of them, rather than data."""
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(item, str | os.PathLike) for item in source)
    return isinstance(source, str | os.PathLike)


def find_files(patterns: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The files that paths and globs name, each once. A glob's are in natural order: run2 before run10."""
    files: dict[str, Path] = {}
    for given in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        pattern = os.path.expanduser(given)
        if os.path.isdir(pattern):
            example = os.path.join(pattern, "*.csv")
            raise InputError(f"{pattern} is a folder. Name a file, or several with a glob such as '{example}'.")
        # A name with brackets in it is tried as it stands before it is taken for a glob.
        found = [pattern] if os.path.exists(pattern) else _expand(pattern)
        for name in found:
            files.setdefault(os.path.realpath(name), Path(name))
    return list(files.values())


def _expand(pattern: str) -> list[str]:
    names = [] if "\0" in pattern else glob.glob(pattern, recursive=True)
    # Excel keeps a lock file ~$NAME beside an open workbook.
    names = [name for name in names if os.path.isfile(name) and not Path(name).name.startswith("~$")]
    if names:
        return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    if re.search(r"[*?]", pattern):
        raise InputError(f"No file matches {pattern} (looking from {os.getcwd()}).")
    folder, name = os.path.split(pattern)
    beside = glob.glob("*", root_dir=folder or ".") if os.path.isdir(folder or ".") else []
    hint = nearest(name, beside)
    raise InputError(f"{pattern} does not exist (looking from {os.getcwd()})." + f" {hint}" * hint.startswith("Did"))


def read_tables(source: Any, data: Data, label: str = "the data") -> list[Table]:
    """The tables in files or in memory. `label` is what messages call data in memory."""
    if is_path(source):
        tables, rows, cells = [], 0, 0
        for path in find_files(source):
            for table in _read_file(path, data):
                tables.append(table)
                rows, cells = rows + len(table), cells + len(table) * len(table.fields)
            limits.check_shape(f"The set of files up to {path}", rows, cells // max(rows, 1))
    elif isinstance(source, pd.DataFrame | pd.Series):
        tables = [arrays.from_frame(label, pd.DataFrame(source))]
    elif isinstance(source, Mapping):
        tables = arrays.from_mapping(label, source)
    elif isinstance(source, list | tuple) and source and all(map(_is_table, source)):
        tables = [t for i, item in enumerate(source) for t in read_tables(item, data, f"{label}[{i}]")]
    elif isinstance(source, list | tuple | range) or hasattr(source, "__array__"):
        tables = arrays.from_array(label, source)
    else:
        raise InputError(
            f"{label} is of type {type(source).__name__}. Give a path, a DataFrame, an array, "
            "a mapping of names to arrays, or a list of those."
        )
    if not tables:
        raise InputError(f"{source if is_path(source) else label} is empty: it has no runs.")
    return tables


def _is_table(item: Any) -> bool:
    if isinstance(item, list):  # a list of numbers is a row
        return bool(item) and isinstance(item[0], list | tuple)
    return isinstance(item, Mapping | str | os.PathLike) or bool(getattr(item, "shape", ()))


def _read_file(path: Path, data: Data) -> list[Table]:
    source = str(path)
    try:
        limits.check_bytes(source, path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(128)
            kind = _format(source, head, path.suffix.lower())
            # A pipe has no size to check beforehand.
            raw = head + (file.read() if path.is_file() else file.read(limits.MAX_BYTES)) if kind == "text" else b""
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    if kind == "text":
        limits.check_bytes(source, len(raw))
        return [read_text(source, raw, data)]
    try:
        if kind == "npy":
            return npy.read_npy(source, path)
        return matlab.read_mat(source, path, data) if kind == "mat" else _read_archive(source, path, data)
    except InputError:
        raise
    except Exception as error:  # on a damaged file, these libraries raise errors of every type
        raise InputError(
            f"{source} is damaged, or is not what its name says ({type(error).__name__}: "
            f"{str(error)[:200]!r}). Save or copy it again."
        ) from error


def _format(source: str, head: bytes, suffix: str) -> str:
    if not head:
        raise InputError(f"{source} is empty.")
    for magic, what in _UNREAD.items():
        if head.startswith(magic):
            raise InputError(f"{source} is {what}.")
    if head.startswith(b"PK\x03\x04") or head.startswith(b"PK\x05\x06"):
        return "zip"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    # Version 4 MAT-files have no signature, and `save -ascii` writes text under the same suffix.
    if b"\0" in head and (suffix == ".mat" or head.startswith(b"MATLAB")):
        return "mat"
    return "text"


def _read_archive(source: str, path: Path, data: Data) -> list[Table]:
    with zipfile.ZipFile(path) as archive:
        limits.check_archive(source, archive)
        members = archive.namelist()
    if any(name.endswith(".npy") for name in members):
        return npy.read_npz(source, path, data)
    if "[Content_Types].xml" in members:
        return [read_workbook(source, path, data)]
    raise InputError(f"{source} is an archive, but neither .xlsx nor .npz. Unpack it, or export it as CSV.")
