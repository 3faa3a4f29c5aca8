"""The process that talks to Weights & Biases, and the only place that imports wandb.

It reads JSON lines from `tracking.Tracker`: one `start`, any number of `log`, and then `finish` or `stopped`
unless the run failed. It answers with marked lines in its output.
"""

import json
import os
import queue
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

CURVES = ("training_loss", "validation_loss")
PROBLEM, PLACE, STOP = "structdyn problem: ", "structdyn place: ", "structdyn stop: "
_SECONDS_ALONE = 180.0  # how long it may go on after its input has ended


def main() -> int:
    # When the server wants a run stopped, wandb sends SIGINT to its own process. It is meant for the training.
    signal.signal(signal.SIGINT, lambda *_: _say(STOP, "asked"))
    messages = _messages()
    try:
        import wandb

        start = next(messages)
        run = _open(wandb, start["options"], start["config"])
        finished = False
        try:
            finished = _relay(wandb, run, messages)
        finally:
            run.finish(exit_code=0 if finished else 1)
    except Exception as error:
        _complain("logging failed", error)
        return 1
    return 0


def _messages() -> Iterator[dict[str, Any]]:
    # Moved off standard input, so that a prompt finds nothing to read and fails at once.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, lines), daemon=True).start()
    return map(json.loads, iter(lines.get, b""))


def _listen(pipe: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    for line in pipe:
        lines.put(line)
    lines.put(b"")
    time.sleep(_SECONDS_ALONE)  # if the training was killed, nobody else would end a client that hangs
    os._exit(1)


def _open(wandb: Any, options: dict[str, Any], config: dict[str, Any]) -> Any:
    if os.getenv("WANDB_SWEEP_ID"):  # the agent has chosen these
        options = options | {"project": None, "entity": None}

    def init(**changes: Any) -> Any:
        # What wandb would record of this process says nothing about the one that trains.
        settings = wandb.Settings(console="off", x_disable_stats=True, x_disable_meta=True, save_code=False)
        return wandb.init(**options | changes, config=config, settings=settings)

    try:
        run = init()
    except Exception as error:
        if options["mode"] == "offline":
            raise
        _complain("logging offline, since it could not go online", error)
        run = init(mode="offline")
    if not run.disabled:
        _say(PLACE, f"upload with `wandb sync {Path(run.dir).parent}`" if run.offline else str(run.url))
    return run


def _relay(wandb: Any, run: Any, messages: Iterator[dict[str, Any]]) -> bool:
    """Whether the run came to its end, or stopped because it was told to."""
    define_axes(run)
    for message in messages:
        record(wandb, run, message)
        if message["kind"] != "log":
            return True
    return False


def define_axes(run: Any) -> None:
    # Seeds advance at different paces, so W&B's own step is no axis for them.
    run.define_metric("epoch")
    for curve in CURVES:
        run.define_metric(f"{curve}/*", step_metric="epoch")


def record(wandb: Any, run: Any, message: dict[str, Any]) -> None:
    if message["kind"] == "log":
        run.log(message["row"])
    elif message["kind"] == "stopped":
        run.log({"stopped_early": True})
    else:
        run.log(message["metrics"])  # first, so that a bad figure cannot cost a sweep its metric
        if images := [path for path in map(Path, message["figures"]) if path.suffix == ".png"]:
            run.log({f"figures/{path.stem}": wandb.Image(str(path)) for path in images})


def _complain(what: str, error: Exception) -> None:
    traceback.print_exception(error)
    _say(PROBLEM, f"{what} ({type(error).__name__}: {error})")


def _say(mark: str, text: str) -> None:
    os.write(1, f"\n{mark}{' '.join(text.splitlines())}\n".encode(errors="replace"))
