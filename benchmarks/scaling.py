"""The cost of one Gauss-Newton step for all seeds at the last horizon, with the network in the model. Prints JSON.

python benchmarks/scaling.py WINDOWS [OVERRIDE...]
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from structdyn.cli.process import claim_machine
from structdyn.core.config.request import single
from structdyn.engines.devices import numerics, side_by_side
from structdyn.fit.gauss_newton import GaussNewton
from structdyn.fit.problem import Effort
from structdyn.fit.shooting.shots import Point
from structdyn.running.source import open_source


def fastest(action: Callable[[], object], repeats: int = 3) -> float:
    times: list[float] = []
    while len(times) < repeats and sum(times) < 10:
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def main(count: str, *overrides: str) -> dict:
    task = open_source(single(["seeds=2", *overrides])).task
    problem = GaussNewton(task, Effort()).full
    model, top, first = problem.model, problem.schedule.top, problem.first_estimate(0)
    windows = problem.schedule.windows(top, "training")[: int(count)]
    starts = (task.time_grid.guess[windows.starts] - model.reading_center) / model.reading_scale
    estimate = replace(first, point=Point(first.point.values, starts), kept=first.kept | problem.flexible)
    estimate = replace(estimate, windows=windows, level=top, scope="training")
    objective, columns = problem.objective(estimate), problem.freedom(estimate).columns
    outcome = objective(estimate.point)

    def jacobian() -> None:
        objective.jacobian(outcome, columns)

    def rollout() -> None:
        objective(estimate.point)

    def step() -> None:
        normal = Normal(objective, objective.jacobian(outcome, columns), False)
        normal.solver(np.ones(len(columns)), 1.0, np.ones(len(columns), bool))
        rollout()

    def for_all_seeds(work: Callable[[], None]) -> float:
        return fastest(lambda: side_by_side(lambda _: work(), range(task.plan.settings.seeds)))

    jacobian()  # compiles
    seconds = {work.__name__: for_all_seeds(work) for work in (step, jacobian, rollout)}
    return {"windows": len(windows), "weights": len(columns), "residuals": int(objective.size), **seconds}


if __name__ == "__main__":
    claim_machine()
    with numerics():
        print(json.dumps(main(*sys.argv[1:])))
