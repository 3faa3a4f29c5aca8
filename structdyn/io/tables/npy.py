"""NumPy files. Nothing here unpickles."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.tables.arrays import chosen_variables, from_array, from_mapping
from structdyn.io.tables.limits import check_bytes
from structdyn.io.tables.table import Table


def read_npy(source: str, path: Path) -> list[Table]:
    with path.open("rb") as file:
        return from_array(source, _read_array(source, file))


def read_npz(source: str, path: Path, data: Data) -> list[Table]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        stored = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        for name in chosen_variables(source, stored, data):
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
