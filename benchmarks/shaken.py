"""Judges constants, hidden paths and alarms on rigs that a random force shakes.

    python -m benchmarks.shaken 0:20
    python -m benchmarks.shaken 1000000:1000100 --jobs 2

One or two bodies, of which the second is hidden, with or without a cubic spring, a logged input and a release. The
oracle is a textbook extended Kalman filter and smoother that knows the constants, the forces' strengths and the noise.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from .family import fitted, scored_seeds

_ROWS, _PIECES = 3000, 4  # the force is constant over each piece of a row
_SETTLING = 100  # rows, that a live estimate is not scored on


@dataclass(frozen=True)
class Rig:
    stiffness: np.ndarray  # [bodies, bodies]
    damping: np.ndarray
    cubic: float
    gain: float
    strengths: np.ndarray  # of the white force on each body
    step: float
    noise: float
    release: float

    def slopes(self, x: np.ndarray) -> np.ndarray:
        n = len(self.damping)
        matrix = np.block([[np.zeros((n, n)), np.eye(n)], [-self.stiffness, -np.diag(self.damping)]])
        matrix[n, 0] -= 3 * self.cubic * x[0] ** 2
        return matrix

    def rates(self, x: np.ndarray, t: float, force: np.ndarray | float) -> np.ndarray:
        n = len(self.damping)
        push = force - self.stiffness @ x[:n] - self.damping * x[n:]
        push[0] += self.gain * self.input(t) - self.cubic * x[0] ** 3
        return np.concatenate([x[n:], push])

    def input(self, t: np.ndarray | float) -> np.ndarray | float:
        return np.sin(1.3 * t) + np.sin(2.9 * t + 1) + np.sin(4.7 * t + 2)

    def moved(self, x: np.ndarray, t: float, h: float, force: np.ndarray | float = 0.0) -> np.ndarray:
        a = self.rates(x, t, force)
        b = self.rates(x + h / 2 * a, t + h / 2, force)
        c = self.rates(x + h / 2 * b, t + h / 2, force)
        return x + h / 6 * (a + 2 * b + 2 * c + self.rates(x + h * c, t + h, force))

    def record(self, rng: Generator, rows: int = _ROWS) -> tuple[pd.DataFrame, np.ndarray]:
        """The table, and the true states."""
        n, h = len(self.damping), self.step / _PIECES
        states, x = np.zeros((rows, 2 * n)), np.append(np.full(n, self.release + 0.5), np.zeros(n))
        for row, forces in enumerate(rng.normal(size=(rows, _PIECES, n)) * self.strengths / h**0.5):
            states[row] = x
            for piece, force in enumerate(forces):
                x = self.moved(x, row * self.step + piece * h, h, force)
        t = self.step * np.arange(rows)
        table = pd.DataFrame({"t": t, "x": states[:, 0] + rng.normal(0, self.noise, rows)})
        return table.assign(u=self.input(t)) if self.gain else table, states

    def oracle(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The live and the smoothed states, the latter after Rauch, Tung and Striebel."""
        size, h = 2 * len(self.damping), self.step
        x, covariance, kept = np.zeros(size), 100 * (1 + self.release**2) * np.eye(size), []
        force = np.diag(np.append(0 * self.strengths, self.strengths**2))
        for t, reading in zip(table.t, table.x):
            gain = covariance[0] / (covariance[0, 0] + self.noise**2)
            x, covariance = x + gain * (reading - x[0]), covariance - np.outer(gain, covariance[0])
            later = self.moved(x, t, h)
            a = self.slopes((x + later) / 2) * h / 2
            half = np.eye(size) + a + a @ a / 2 + a @ a @ a / 6
            whole = half @ half
            grown = whole @ covariance @ whole.T + h / 6 * (force + 4 * half @ force @ half.T + whole @ force @ whole.T)
            kept.append((x, later, covariance @ whole.T @ np.linalg.inv(grown)))
            x, covariance = later, grown
        smoothed = [kept[-1][0]]
        for x, later, back in kept[-2::-1]:
            smoothed.append(x + back @ (smoothed[-1] - later))
        return np.array([own[0] for own in kept]), np.array(smoothed[::-1])


