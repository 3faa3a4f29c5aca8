"""Shows training: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from types import TracebackType

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from structdyn.fit.state import SeedState, Trainer

_SECONDS_BETWEEN_LINES = 5.0


class TrainingProgress:
    def __init__(self, trainer: Trainer) -> None:
        self._trainer, self._epochs, self._began = trainer, trainer.task.plan.settings.train.epochs, time.monotonic()
        self._first: tuple[float, float] | None = None
        self._printed = -np.inf
        self._bar = None
        if sys.stderr.isatty():
            columns = (TextColumn("training"), BarColumn(20), TextColumn("{task.description}"))
            self._bar = Progress(*columns, console=Console(stderr=True))
            self._task = self._bar.add_task("compiling", total=1.0)

    def __enter__(self) -> "TrainingProgress":
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, states: list[SeedState]) -> None:
        now, share = time.monotonic(), self._share(states)
        self._first = self._first or (now, share)  # the first round is mostly compilation
        text = f"epoch {max(state.epoch for state in states)}/{self._epochs}"
        if losses := [state.curve[-1][1] for state in states if state.curve]:
            text += f"  loss {np.median(losses):.2e}"
        if np.isfinite(best := min((row[2] for s in states for row in s.curve if row[2] >= 0), default=np.inf)):
            text += f"  best validation {best:.2e}"
        for state in [state for state in states if not state.done][:1]:
            text += f"  {self._trainer.activity(state)}"
        if share == 1:
            text += f"  done in {_clock(now - self._began)}"
        elif share > self._first[1]:
            left, task = (now - self._first[0]) / (share - self._first[1]) * (1 - share), self._trainer.task
            left = min(left, max(0.0, task.began + (task.plan.settings.train.seconds or np.inf) - now))
            text += f"  at most {_clock(left)} left"
        if self._bar:
            self._bar.update(self._task, completed=share, description=text)
        elif share == 1 or now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._printed = now
            print(f"training: {text}", file=sys.stderr, flush=True)

    def _share(self, states: list[SeedState]) -> float:
        return float(np.mean([1.0 if state.done else state.epoch / self._epochs for state in states]))


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
