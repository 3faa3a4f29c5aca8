"""jax-sysid on a driven process with no law. It runs in an environment of its own, and prints JSON.

    python benchmarks/peer_process.py CASE STATES --tune
    python benchmarks/peer_process.py CASE STATES [--penalty 1e-4] [--width 10]

The case has the columns `u` and `y`. The model is linear, with a shallow network added to its update and to its output.
`--tune` scores each setting on the last fifth of every training run. Without it, one setting is fitted on all the
training data, timed, and scored on the test.
"""

import argparse
import itertools
import json
import time
from pathlib import Path

BEGAN = time.perf_counter()  # imports count, as they do for structdyn

import jax  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import protocols  # noqa: E402
from jax_sysid.models import Model  # noqa: E402

jax.config.update("jax_enable_x64", True)
STARTS = 4  # as many as structdyn has seeds; the best on the training data is kept
PENALTIES, WIDTHS = (1e-3, 1e-4, 1e-6), (5, 10)


def untrained(seed: int, states: int, width: int) -> Model:
    def layer(x: jax.Array, u: jax.Array, params: list) -> jax.Array:
        by_state, by_input, offset, into, through, bias, out = params
        return by_state @ x + by_input @ u + offset + out @ jax.nn.tanh(into @ x + through @ u + bias)

    def first(outputs: int, by_state: np.ndarray) -> list[np.ndarray]:
        shapes = [(outputs, 1), (outputs,), (width, states), (width, 1), (width,), (outputs, width)]
        return [by_state, *(size * rng.normal(size=own) for size, own in zip((0.1, 0, 0.5, 0.1, 0.5, 0.05), shapes))]

    rng = np.random.default_rng(seed)
    update, output = (jax.jit(lambda x, u, params, own=own: layer(x, u, params[own])) for own in np.s_[:7, 7:])
    model = Model(states, 1, 1, state_fcn=update, output_fcn=output)
    model.init(params=[*first(states, 0.5 * np.eye(states)), *first(1, 0.5 * rng.normal(size=(1, states)))])
    return model


def fit(runs: list[pd.DataFrame], states: int, penalty: float, width: int) -> protocols.Forecast:
    mean, spread = pd.concat(runs)[["u", "y"]].mean(), pd.concat(runs)[["u", "y"]].std()

    def scaled(table: pd.DataFrame, column: str) -> np.ndarray:
        return (table[[column]].to_numpy() - mean[column]) / spread[column]

    ys, us, fits = [scaled(run, "y") for run in runs], [scaled(run, "u") for run in runs], []
    for seed in range(STARTS):
        model = untrained(seed, states, width)
        model.loss(rho_x0=penalty, rho_th=penalty)
        model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
        model.fit(*((ys, us) if len(runs) > 1 else (ys[0], us[0])))
        starts = model.x0 if len(runs) > 1 else [model.x0]
        squares = sum(np.sum((model.predict(x0, u)[0] - y) ** 2) for x0, u, y in zip(starts, us, ys))
        fits.append((np.nan_to_num(squares, nan=np.inf), model))
    model = min(fits, key=lambda fit: fit[0])[1]

    def forecast(history: pd.DataFrame, at: pd.DataFrame) -> pd.DataFrame:
        x0 = model.learn_x0(scaled(history, "u"), scaled(history, "y"), verbosity=False, LBFGS_refinement=True)
        outputs = model.predict(x0, np.vstack([scaled(history, "u"), scaled(at, "u")]))[0][len(history) :]
        return pd.DataFrame(mean.y + spread.y * np.asarray(outputs), columns=["y"])

    return forecast


def tune(runs: list[pd.DataFrame], states: int) -> dict:
    heads, tried = [run[: int(0.8 * len(run))] for run in runs], []
    for penalty, width in itertools.product(PENALTIES, WIDTHS):
        forecast = fit(heads, states, penalty, width)
        tails = [run[len(head) :] for head, run in zip(heads, runs)]
        misses = [forecast(head, tail).y.to_numpy() - tail.y.to_numpy() for head, tail in zip(heads, tails)]
        error = float(np.nan_to_num(np.sqrt(np.mean(np.concatenate(misses) ** 2)), nan=np.inf))
        tried.append({"penalty": penalty, "width": width, "validation RMSE": error})
    return {"chosen": min(tried, key=lambda row: row["validation RMSE"]), "tried": tried}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("states", type=int)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--penalty", type=float, default=1e-4)
    parser.add_argument("--width", type=int, default=10)
    given = parser.parse_args()
    protocol = protocols.case(given.case)
    runs = [run for _, run in protocol.training.groupby("run")] if "run" in protocol.training else [protocol.training]
    if given.tune:
        result = tune(runs, given.states)
    else:
        forecast = fit(runs, given.states, given.penalty, given.width)
        result = {"seconds": time.perf_counter() - BEGAN, **protocol.score(forecast)}
    print("\n" + json.dumps(result))


if __name__ == "__main__":
    main()
