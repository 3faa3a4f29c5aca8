"""`structdyn predict` and `structdyn estimate`."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from structdyn.errors import InputError
from structdyn.io.measured import ForecastInputs
from structdyn.io.tables import write_csv
from structdyn.running.model import load
from structdyn.store.outputs import with_backup

_MOST_ROWS = 5_000_000


def predict(arguments: Namespace) -> None:
    if arguments.at and arguments.step is not None:
        raise InputError("--step goes with --until. With --at, the file gives the times.")
    model = load(arguments.run)
    given = model._read(arguments.history, arguments.at)
    if not arguments.at:
        if inputs := given.history.columns.inputs:
            raise InputError(f"This model needs the inputs {', '.join(inputs)}. Give them with --at FILE.")
        given = _until(given, arguments.until, model.config["data"]["dt"] if arguments.step is None else arguments.step)
    table = model._forecast(given, arguments.level, arguments.noise)
    if arguments.out:
        _write(table, arguments.out)
    if arguments.plot:
        from structdyn.report.forecast_plot import save_figure

        with with_backup(arguments.plot):
            save_figure(model.plot(arguments.history, table), arguments.plot)
        print(f"Drew the forecast in {arguments.plot}")


def estimate(arguments: Namespace) -> None:
    _write(load(arguments.run).estimate(arguments.history, arguments.level), arguments.out)


def _write(table: pd.DataFrame, path: str) -> None:
    with with_backup(path):
        write_csv(table, path)
    print(f"Wrote {len(table)} rows to {path}")


def _until(given: ForecastInputs, until: float, step: float | None) -> ForecastInputs:
    if step is None or not 0 < step < np.inf:
        raise InputError("--until needs --step DT, a positive time between rows.")
    end = given.history.t[-1]
    count = (until - end) / step + 1e-6
    if not 1 <= count <= _MOST_ROWS:
        raise InputError(
            f"The history ends at {end:g}, so --until {until:g} --step {step:g} gives {max(count, 0):.0f} rows. "
            f"Choose them to give 1 to {_MOST_ROWS:,}."
        )
    times = end + step * np.arange(1, int(count) + 1)
    times = times.round(9 - int(np.log10(step)))  # 0.3, not 0.30000000000000004
    return replace(given, times=times, labels=times, inputs=np.zeros((len(times), 0)))
