"""Starts `wandb_client`, feeds it, and reads what it has to say."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any

from structdyn.core.helpers import start_helper
from structdyn.errors import warn
from structdyn.running import wandb_client


class ClientProcess:
    def __init__(self, options: dict[str, Any], config: dict[str, Any], run: Path) -> None:
        (run / "wandb").mkdir(exist_ok=True)
        self._output = run / "wandb" / "client.log"
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._problems_shown = 0
        # wandb takes its server from a file in the working directory, and a run folder must not choose that.
        place = Path(__file__).parent if Path.cwd().is_relative_to(run.resolve()) else None
        self._output.unlink(missing_ok=True)
        with self._output.open("xb") as output:
            self._process = start_helper(wandb_client.main, _environment(run), stdout=output, stderr=output, cwd=place)
        # A thread writes, since the pipe to a client that hangs fills up.
        threading.Thread(target=_feed, args=(self._messages, self._process.stdin), daemon=True).start()
        self.send("start", options=options | {"dir": run}, config=config)

    def send(self, kind: str, **content: Any) -> None:
        self._messages.put(json.dumps({"kind": kind, **content}, default=str).encode() + b"\n")

    def told_to_stop(self) -> bool:
        """Also passes on the client's new problems."""
        self._show_problems()
        return bool(self._said(wandb_client.STOP))

    def close(self, seconds: float) -> None:
        self._messages.put(None)
        try:
            status = self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            self._process.kill()
            self._process.wait()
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


def _environment(run: Path) -> dict[str, str]:
    """Our defaults lie under the user's variables, and wandb lays the `wandb.*` keys over both."""
    defaults = {"WANDB_PROJECT": "structdyn", "WANDB_NAME": run.name, "WANDB_ERROR_REPORTING": "false"}
    defaults |= {f"WANDB_{kind}_DIR": str(run / "wandb" / kind.lower()) for kind in ("CACHE", "DATA")}
    environment = dict(os.environ) | {name: os.getenv(name) or value for name, value in defaults.items()}
    environment.pop("WANDB_SERVICE", None)  # the caller's own service, which it may shut down at any time
    return environment | {"WANDB_DISABLE_GIT": "true"}  # git runs what a folder's .git/config tells it to


def _feed(messages: queue.SimpleQueue[bytes | None], pipe: IO[bytes]) -> None:
    with contextlib.suppress(OSError), pipe:  # a client that has ended said why in its log
        for message in iter(messages.get, None):
            pipe.write(message)
            pipe.flush()
