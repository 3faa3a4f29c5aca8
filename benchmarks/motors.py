"""Fits random loads on an actuator, half of them under feedback, and forecasts their response to an input that is new.

    python -m benchmarks.motors 0:12 [law] [key=value...]

Only the position and the command are logged. The model is told that there is friction, or with `law` the true law
without its constants. A score is the error of its forecast over the spread of the true response.
"""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from .family import fitted, main

_ROWS, _HISTORY, _STEP, _TONES = 1200, 200, 0.12, 16
_SPRING = "- k*x - b*x_dot"
# The force, the rate of the hidden state, and the range of the constant c.
LAWS = {
    "plain": (f"c*u {_SPRING}", None, (0.8, 1.2)),
    "dead_zone": (f"g*(u - min(max(u, -c), c)) {_SPRING}", None, (0.15, 0.6)),
    "saturation": (f"g*min(max(u, -c), c) {_SPRING}", None, (0.7, 1.5)),
    "lag": (f"g*z {_SPRING}", "(u - z)/c", (0.3, 1.5)),
    "hysteresis": (f"g*u - h*z {_SPRING}", "x_dot - c*abs(x_dot)*z", (0.7, 3.0)),
    "coil": (f"g*z {_SPRING}", "(u - z - h*x_dot)/c", (0.05, 0.5)),
}


def response(seed: int) -> tuple[str, np.ndarray, np.ndarray]:
    """The kind of rig, and the command and the true position at each sample."""
    rng, name, fed_back = np.random.default_rng(seed), [*LAWS][seed % len(LAWS)], seed // len(LAWS) % 2
    force, rate, sizes = LAWS[name]
    names = dict(zip("kbgh", np.exp(rng.uniform(-0.4, 0.4, 4)) * [1, 0.3, 1, 0.8])) | {"c": rng.uniform(*sizes)}
    code = compile(f"x_dot, {force}, {rate or 0}", "law", "eval")
    tones, phases = np.exp(rng.uniform(-1.5, 1.1, _TONES)), rng.uniform(0, 2 * np.pi, _TONES)

    def command(t: float, x: float, x_dot: float) -> float:
        return np.cos(tones * t + phases).sum() * (2 / _TONES) ** 0.5 - fed_back * 0.4 * (x + x_dot)

    def rates(state: np.ndarray, t: float) -> tuple[float, ...]:
        return eval(code, names | dict(zip(("x", "x_dot", "z"), state), u=command(t, *state[:2])))

    t = _STEP * np.arange(2 * _ROWS)
    path = odeint(rates, np.zeros(3), t, rtol=1e-8, atol=1e-10)
    return name, np.array([command(*own) for own in zip(t, *path.T[:2])]), path[:, 0]


def scored(seed: int, keys: list[str]) -> tuple[float, str]:
    (name, u, clean), rng = response(seed), np.random.default_rng([seed, 1])
    second, unit, volt = 10 ** rng.uniform(-3, 3, 3)
    x = clean + 0.01 * clean.std() * rng.normal(size=len(u))
    table = pd.DataFrame({"t": second * np.arange(len(u)), "u": volt * u, "x": unit * x})
    force, rate, _ = LAWS[name]
    told = (
        [f"law.force.x={force}", *[f"law.rate.z={rate}"] * bool(rate)]
        if "law" in keys
        else ["structure=port_hamiltonian"]
    )
    words = ["data.time=t", "data.q=[x]", "data.u=[u]", *told, *(key for key in keys if key != "law")]
    with fitted(words, table[:_ROWS]) as (model, facts):
        forecast = model.forecast(table[_ROWS:][:_HISTORY], table[_ROWS + _HISTORY :][["t", "u"]])
    error = np.sqrt(np.mean((forecast.x.to_numpy() / unit - clean[_ROWS + _HISTORY :]) ** 2)) / clean.std()
    return error, f"{name}{' under feedback' * (seed // len(LAWS) % 2)}: {facts}"


if __name__ == "__main__":
    main(scored)
