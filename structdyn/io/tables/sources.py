"""From paths, globs and in-memory data to tables."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from structdyn.core.config.data import Data
from structdyn.errors import InputError, nearest
from structdyn.io.tables import arrays, limits
from structdyn.io.tables.formats import read_file
from structdyn.io.tables.names import natural
from structdyn.io.tables.stated import completed
from structdyn.io.tables.summaries import without_summaries
from structdyn.io.tables.table import Table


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
        return sorted(names, key=natural)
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
            for table in read_file(str(path), path, data):
                tables.append(table)
                rows, cells = rows + len(table), cells + len(table) * len(table.fields)
            limits.check_shape(f"The set of files up to {path}", rows, cells // max(rows, 1))
    elif isinstance(source, pd.DataFrame | pd.Series):
        tables = [without_summaries(arrays.from_frame(label, pd.DataFrame(source)))]
    elif isinstance(source, Mapping):
        tables = [completed(table, data) for table in arrays.from_mapping(label, source)]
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
