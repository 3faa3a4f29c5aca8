"""Reads a small file in a helper while the run imports JAX, which spares the run itself the import of pandas."""

import contextlib
import os
import threading
from typing import TYPE_CHECKING, Any

from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys
from structdyn.core.helpers import Helper
from structdyn.core.machine import cores

if TYPE_CHECKING:
    from structdyn.io.outcomes import Measured

_MOST_BYTES = 5_000_000  # a file that is refused is read again here, for its message
_begun: list[tuple[Data, LawKeys, threading.Thread, list["Measured"]]] = []


def begin(data: Data, law: LawKeys) -> None:
    path, found = data.path, list["Measured"]()
    if cores() < 2 or not (isinstance(path, str) and os.path.isfile(path) and os.path.getsize(path) < _MOST_BYTES):
        return
    if os.path.abspath(path).startswith(("/dev/", "/proc/")):  # those would be the helper's own
        return

    def fetch() -> None:
        with contextlib.suppress(Exception), contextlib.closing(Helper()) as helper:
            found.append(helper.call(_read_here, data, None, law))

    _begun[:] = [(data, law, threading.Thread(target=fetch, daemon=True), found)]
    _begun[0][2].start()


def read(data: Data, source: Any, law: LawKeys) -> "Measured":
    """As `read_recordings`."""
    if _begun:
        *keys, thread, found = _begun.pop()
        thread.join()
        if found and source is None and keys == [data, law]:
            return found[0]
    return _read_here(data, source, law)


def _read_here(data: Data, source: Any, law: LawKeys) -> "Measured":
    from structdyn.io.measured import read_recordings

    return read_recordings(data, source, law)
