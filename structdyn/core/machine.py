"""What this process may use: its cores and the user's cache."""

import os
import stat
from pathlib import Path

from structdyn.errors import remark

_DISTRUSTED: set[Path] = set()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder(name: str = "") -> Path | None:
    """The user's cache, or a folder in it. It holds code, so it is None unless only the user can write there."""
    try:
        root = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", "structdyn")
        for folder in (root, root / name):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            exposed = [above for above in folder.resolve().parents if _open_to_all(above.stat())]
            if exposed or not is_private(folder.stat()):
                _distrust(exposed[0] if exposed else folder)
                return None
    except (OSError, RuntimeError):  # no home to write in
        return None
    return folder


def is_private(status: os.stat_result) -> bool:
    """Whether a file or folder is the user's, and nobody else can write to it. Windows does not say."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _open_to_all(status: os.stat_result) -> bool:
    """Whether anyone could swap what a folder holds. In a sticky one, such as /tmp, only the owner can."""
    return hasattr(os, "geteuid") and bool(status.st_mode & stat.S_IWOTH) and not status.st_mode & stat.S_ISVTX


def _distrust(folder: Path) -> None:
    if folder not in _DISTRUSTED:
        _DISTRUSTED.add(folder)
        remark(
            f"Others can write to {folder}, so structdyn's cache is not used, and runs start more slowly. "
            "Set XDG_CACHE_HOME to a folder that only you can write to."
        )
