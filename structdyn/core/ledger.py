"""Remembers what structdyn itself wrote or started on this machine, as empty files in the user's cache.

If the cache is lost, our own files count as the user's, and our own runs as a stranger's. That is the safe side.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from structdyn.core.machine import cache_folder

_MOST_ENTRIES = 20_000


def enter(path: Path) -> None:
    """Notes the file as it is now, in this place."""
    with contextlib.suppress(OSError):
        if folder := cache_folder("ledger"):
            (folder / _mark(path)).touch()
            entries = list(folder.iterdir())
            if len(entries) > _MOST_ENTRIES:
                for old in sorted(entries, key=os.path.getmtime)[: len(entries) // 4]:
                    old.unlink()


def forget(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_file() and (folder := cache_folder("ledger")):
            (folder / _mark(path)).unlink(missing_ok=True)


def is_ours(path: Path) -> bool:
    """False once the file has been changed, moved or copied."""
    try:
        return (folder := cache_folder("ledger")) is not None and (folder / _mark(path)).exists()
    except OSError:
        return False


def _mark(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha256(os.fsencode(path.resolve()) + b"\0")).hexdigest()
