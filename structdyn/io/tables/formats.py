"""From one file to its tables. The format is told from the first bytes, and packed files are unpacked."""

import functools
import importlib
import re
import sys
import tempfile
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from structdyn.core.config.data import Data
from structdyn.core.helpers import Helper, HelperDied
from structdyn.errors import InputError
from structdyn.io.tables import limits, npy, sheets
from structdyn.io.tables.arrays import chosen_paths
from structdyn.io.tables.extras import is_installed
from structdyn.io.tables.hdf5 import read_hdf5
from structdyn.io.tables.lvm import read_lvm
from structdyn.io.tables.matlab import read_mat
from structdyn.io.tables.names import natural
from structdyn.io.tables.parquet import read_parquet
from structdyn.io.tables.parts import side_by_side
from structdyn.io.tables.stated import completed
from structdyn.io.tables.table import NoRows, Table
from structdyn.io.tables.tdms import read_tdms
from structdyn.io.tables.text import read_text
from structdyn.io.tables.uff import read_uff
from structdyn.io.tables.wav import read_wav
from structdyn.io.tables.workbook import read_workbook

_HEAD = 4096  # bytes that are searched for a signature
_PIECE = 2**20  # bytes that are unpacked at a time

_SIGNATURES = {
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "npy": rb"\x93NUMPY",
    "mat": rb"MATLAB.*\x00",
    "hdf5": rb"(?:|.{512}|.{1024}|.{2048})\x89HDF\r\n",  # a block of the user's own may come first
    "parquet": rb"PAR1\x15",
    "tdms": rb"TDSm.\x00",
    "wav": rb"(?:RIFF|RIFX|RF64)....WAVE",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00",
    # A data set's number, and then a line that a single column of whole numbers would not have.
    "uff": rb"\s*    -1 *\r?\n +(?:15|18|55|58|82|151|164|1858|24\d\d)"
    rb"(?:b | *\r?\n *(?:[^\s\d-]|\S+ +\S|\d+[A-Za-z]|\r?\n))",
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d1AY",
    "lzma": rb"\xfd7zXZ",
}
_UNREAD = {
    rb"%PDF": "a PDF document. Export the data as CSV",
    rb"\x80[\x04\x05]": "a pickle, which is never loaded because that can run code. Export it as CSV or .npz",
    rb".{257}ustar[\x00 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a tar, 7z, RAR or zstd archive. Unpack it first",
    rb"TDSh.\x00": "only the index of a TDMS file. Name the .tdms file beside it",
    rb"ARROW1\x00": "an Arrow (Feather) file. Save it as Parquet, or pass a DataFrame from Python",
}
_READERS: dict[str, Callable[[str, Path, Data], list[Table]]] = {
    "npy": lambda source, path, _: npy.read_npy(source, path),
    "npz": npy.read_npz,
    "mat": read_mat,
    "hdf5": read_hdf5,
    "parquet": lambda source, path, data: [read_parquet(source, path, data)],
    "tdms": lambda source, path, data: [read_tdms(source, path, data)],
    "uff": lambda source, path, data: [read_uff(source, path, data)],
    "wav": lambda source, path, _: [read_wav(source, path)],
    "xlsx": lambda source, path, data: [read_workbook(source, path, data, sheets.xlsx_sheets)],
    "xls": lambda source, path, data: [read_workbook(source, path, data, sheets.xls_sheets)],
    "ods": lambda source, path, data: [read_workbook(source, path, data, sheets.ods_sheets)],
}
# Their C libraries can crash or hang on a damaged file, so they are read in a helper process.
_FRAGILE = {"hdf5": "h5py", "mat": "scipy", "parquet": "pyarrow.parquet"}
_LEAST_SECONDS, _SLOWEST_READING = 30.0, 1e5  # bytes a second
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm")


