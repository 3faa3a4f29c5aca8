"""Sends a run's configuration, curves, metrics and figures to Weights & Biases.

The client lives in a process of its own (`wandb_client`). So no error, prompt or hang of it can reach the
training, and a W&B run that the caller has open is left alone. The exception is a sweep's run that the caller
has open: the sweep reads its metric from that very run, so everything goes there.
"""

import contextlib
import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from structdyn.core.config.options import plain
from structdyn.core.config.schema import Wandb
from structdyn.errors import warn
from structdyn.fit.state import SeedState
from structdyn.running import wandb_client
from structdyn.running.wandb_process import ClientProcess

METRIC = "validation_loss"
# Seconds that the client gets to send what is left.
_WAIT_WHEN_FINISHED = 120.0
_WAIT_WHEN_STOPPED = 10.0


class _CallersRun:
    """Takes the client's place. The caller opened the run, and closes it; wandb itself stops the caller."""

    def __init__(self, run: Any, config: dict[str, Any]) -> None:
        self._run = run
        run.config.setdefaults(config)
        wandb_client.define_axes(run)

    def send(self, kind: str, **content: Any) -> None:
        if kind != "stopped":
            wandb_client.record(sys.modules["wandb"], self._run, {"kind": kind, **content})

    def told_to_stop(self) -> bool:
        return False

    def close(self, seconds: float) -> None:
        pass


class Tracker:
    def __init__(self, settings: Wandb, config: dict[str, Any], run: Path) -> None:
        self._settings, self._config, self._run = settings, config, run.absolute()
        self._client: ClientProcess | _CallersRun | None = None
        self._rows_sent: dict[int, int] = {}
        self._metric_epoch = -math.inf
        self._finished = self._told_to_stop = False

    def __enter__(self) -> "Tracker":
        mode = self._settings.mode
        if mode != "disabled" and (mode or in_sweep()):
            with self._harmless():
                config = dict(_flattened(plain(self._config), ".", into_lists=False))
                theirs = _open_sweep_run()
                self._client = (
                    _CallersRun(theirs, config) if theirs else ClientProcess(plain(self._settings), config, self._run)
                )
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        if (client := self._client) is not None:
            with self._harmless():
                if self._told_to_stop or (in_sweep() and (kind is KeyboardInterrupt or _is_agents_stop(error))):
                    client.send("stopped")
                client.close(_WAIT_WHEN_FINISHED if self._finished else _WAIT_WHEN_STOPPED)

    def log(self, states: list[SeedState]) -> None:
        """Sends the rows of each seed's curve that are new. After a resume, that is all of them.

        Raises KeyboardInterrupt if W&B has asked the run to stop, as wandb does in a process that it shares.
        """
        if self._client is None:
            return
        with self._harmless():
            for row in self._new_rows(states):
                self._client.send("log", row=row)
            self._told_to_stop = self._client.told_to_stop()
        if self._told_to_stop and not all(state.done for state in states):
            print("W&B asked this run to stop.", file=sys.stderr)
            raise KeyboardInterrupt

    def finish(self, metrics: dict[str, Any], figures: list[Path]) -> None:
        if self._client is None:
            return
        with self._harmless():
            flat = dict(_flattened(plain(metrics), "/", into_lists=True))
            # A Bayesian sweep takes a metric's least value ever, and the early ones are of shorter windows.
            flat |= {f"final_{METRIC}": flat[METRIC]} if METRIC in flat else {}
            self._client.send("finish", metrics=flat, figures=[str(Path(figure).absolute()) for figure in figures])
            self._finished = True

    def _new_rows(self, states: list[SeedState]) -> Iterator[dict[str, float]]:
        # Hyperband counts a metric's rows as epochs. One seed gives them, as seeds do not advance together.
        pacer = next((state for state in states if state.failure is None), None)
        for state in states:
            for epoch, training, validation in state.curve[self._rows_sent.get(state.seed, 0) :]:
                named = zip(wandb_client.CURVES, (training, validation))
                row = {f"{name}/seed_{state.seed}": float(loss) for name, loss in named if not math.isnan(loss)}
                if state is pacer and epoch > self._metric_epoch and not math.isnan(validation):
                    row[METRIC], self._metric_epoch = float(validation), epoch
                yield {"epoch": int(epoch), **row}
            self._rows_sent[state.seed] = len(state.curve)
        for epoch, _, validation in pacer.curve if pacer else ():  # one may come after its row has been sent
            if epoch > self._metric_epoch and not math.isnan(validation):
                self._metric_epoch = epoch
                yield {"epoch": int(epoch), METRIC: float(validation)}

    @contextlib.contextmanager
    def _harmless(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if _is_agents_stop(error):
                raise
            warn(f"W&B: {type(error).__name__}: {error}. The run itself is unharmed.")
            if isinstance(self._client, _CallersRun):  # or each round would warn again
                self._client = None


def in_sweep() -> bool:
    return bool(os.getenv("WANDB_SWEEP_ID"))


def _open_sweep_run() -> Any:
    run = getattr(sys.modules.get("wandb"), "run", None)
    return run if run is not None and in_sweep() and run.sweep_id == os.environ["WANDB_SWEEP_ID"] else None


def _is_agents_stop(error: BaseException | None) -> bool:
    """`wandb.agent(function=...)` stops a trial by raising a bare Exception in its thread, at any line, once."""
    return type(error) is Exception and not error.args


def _flattened(value: Any, separator: str, into_lists: bool, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) or (into_lists and isinstance(value, list)):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flattened(item, separator, into_lists, (*path, str(key)))
    else:
        yield separator.join(path), value
