"""Sends a run's configuration, curves, metrics and figures to Weights & Biases.

The client lives in a process of its own (`wandb_client`). So no error, prompt or hang of it can reach
the training, and a W&B run that the caller has open is left alone.
"""

import contextlib
import json
import math
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from structdyn.config.options import plain
from structdyn.config.schema import Wandb
from structdyn.errors import warn
from structdyn.running import wandb_client
from structdyn.training.state import SeedState

# Seconds that the client gets to send what is left.
_WAIT_WHEN_FINISHED = 120.0
_WAIT_WHEN_STOPPED = 10.0


class Tracker:
    def __init__(self, settings: Wandb, config: dict[str, Any], run: Path) -> None:
        self._settings, self._config, self._folder = settings, config, run.absolute() / "wandb"
        self._output = self._folder / "client.log"
        self._client: subprocess.Popen[bytes] | None = None
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._rows_sent: dict[int, int] = {}
        self._problems_shown = 0
        self._finished = False

    def __enter__(self) -> "Tracker":
        mode = self._settings.mode
        if mode != "disabled" and (mode or os.getenv("WANDB_SWEEP_ID")):
            with _harmless():
                self._start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._client is not None:
            with _harmless():
                self._close(self._client)

    def log(self, states: list[SeedState]) -> None:
        """Sends the rows of each seed's curve that are new. After a resume, that is all of them."""
        if self._client is None:
            return
        with _harmless():
            for state in states:
                for epoch, *losses in state.curve[self._rows_sent.get(state.seed, 0) :]:
                    named = zip(wandb_client.CURVES, losses)
                    row = {f"{name}/seed_{state.seed}": loss for name, loss in named if not math.isnan(loss)}
                    self._send("log", row={"epoch": int(epoch), **row})
                self._rows_sent[state.seed] = len(state.curve)
            self._show_problems()

    def finish(self, metrics: dict[str, Any], figures: list[Path]) -> None:
        if self._client is None:
            return
        with _harmless():
            flat = dict(_flattened(plain(metrics), "/", into_lists=True))
            self._send("finish", metrics=flat, figures=[Path(figure).absolute() for figure in figures])
            self._finished = True

    def _start(self) -> None:
        self._folder.mkdir(exist_ok=True)
        places = {f"WANDB_{kind}_DIR": str(self._folder / kind.lower()) for kind in ("CACHE", "DATA")}
        environment = {"WANDB_ERROR_REPORTING": "false", **os.environ, **places}
        environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
        with self._output.open("wb") as output:
            self._client = subprocess.Popen(
                [sys.executable, "-m", wandb_client.__name__],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,  # it has no terminal to prompt on, and outlives a Ctrl-C to close its run
            )
        # A thread writes, since the pipe to a client that hangs fills up.
        threading.Thread(target=_feed, args=(self._messages, self._client.stdin), daemon=True).start()
        run = self._folder.parent
        options = plain(self._settings) | {"name": self._settings.name or run.name, "dir": run}
        self._send("start", options=options, config=dict(_flattened(self._config, ".", into_lists=False)))

    def _send(self, kind: str, **content: Any) -> None:
        self._messages.put(json.dumps(plain({"kind": kind, **content}), default=str).encode() + b"\n")

    def _close(self, client: subprocess.Popen[bytes]) -> None:
        self._messages.put(None)
        seconds = _WAIT_WHEN_FINISHED if self._finished else _WAIT_WHEN_STOPPED
        try:
            status = client.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            client.kill()
            client.wait()
        self._show_problems()
        if status is None:
            self._warn(f"it did not finish in {seconds:g} s and was stopped; `wandb sync` uploads what it wrote")
        elif status and not self._problems_shown:
            self._warn(f"its client ended with status {status}")
        for place in self._said(wandb_client.PLACE):
            print(f"W&B: {place}", file=sys.stderr)

    def _said(self, mark: str) -> list[str]:
        lines = self._output.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
        return [line.removeprefix(mark) for line in lines if line.startswith(mark)]

    def _show_problems(self) -> None:
        for problem in self._said(wandb_client.PROBLEM)[self._problems_shown :]:
            self._problems_shown += 1
            self._warn(problem)

    def _warn(self, problem: str) -> None:
        warn(f"W&B: {problem.rstrip('.')}. The run itself is unharmed. See {self._output}.")


@contextlib.contextmanager
def _harmless() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"W&B: {type(error).__name__}: {error}. The run itself is unharmed.")


def _feed(messages: queue.SimpleQueue[bytes | None], pipe: IO[bytes]) -> None:
    with contextlib.suppress(OSError), pipe:  # a client that has ended said why in its log
        for message in iter(messages.get, None):
            pipe.write(message)
            pipe.flush()


def _flattened(value: Any, separator: str, into_lists: bool, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) or (into_lists and isinstance(value, list)):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flattened(item, separator, into_lists, (*path, str(key)))
    else:
        yield separator.join(path), value
