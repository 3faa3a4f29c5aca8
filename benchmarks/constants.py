"""Judges the constants of ring-downs in which one or two small things are wrong, with and without their law.

    python -m benchmarks.constants 0:40
    python -m benchmarks.constants 1000000:1000120 --jobs 2

Seeds from 1,000,000 on are for published figures. A constant is silently wrong if it lies over four of its errors from
the truth, and the run raised no doubt.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.integrate import solve_ivp

from .family import fitted, scored_seeds

FAULTS = ("drifting_zero", "drifting_spring", "dropped_frame", "knock", "uneven_noise", "coarse", "smoothed", "trials")
KINDS = (*((fault,) for fault in FAULTS), (), (), ("twin_carts",))
# The cure that each fault should get.
CURES = dict(zip(FAULTS, ("drift", "drifting_constants", "slips", "knocks", "uneven_noise", "", "", "differences")))
_FUTURE = 0.5  # of a recording


@dataclass(frozen=True)
class Rig:
    table: pd.DataFrame
    history: pd.DataFrame
    future: pd.DataFrame  # what a sensor without noise would show
    words: list[str]
    truth: dict[str, float]


@dataclass(frozen=True)
class Score:
    faults: tuple[str, ...]
    misses: dict[str, float]  # of the constants, in their errors
    nrmse: float
    doubted: bool
    terms: list[str]
    cures: list[str]
    facts: str

    @property
    def silently_wrong(self) -> bool:
        return not self.doubted and any(abs(miss) > 4 for miss in self.misses.values())


def followed(rates: Callable, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    return solve_ivp(rates, t[[0, -1]], start, "DOP853", t, rtol=1e-10, atol=1e-12).y.T


def ring_down(rng: Generator, faults: tuple[str, ...], with_law: bool) -> Rig:
    second, metre = 10 ** rng.uniform(-1, 1, 2)
    frequency, swings = rng.uniform(3, 8) / second, rng.uniform(18, 30)
    duration, rows = swings * 2 * np.pi / frequency, int(swings * rng.uniform(22, 40))
    damping, noise, step = rng.uniform(2.2, 3.6) / duration, rng.uniform(0.003, 0.008) * metre, duration / rows
    count = 3 if "trials" in faults else 2 if "uneven_noise" in faults else 1
    dampings = damping * (rng.permutation([0.7, 1.0, 1.3]) if "trials" in faults else np.ones(count))
    noises = noise * rng.permutation([rng.uniform(8, 30) if "uneven_noise" in faults else 1, 1, 1][:count])
    warming, creep = (rng.choice([-1, 1]) * rng.uniform(*span) for span in ((0.008, 0.03), (0.02, 0.08)))
    warming, creep = warming * ("drifting_spring" in faults), metre * creep * ("drifting_zero" in faults)
    takes = []
    for run in range(count):

        def rates(t: float, x: np.ndarray, damping: float = dampings[run]) -> list[float]:
            return [x[1], -(frequency**2) * (1 + warming * (t / duration - 0.5)) * x[0] - damping * x[1]]

        t, phase = step * np.arange(int(rows * (1 + _FUTURE)) + 1), rng.uniform(0, 2 * np.pi)
        path = followed(rates, metre * rng.uniform(0.8, 1.2) * np.array([np.cos(phase), frequency * np.sin(phase)]), t)
        if "knock" in faults and run == count - 1:
            row, kick = int(rows * rng.uniform(0.1, 0.9)), rng.choice([-1, 1]) * rng.uniform(0.02, 0.15)
            path[row:] = followed(rates, path[row] + [0, kick * metre * frequency], t[row:])
        clean = path[:, 0] + creep * t / duration
        lost = int(rows * rng.uniform(0.1, 0.9)) if "dropped_frame" in faults and run == 0 else len(t) - 1
        clean = np.delete(clean, lost)
        readings = clean + noises[run] * rng.normal(size=len(clean))
        if "coarse" in faults:
            readings = np.round((clean if count == 1 else readings) / metre * 15) * metre / 15
        take = pd.DataFrame({"t": t[:-1], "x": readings, "clean": clean, "run": run})
        if "smoothed" in faults:
            take[["x", "clean"]] = take[["x", "clean"]].rolling(5, center=True).mean()
        takes.append(take.dropna())
    names = ("k", "b") if with_law else ("stiffness", "damping")
    truth = {names[0]: frequency**2} | (
        {f"{names[1]}[{run}]": own for run, own in enumerate(dampings)} if "trials" in faults else {names[1]: damping}
    )
    words = ["data.run=run", "data.q=[x]", "law.force.x=-k*x - b*x_dot" if with_law else "structure=port_hamiltonian"]
    return split(takes, int(np.argmin(noises)), duration, words, truth)


def twin_carts(rng: Generator) -> Rig:
    """The second cart is hidden. With the two carts' own frequencies and dampings swapped, the first moves alike."""
    masses, coupling = rng.uniform(0.2, 0.5, 2), rng.uniform(3, 6)
    springs, dampers = rng.uniform(6, 14, 2), rng.uniform(0.03, 0.07, 2)

    def rates(t: float, x: np.ndarray) -> np.ndarray:
        return np.append(x[2:], (-springs * x[:2] - coupling * (x[:2] - x[1::-1]) - dampers * x[2:]) / masses)

    t = 0.02 * np.arange(1500)
    clean = followed(rates, np.append(rng.normal(0, 0.05, 2), [0, 0]), t)[:, 0]
    take = pd.DataFrame({"t": t, "x": clean + 0.01 * clean.std() * rng.normal(size=len(t)), "clean": clean, "run": 0})
    words = ["data.q=[x,null]", f"data.masses=[{masses[0]},{masses[1]}]", f"law.known.kc={coupling}"]
    words += [
        "law.potential=k1*x**2/2 + kc*(x-q1)**2/2 + k2*q1**2/2",
        "law.force.x=-c1*x_dot",
        "law.force.q1=-c2*q1_dot",
    ]
    return split([take], 0, 20.0, words, dict(zip(("k1", "k2", "c1", "c2"), (*springs, *dampers))))


