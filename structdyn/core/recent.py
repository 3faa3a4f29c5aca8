"""Remembers the last few results of work that is often asked for twice in a row."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Recent(Generic[T]):
    """Each thread has its own, since a result may lie on that thread's device."""

    def __init__(self, most: int) -> None:
        self._most, self._thread = most, threading.local()

    def get(self, key: tuple[Any, ...], work: Callable[[], T]) -> T:
        """Arrays in `key` count by their contents."""
        known = vars(self._thread)
        name = repr([hash(part.tobytes()) if isinstance(part, np.ndarray) else part for part in key])
        known[name] = found = known.pop(name) if name in known else work()
        if len(known) > self._most:
            del known[next(iter(known))]
        return found
