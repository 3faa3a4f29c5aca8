"""Checkpoints of an ensemble. Each is written under a temporary name and renamed, so each is whole.

Orbax writes those of a run in progress. It takes seconds to import, so the last one, which is the model,
holds the same bytes as a plain npz file: short runs and forecasts never need Orbax.
"""

import contextlib
import logging
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from structdyn.core.files import cannot_write
from structdyn.errors import warn
from structdyn.fit.state import SeedState, from_bytes, to_bytes

_KEPT = 3
_FINAL = "states.npz"


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C and SIGTERM back until the block ends, since Orbax's threads would be left half way."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: caught.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if caught:
        signal.raise_signal(caught[0])


class Checkpoints:
    def __init__(self, run: Path) -> None:
        self.directory = (run / "checkpoints").absolute()

    def numbers(self) -> list[int]:
        names = [path.name for path in self.directory.glob("*")]
        return sorted(int(name) for name in names if name.isdecimal())

    @contextlib.contextmanager
    def keeping(self, seconds: float) -> Iterator[Callable[[list[SeedState]], None]]:
        """A function to call with every round's states.

        They are saved every so many `seconds`, when all are done, and when anything cuts the block short.
        """
        due = time.monotonic() + seconds
        unsaved: list[SeedState] | None = None

        def keep(states: list[SeedState]) -> None:
            nonlocal due, unsaved
            final, unsaved = all(state.done for state in states), states
            if final or time.monotonic() >= due:
                with _uninterrupted():
                    unsaved = None  # a save that fails is not tried again
                    self.save(states, final)
                due = time.monotonic() + seconds

        try:
            yield keep
        finally:
            if unsaved is not None:
                self.save(unsaved)

    @_uninterrupted()
    def save(self, states: list[SeedState], final: bool = False) -> None:
        earlier = self.numbers()
        path = self._path(max(earlier, default=0) + 1)
        data = to_bytes(states)
        try:
            self.directory.mkdir(exist_ok=True)
            self._remove_unfinished()
            (_write_plain if final else _write_orbax)(path, data)
        except Exception as error:  # Orbax's storage layer reports a full disk as a ValueError
            self._remove_unfinished()
            raise cannot_write(path, error) from None
        for number in earlier[: 1 - _KEPT]:
            # Renamed first, so that a kill never leaves half a checkpoint under a checkpoint's name.
            self._path(number).rename(self.directory / "removed-tmp")
            self._remove_unfinished()

    def newest(self) -> list[SeedState] | None:
        """The states in the newest checkpoint that is whole."""
        for number in reversed(self.numbers()):
            try:
                return from_bytes(_read(self._path(number)))
            except Exception as error:
                cause = (str(error) or type(error).__name__).splitlines()[0][:120]
                warn(f"Checkpoint {self._path(number)} is damaged ({cause}); falling back to the one before.")
        return None

    def _path(self, number: int) -> Path:
        return self.directory / str(number)

    def _remove_unfinished(self) -> None:
        for path in self.directory.glob("*-tmp*"):
            shutil.rmtree(path, ignore_errors=True)
            with contextlib.suppress(OSError):
                path.unlink()  # rmtree leaves a link, and writing would follow it


def _write_plain(path: Path, data: np.ndarray) -> None:
    temporary = path.with_name(f"{path.name}-tmp")
    temporary.mkdir()
    with (temporary / _FINAL).open("wb") as file:
        file.write(data.tobytes())
        file.flush()
        os.fsync(file.fileno())
    temporary.rename(path)


def _write_orbax(path: Path, data: np.ndarray) -> None:
    with _orbax() as checkpointer:
        # One array: if one of several failed, Orbax would leave the others to print tracebacks.
        checkpointer.save(path, {"states": data})


def _read(path: Path) -> np.ndarray:
    if (path / _FINAL).exists():
        return np.fromfile(path / _FINAL, np.uint8)
    with _orbax() as checkpointer:
        return checkpointer.restore(path)["states"]


@contextlib.contextmanager
def _orbax() -> Iterator[Any]:
    """A checkpointer that is silent, since its failures reach the user as our own errors."""
    # Orbax logs through absl, which configures the root logger for good if it finds no handler there.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        import orbax.checkpoint as ocp

        # One process writes for all, so Orbax must not wait for the others.
        me = jax.process_index()
        alone = ocp.options.MultiprocessingOptions(
            primary_host=me, active_processes={me}, barrier_sync_key_prefix="own"
        )
        with _silenced(logging.getLogger("absl")):
            handler = ocp.PyTreeCheckpointHandler(use_ocdbt=False, multiprocessing_options=alone)
            yield ocp.Checkpointer(handler, multiprocessing_options=alone)
    finally:
        logging.root.removeHandler(placeholder)


@contextlib.contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