def split(takes: list[pd.DataFrame], forecast: int, end: float, words: list[str], truth: dict[str, float]) -> Rig:
    pasts = [take.loc[take.t < end, ["t", "x", "run"]] for take in takes]
    future = takes[forecast][takes[forecast].t >= end]
    return Rig(pd.concat(pasts), pasts[forecast], future, ["data.time=t", *words], truth)


def draw(seed: int) -> tuple[tuple[str, ...], Rig]:
    """Every third rig has two faults."""
    rng = np.random.default_rng([22, seed])
    faults = tuple(rng.choice(FAULTS, 2, replace=False).tolist()) if seed % 3 == 2 else KINDS[seed % len(KINDS)]
    return faults, twin_carts(rng) if "twin_carts" in faults else ring_down(rng, faults, with_law=seed % 2 == 1)


def scored(seed: int) -> Score:
    warnings.simplefilter("ignore")
    faults, rig = draw(seed)
    with fitted(rig.words, rig.table) as (model, facts):
        forecast, constants, metrics = model.forecast(rig.history, rig.future[["t"]]), model.constants, model.metrics
    nrmse = np.sqrt(np.mean((forecast.x.to_numpy() - rig.future.clean.to_numpy()) ** 2)) / rig.future.clean.std()
    rows = {name: constants.loc[name if name in constants.index else name.partition("[")[0]] for name in rig.truth}
    misses = {name: (own.value - rig.truth[name]) / own.error for name, own in rows.items()}
    facts = f"{facts}; {'; '.join(doubt[:60] for doubt in metrics['doubts'])}"
    return Score(faults, misses, nrmse, bool(metrics["doubts"]), metrics["terms"], list(metrics["cures"]), facts)


def summary(scores: list[Score]) -> str:
    misses = np.abs([miss for score in scores for miss in score.misses.values()])
    clean = [score for score in scores if not score.faults]
    errors = [score.nrmse for score in scores if score.faults]
    wanted = [CURES[fault] in score.cures for score in scores for fault in score.faults if CURES.get(fault)]
    lines = {
        "runs with a constant that is silently wrong": [score.silently_wrong for score in scores],
        "runs that keep an absent term, with no doubt": [bool(score.terms) and not score.doubted for score in scores],
        "constants within two errors": misses < 2,
        "faults that got their cure": wanted,
        "clean recordings that get a cure or a doubt": [bool(score.cures) or score.doubted for score in clean],
    }
    text = "".join(f"{name}: {np.sum(own)} of {len(own)}\n" for name, own in lines.items())
    text += f"NRMSE with faults: median {np.median(errors or [0]):.4f}, worst {max(errors, default=0):.4f}"
    return text + f"; without: median {np.median([score.nrmse for score in clean] or [0]):.4f}"


def main() -> None:
    scores = []
    for seed, score in scored_seeds(scored, __doc__):
        misses = " ".join(f"{name} {miss:+.1f}" for name, miss in score.misses.items())
        print(f"{seed} {'+'.join(score.faults) or 'plain':30} {score.nrmse:.4f} {misses} {score.cures} {score.facts}")
        scores.append(score)
    print(summary(scores))


if __name__ == "__main__":
    main()
