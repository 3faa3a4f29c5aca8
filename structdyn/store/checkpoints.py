"""Checkpoints of an ensemble. Each is written under a temporary name and renamed, so each is whole.

A checkpoint is a tree. `params.SEED` has that seed's weights under the parts' and Flax's names, and `states` has all
that the trainer needs to go on. Orbax writes it as a step that its `CheckpointManager` opens. Orbax takes seconds to
import, so the last checkpoint of a model without networks is a plain npz file with the same names.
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
from structdyn.store import upgrades

_KEPT = 3
_ROOM_PER_ARRAY = 16_384  # bytes, for its folder and its description
_PLAIN = "states.npz"
_ITEM = "default"  # what a `CheckpointManager` restores if it is asked for nothing else

Names = Callable[[SeedState], dict[str, Any]]  # a seed's weights by name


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
    def __init__(self, run: Path, names: Names = lambda state: {"weights": state.weights}) -> None:
        self.directory, self._names = (run / "checkpoints").absolute(), names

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
        tree = _tree(states, self._names)
        try:
            self.directory.mkdir(exist_ok=True)
            self._remove_unfinished()
            (_write_plain if final and not _has_network(tree) else _write_orbax)(path, tree)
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
                return from_bytes(_read(self._path(number)), upgrades.seed_state)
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


def _tree(states: list[SeedState], names: Names) -> dict[str, Any]:
    params = {str(state.seed): names(state) for state in states}
    # Orbax cannot hold an empty array, such as the constants of a law that has none.
    filled = {seed: {k: v for k, v in own.items() if isinstance(v, dict) or np.size(v)} for seed, own in params.items()}
    return {"params": filled, "states": to_bytes(states)}


def _has_network(tree: dict[str, Any]) -> bool:
    return any(isinstance(part, dict) for own in tree["params"].values() for part in own.values())


def _write_plain(path: Path, tree: dict[str, Any]) -> None:
    temporary = path.with_name(f"{path.name}-tmp")
    temporary.mkdir()
    named = {f"params/{seed}/{name}": part for seed, own in tree["params"].items() for name, part in own.items()}
    with (temporary / _PLAIN).open("wb") as file:
        np.savez(file, allow_pickle=False, states=tree["states"], **named)
        file.flush()
        os.fsync(file.fileno())
    temporary.rename(path)


def _write_orbax(path: Path, tree: dict[str, Any]) -> None:
    # If one array of several fails, Orbax leaves the others to print tracebacks. So the room is tried first.
    trial = path.with_name("room-tmp")
    with trial.open("xb") as file:
        file.write(bytes(sum(np.asarray(leaf).nbytes + _ROOM_PER_ARRAY for leaf in jax.tree.leaves(tree))))
    trial.unlink()
    with _orbax() as (ocp, options):
        handler = ocp.PyTreeCheckpointHandler(use_ocdbt=False, multiprocessing_options=options)
        settings = ocp.CheckpointManagerOptions(
            create=False, enable_async_checkpointing=False, multiprocessing_options=options
        )
        with ocp.CheckpointManager(path.parent, options=settings, item_handlers=handler) as manager:
            manager.save(int(path.name), args=ocp.args.PyTreeSave(tree), force=True)


def _read(path: Path) -> np.ndarray:
    if (path / _PLAIN).exists():
        with np.load(path / _PLAIN, allow_pickle=False) as stored:
            return stored["states"] if "states" in stored else np.fromfile(path / _PLAIN, np.uint8)  # format 2
    with _orbax() as (ocp, options):
        # The handler that wrote it would guess the tree from the folders' names, and trip over the dots in ours.
        handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=options)
        item = path / _ITEM if (path / _ITEM).exists() else path  # before format 3
        # Only this array is read: if one of several is damaged, Orbax leaves the others to print tracebacks.
        wanted = ocp.args.PyTreeRestore({"states": np.zeros(0, np.uint8)}, partial_restore=True)
        return ocp.Checkpointer(handler, multiprocessing_options=options).restore(item, args=wanted)["states"]


@contextlib.contextmanager
def _orbax() -> Iterator[tuple[Any, Any]]:
    """Orbax, and its options for processes. It is silent, since its failures reach the user as our own errors."""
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
            yield ocp, alone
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
