"""Keeps a file that the user names for output from costing them another."""

import contextlib
import filecmp
import glob
import itertools
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from structdyn.core import ledger
from structdyn.core.config.presets import read_yaml
from structdyn.core.config.tree import from_dotted
from structdyn.errors import InputError


def spare_run(run: str, option: str, path: str) -> None:
    """Refuses to write over what the run was trained on."""
    folder, target = Path(real(run)), real(path)
    if not (os.path.isfile(target) and (folder / "config.yaml").is_file()):
        return
    data = from_dotted(read_yaml(folder / "config.yaml")).get("data")
    patterns = (data.get("path") if isinstance(data, dict) else None) or []
    for pattern in patterns if isinstance(patterns, list) else [patterns]:
        if any(os.path.isfile(file) and os.path.samefile(file, target) for file in glob.glob(str(pattern))):
            raise InputError(f"{option} {path} would overwrite the training data of {run}. Choose another name.")


@contextlib.contextmanager
def with_backup(name: str) -> Iterator[None]:
    """Around the writing of a file. What was there stays under another name, unless structdyn wrote it."""
    path, backup = Path(os.path.expanduser(name)), None
    if path.is_file() and path.stat().st_size and not ledger.is_ours(path):
        names = (path.with_name(f"{path.name}.bak{count or ''}") for count in itertools.count())
        backup = next(other for other in names if not os.path.lexists(other))
        try:
            shutil.copy2(path, backup)
        except OSError as error:
            with contextlib.suppress(OSError):
                backup.unlink()
            raise InputError(f"{name} exists, and cannot be backed up: {error.strerror}. Choose another.") from None
    try:
        yield
        if path.is_file():
            ledger.enter(path)
    finally:
        if backup and filecmp.cmp(path, backup, shallow=False):
            backup.unlink()
        elif backup:
            print(f"note: {name} held something that structdyn did not write. It is kept as {backup}.", file=sys.stderr)


def real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))
