"""CSV output that is exact, whole or absent, and safe to open in a spreadsheet."""

import contextlib
import errno
import os
import re
import secrets
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from structdyn.errors import InputError, StructdynError
from structdyn.io.tables.names import FORMULA_STARTS, escape


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the frame's columns, without its index. Missing folders are made."""
    target = Path(os.path.expanduser(path))
    scratch = None
    try:
        if target.exists() and not target.is_file():  # /dev/stdout and pipes must not be replaced
            with target.open("w", encoding="utf-8", newline="") as file:
                return _write(frame, file)
        target = Path(os.path.realpath(target))
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{secrets.token_hex(8)}.tmp")
        with scratch.open("x", encoding="utf-8", newline="") as file:
            _write(frame, file)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        kind = StructdynError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"{path} cannot be written: {error.strerror}. Choose another path.") from None
    finally:
        if scratch is not None:
            with contextlib.suppress(OSError):
                scratch.unlink()


def _write(frame: pd.DataFrame, file: TextIO) -> None:
    names = [escape(str(name)) for name in frame.columns]
    # Semicolons and tabs are quoted too: in many locales a spreadsheet would start a new cell there.
    quoted = ['"' + name.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n|]', name) else name for name in names]
    file.write(",".join(quoted) + "\n")
    columns = {}
    for i in range(frame.shape[1]):
        column = frame.iloc[:, i]
        if column.dtype.kind == "O":
            column = column.astype(object).map(_as_text)
        # The shortest digits of a float32 would read back as another float64.
        columns[i] = column.astype(float) if column.dtype.kind == "f" else column
    pd.DataFrame(columns).to_csv(file, header=False, index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell
