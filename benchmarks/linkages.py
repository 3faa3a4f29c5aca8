"""Fits random linkages on a motor, and forecasts their response to an input that is new.

    python -m benchmarks.linkages 0:12 [law] [key=value...]

Encoders log both angles, and the command is held between samples. Half of the rigs also feel a weak force that nobody
logs. The model is told that it is a linkage with friction, or with `law` the true law without its constants. A score
is the error of its forecasts over the spread of the true response.
"""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from .family import fitted, main

_ROWS, _HISTORY, _AHEAD, _TESTS, _STEP = 400, 30, 100, 3, 0.15
_SLIP, _COUNTS = 0.002, 2048  # a speed below which dry friction is rounded; an encoder's steps in a turn
# The mass matrix's three entries and the potential, of the angles a and b.
LAWS = {
    "rotary pendulum": ("j + n*sin(b)**2", "c*cos(b)", "n", "-w*cos(b)"),
    "arm with two links": ("j", "c*cos(a - b)", "n", "-k*cos(a) - w*cos(b)"),
    "arm that lies flat": ("j + 2*c*cos(b)", "n + c*cos(b)", "n", "-w*cos(b)"),
}


def response(seed: int, rng: np.random.Generator, rows: int, size: float) -> pd.DataFrame:
    """The command and the true angles at each sample, from rest."""
    rig, name = np.random.default_rng(seed), [*LAWS][seed % len(LAWS)]
    names = dict(zip("jnckw", np.exp(rig.uniform(-0.2, 0.2, 5)) * [3, 1, 0.6, 2.5, 1])) | vars(np)
    code = compile(", ".join(LAWS[name]), "law", "eval")
    gain, viscous = rig.uniform(1.5, 3), np.array([rig.uniform(1, 3), rig.uniform(0.05, 0.2)])
    dry, shaken = rig.uniform([0.1, 0.01], [0.3, 0.05]) * (seed // 3 % 2), 0.02 * (seed // 6 % 2)

    def entries(q: np.ndarray) -> np.ndarray:
        return np.array(eval(code, names | {"a": q[0], "b": q[1]}))

    def rates(state: np.ndarray, t: float, push: np.ndarray) -> np.ndarray:
        q, v, symmetric = state[:2], state[2:], [[0, 1], [1, 2]]
        slopes = np.array([entries(q + 1e-20j * axis).imag / 1e-20 for axis in np.eye(2)])
        changes = slopes[:, symmetric]
        force = push - slopes[:, 3] - v @ (changes @ v) + changes @ v @ v / 2 - viscous * v - dry * np.tanh(v / _SLIP)
        return np.append(v, np.linalg.solve(entries(q)[symmetric], force))

    lengths = rng.integers(10, 40, rows)
    u, path = size * np.repeat(rng.uniform(-0.7, 1.3, rows), lengths)[:rows], [np.zeros(4)]
    for command in u[:-1]:
        push = np.array([gain * command, 0]) + shaken * rng.normal(size=2)
        path.append(odeint(rates, path[-1], [0, _STEP], (push,), rtol=1e-7, atol=1e-9)[-1])
    return pd.DataFrame({"t": _STEP * np.arange(rows), "u": u, "a": np.array(path)[:, 0], "b": np.array(path)[:, 1]})


def _law(name: str) -> list[str]:
    first, mixed, second, potential = (part.replace("j", "1") for part in LAWS[name])
    return [
        f"law.kinetic=({first})*a_dot**2/2 + ({mixed})*a_dot*b_dot + ({second})*b_dot**2/2",
        f"law.potential={potential}",
        "law.force.a=g*u - viscous_a*a_dot - dry_a*sign(a_dot)",
        "law.force.b=-viscous_b*b_dot - dry_b*sign(b_dot)",
    ]


def scored(seed: int, keys: list[str]) -> tuple[float, str]:
    rng, name = np.random.default_rng([seed, 1]), [*LAWS][seed % len(LAWS)]
    second, volt = 10 ** rng.uniform(-2, 2, 2)

    def logged(true: pd.DataFrame) -> pd.DataFrame:
        counted = {angle: np.round(true[angle] / (2 * np.pi) * _COUNTS) * 2 * np.pi / _COUNTS for angle in "ab"}
        return true.assign(t=second * true.t, u=volt * true.u, **counted)

    table = pd.concat(logged(response(seed, rng, _ROWS, size)).assign(run=size) for size in (1.0, 0.8))
    told = _law(name) if "law" in keys else ["structure=port_hamiltonian", "energy=mechanical", "coords=angle"]
    words = ["data.time=t", "data.run=run", "data.q=[a,b]", "data.u=[u]", *told, *(key for key in keys if key != "law")]
    misses, motions = [], []
    with fitted(words, table) as (model, facts):
        for _ in range(_TESTS):
            true = response(seed, rng, 2 * _HISTORY + _AHEAD, 0.7)[_HISTORY:]
            forecast = model.forecast(logged(true)[:_HISTORY], logged(true)[_HISTORY:][["t", "u"]])
            future = true[["a", "b"]].to_numpy()[_HISTORY:]
            misses.append(forecast[["a", "b"]].to_numpy() - future)
            motions.append(future - future.mean(axis=0))
    error = np.sqrt(np.mean(np.mean(np.square(misses), axis=(0, 1)) / np.mean(np.square(motions), axis=(0, 1))))
    return error, f"{name}{', dry friction' * (seed // 3 % 2)}{', shaken' * (seed // 6 % 2)}: {facts}"


if __name__ == "__main__":
    main(scored)
