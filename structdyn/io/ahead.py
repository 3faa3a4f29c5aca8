"""Reads a small file in a helper while the run imports JAX, which spares the run itself the import of pandas."""

import contextlib
import os
import threading
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys
from structdyn.core.helpers import Helper
from structdyn.core.machine import cores

if TYPE_CHECKING:
    from structdyn.io.outcomes import Measured

_MOST_BYTES = 5_000_000  # a file that is refused is read again here, for its message
_begun: list[tuple[Data, LawKeys, Future["Measured"]]] = []


def begin(data: Data, law: LawKeys) -> None:
    path, found = data.path, Future["Measured"]()
    if cores() < 2 or not (isinstance(path, str) and os.path.isfile(path) and os.path.getsize(path) < _MOST_BYTES):
        return
    if os.path.abspath(path).startswith(("/dev/", "/proc/")):  # those would be the helper's own
        return

    def fetch() -> None:
        try:
            with contextlib.closing(Helper()) as helper:
                found.set_result(helper.call(_read_here, data, None, law))
        except BaseException as error:
            found.set_exception(error)

    _begun[:] = [(data, law, found)]
    threading.Thread(target=fetch, daemon=True).start()  # a pool's thread would hold up an early exit


def read(data: Data, source: Any, law: LawKeys) -> "Measured":
    """As `read_recordings`."""
    if _begun:
        *keys, found = _begun.pop()
        if found.exception() is None and source is None and keys == [data, law]:
            return found.result()
    return _read_here(data, source, law)


def _read_here(data: Data, source: Any, law: LawKeys) -> "Measured":
    from structdyn.io.measured import read_recordings

    return read_recordings(data, source, law)
