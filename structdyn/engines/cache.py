"""Compiled kernels on disk, in the user's cache folder. Losing the folder costs only time."""

import contextlib
import functools
import hashlib
import os
import platform
import uuid
from pathlib import Path

from structdyn.core.machine import cache_folder, is_private

_MOST_FILES = 2000  # of a few kilobytes each, or a few hundred if they are XLA's


def read(key: str) -> bytes | None:
    """What was written under `key`, unless it is absent or damaged, or someone else could have written it."""
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            checksum, _, payload = file.read().partition(b"\n")
    except OSError:
        return None
    return payload if checksum == hashlib.sha256(payload).hexdigest().encode() else None


def write(key: str, payload: bytes) -> None:
    if (path := _path(key)) is None:
        return
    with contextlib.suppress(OSError):  # a full disk
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        partial.touch(0o600)
        partial.write_bytes(hashlib.sha256(payload).hexdigest().encode() + b"\n" + payload)
        partial.replace(path)
        files = list(path.parent.iterdir())
        if len(files) > _MOST_FILES:
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[: len(files) // 4]:
                old.unlink()


def _path(key: str) -> Path | None:
    folder = cache_folder("kernels")
    return folder and folder / hashlib.sha256((_environment() + key).encode()).hexdigest()


@functools.cache
def _environment() -> str:
    """All else that a kernel depends on: the code that builds kernels, and the processor."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return " ".join([code, platform.python_version(), platform.machine(), features or platform.node()])