def read_file(source: str, path: Path, data: Data, unpacked: bool = False) -> list[Table]:
    try:
        limits.check_bytes(source, path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(_HEAD)
            kind = _format(source, head, path.suffix.lower())
            # A pipe has no size to check beforehand.
            raw = head + (file.read() if path.is_file() else file.read(limits.MAX_BYTES)) if kind == "text" else b""
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    if kind == "text":
        limits.check_bytes(source, len(raw))
        is_lvm = b"LabVIEW Measurement" in head[:30] and data.skip is None
        return [completed((read_lvm if is_lvm else read_text)(source, raw, data), data)]
    if not path.is_file():
        raise InputError(f"{source} is a pipe, and only plain text can be read from one. Save it to a file first.")
    module = _FRAGILE.get("hdf5" if kind == "mat" and b"\x89HDF" in head else kind)
    if not (module and is_installed(module) and sys.executable):
        return _read_binary(source, path, data, kind, unpacked)
    if not _reader().alive:
        _reader.cache_clear()
    seconds = _LEAST_SECONDS + path.stat().st_size / _SLOWEST_READING
    try:
        return _reader().call(_read_binary, source, path.absolute(), data, kind, unpacked, seconds=seconds)
    except HelperDied:
        raise InputError(f"{source} is damaged: its reader crashed or hung on it. Save or copy it again.") from None


@functools.cache
def _reader() -> Helper:
    return Helper()


def _read_binary(source: str, path: Path, data: Data, kind: str, unpacked: bool) -> list[Table]:
    try:
        kind = _zip_format(source, path) if kind == "zip" else kind
        if kind in _READERS:
            return [completed(table, data) for table in _READERS[kind](source, path, data)]
        if unpacked:
            raise InputError(f"{source} is packed twice. Unpack it first.")
        return _read_zip(source, path, data) if kind == "zip" else _read_compressed(source, path, data, kind)
    except InputError:
        raise
    except Exception as error:  # on a damaged file, these libraries raise errors of every type
        raise InputError(
            f"{source} is damaged, or is not what its name says ({type(error).__name__}: "
            f"{str(error)[:200]!r}). Save or copy it again."
        ) from error


def _format(source: str, head: bytes, suffix: str) -> str:
    if not head:
        raise NoRows(f"{source} is empty.")
    for signature, what in _UNREAD.items():
        if re.match(signature, head, re.S):
            raise InputError(f"{source} is {what}.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.S):
            return kind
    # Version 4 MAT-files have no signature, and `save -ascii` writes text under the same suffix.
    return "mat" if b"\0" in head and suffix == ".mat" else "text"


def _zip_format(source: str, path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        limits.check_archive(source, archive)
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{source} is protected by a password. Unpack it first.")
        members = archive.namelist()
    if any(name.endswith(".npy") for name in members):
        return "npz"
    return "xlsx" if "[Content_Types].xml" in members else "ods" if "content.xml" in members else "zip"


def _read_compressed(source: str, path: Path, data: Data, module: str) -> list[Table]:
    with importlib.import_module(module).open(path) as stream:
        return _read_stream(source, stream, Path(path.stem).suffix, data)


def _read_stream(source: str, stream: IO[bytes], suffix: str, data: Data) -> list[Table]:
    budget = limits.Budget(source)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"unpacked{suffix}")
        with path.open("wb") as file:
            while piece := stream.read(_PIECE):
                budget.spend(len(piece))
                file.write(piece)
        return read_file(source, path, data, unpacked=True)


def _read_zip(source: str, path: Path, data: Data) -> list[Table]:
    """Text tables with the same columns are recordings. Others are sensors, as in phyphox's export."""
    parts: list[tuple[str, Table]] = []
    notes, cells = [], 0
    with zipfile.ZipFile(path) as archive:
        files = {PurePosixPath(member.filename): member for member in archive.infolist() if not member.is_dir()}
        phyphox = any(name.parent.name == "meta" for name in files)
        files = {n: m for n, m in files.items() if n.parent.name != "meta" and not n.name.startswith(".")}
        stems = {n: str(n.with_suffix("")) for n in files if n.suffix.lower() in _TEXT_SUFFIXES}
        counts = Counter(stems.values())
        texts = {stem if counts[stem] == 1 else str(n): n for n, stem in stems.items()}
        if others := [str(name) for name in files if name not in texts.values()]:
            notes.append(f"skipped {', '.join(map(repr, others[:10]))}: only text tables are read from a zip archive")
        for label in chosen_paths(source, sorted(texts, key=natural), data):
            name = texts[label]
            try:
                with archive.open(files[name]) as stream:
                    tables = _read_stream(f"{source}, {str(name)!r}", stream, name.suffix, replace(data, variable=None))
            except NoRows:
                notes.append(f"skipped {str(name)!r}: no rows of numbers")
                continue
            parts += [(name.stem, table) for table in tables]
            cells += sum(len(table) * len(table.fields) for table in tables)
            limits.check_cells(source, cells)
    if not parts:
        raise InputError(f"{source} is an archive with no text table in it. Unpack it, and name the files to read.")
    alike = len(parts) > 1 and all(table.names == parts[0][1].names for _, table in parts)
    tables = [table for _, table in parts] if alike and not phyphox else [side_by_side(source, parts)]
    tables[0].notes += notes
    return tables