def draw(seed: int, rng: Generator) -> tuple[Rig, list[str], dict[str, float]]:
    """The rig, what the model is told, and the true constants. The force alone gives a motion of about one."""
    n, with_law = 1 + seed % 2, seed % 4 != 0
    springs, coupling = rng.uniform(6, 20, n), rng.uniform(3, 6) * (n - 1)
    stiffness = np.diag(springs) + coupling * (2 * np.eye(n) - 1)
    damping = rng.uniform(0.08, 0.4, n)
    cubic, gain = rng.uniform(0.3, 1) * (seed % 3 == 1), rng.uniform(2, 6) * (seed % 5 == 2)
    release = rng.uniform(5, 15) * (seed % 3 == 2)
    strengths = np.sqrt(2 * damping * springs) * rng.uniform(0.6, 1.2, n)
    rig = Rig(stiffness, damping, cubic, gain, strengths, rng.uniform(0.04, 0.08), rng.uniform(0.02, 0.1), release)
    words = ["data.time=t", "data.q=[x,null]" if n > 1 else "data.q=[x]", *["data.u=[u]"] * bool(gain)]
    if not with_law:
        return rig, [*words, "structure=port_hamiltonian"], {"stiffness": springs[0], "damping": damping[0]}
    truth = {name: own for name, own in zip("kcbg", (springs[-1], damping[0], cubic, gain)) if own}
    force = "-c*x_dot" + " - b*x**3" * bool(cubic) + " + g*u" * bool(gain)
    if n == 1:
        return rig, [*words, f"law.force.x=-k*x {force}"], truth
    words += ["data.masses=[1,1]", f"law.potential={springs[0]}*x**2/2 + {coupling}*(x - q1)**2/2 + k*q1**2/2"]
    return rig, [*words, f"law.force.x={force}", "law.force.q1=-c1*q1_dot"], truth | {"c1": damping[1]}


def scored(seed: int) -> dict:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([23, seed])
    rig, words, truth = draw(seed, rng)
    (training, _), (table, states) = rig.record(rng), rig.record(rng)
    with fitted(words, training) as (model, facts):
        constants, modes, metrics = model.constants, model.modes, model.metrics
        follower, hidden = model.follower(), metrics["data"]["channels"][1]
        found = pd.DataFrame(map(follower.update, table.to_dict("records"))), model.estimate(table)
    poles = np.linalg.eigvals(rig.slopes(np.zeros(1)))
    poles = np.array(sorted(poles[poles.imag > 0], key=abs))
    score = {"misses": [(constants.value[name] - own) / constants.error[name] for name, own in truth.items()]}
    score["modes"] = [np.inf]
    if len(modes) == len(poles):
        score["modes"] = [*(modes.frequency - abs(poles)) / modes.frequency_error]
        score["modes"] += [*(modes.damping + poles.real / abs(poles)) / modes.damping_error]
    true = states[_SETTLING:, 1]
    for name, own, best in zip(("live", "smoothed"), found, rig.oracle(table)):
        own = own[_SETTLING:]
        score[name] = np.linalg.norm(own[hidden] - true) / np.linalg.norm(best[_SETTLING:, 1] - true)
        score[f"{name} held"] = np.mean((own[f"{hidden}_low"] < true) & (true < own[f"{hidden}_high"]))
    raised = found[0].alarm[found[0].alarm != ""]
    score["alarms"] = raised[np.diff(raised.index, prepend=-2) > 1].to_dict()
    return score | {"kept": "disturbance" in metrics, "facts": facts, "terms": len(metrics["terms"])}


def main() -> None:
    scores = []
    for seed, own in scored_seeds(scored, __doc__):
        misses = " ".join(f"{miss:+.1f}" for miss in own["misses"])
        paths = " ".join(f"{name} {own[name]:.2f} ({own[f'{name} held']:.0%})" for name in ("live", "smoothed"))
        print(f"{seed} {misses:25} {paths}, alarms {own['alarms']}, force {own['kept']}, {own['facts']}", flush=True)
        scores.append(own)
    table = pd.DataFrame(scores)
    print(f"the force was kept in {table.kept.sum()} of {len(table)}")
    for name, column in (("constants", "misses"), ("frequencies and damping ratios", "modes")):
        print(f"{name} within two errors: {np.mean(np.abs(np.concatenate(table[column])) < 2):.1%}")
    for name in ("live", "smoothed"):
        ratios = f"median {table[name].median():.2f}, worst {table[name].max():.2f}"
        print(f"{name}: error over the oracle's: {ratios}; the interval holds {table[f'{name} held'].mean():.1%}")
    print(f"false alarms: {table.alarms.map(len).sum()} in {_ROWS * len(table):,} rows")


if __name__ == "__main__":
    main()
