"""Orbax checkpoints of an ensemble. Orbax writes under a temporary name and renames, so each is whole."""

import contextlib
import logging
import shutil
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from structdyn.errors import warn
from structdyn.store.files import cannot_write
from structdyn.training.state import SeedState, from_bytes, to_bytes

_KEPT = 3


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

    @_uninterrupted()
    def save(self, states: list[SeedState]) -> None:
        earlier = self.numbers()
        path = self._path(max(earlier, default=0) + 1)
        # One array: if one of several failed, Orbax would leave the others to print tracebacks.
        tree = {"states": to_bytes(states)}
        try:
            self.directory.mkdir(exist_ok=True)
            self._remove_unfinished()
            _checkpointer().save(path, tree)
        except Exception as error:  # Orbax's storage layer reports a full disk as a ValueError
            self._remove_unfinished()
            raise cannot_write(path, error) from None
        for number in earlier[: 1 - _KEPT]:
            # Renamed first, so that a kill never leaves half a checkpoint under a checkpoint's name.
            shutil.rmtree(self._path(number).rename(self.directory / "removed-tmp"), ignore_errors=True)

    def newest(self) -> list[SeedState] | None:
        """The states in the newest checkpoint that is whole."""
        for number in reversed(self.numbers()):
            try:
                return from_bytes(_checkpointer().restore(self._path(number))["states"])
            except Exception as error:
                cause = (str(error) or type(error).__name__).splitlines()[0][:120]
                warn(f"Checkpoint {self._path(number)} is damaged ({cause}); falling back to the one before.")
        return None

    def _path(self, number: int) -> Path:
        return self.directory / str(number)

    def _remove_unfinished(self) -> None:
        for path in self.directory.glob("*-tmp*"):
            shutil.rmtree(path, ignore_errors=True)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp

    logging.getLogger("absl").setLevel(logging.CRITICAL)  # its failures reach the user as our own errors
    # One process writes for all, so Orbax must not wait for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me}, barrier_sync_key_prefix="own")
    handler = ocp.PyTreeCheckpointHandler(use_ocdbt=False, multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)
