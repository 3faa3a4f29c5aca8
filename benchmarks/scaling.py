"""The cost of one Gauss-Newton step for all seeds at the last horizon, with the network in the model. Prints JSON.

python benchmarks/scaling.py WINDOWS [OVERRIDE...]
"""

import functools
import itertools
import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from structdyn.cli.process import claim_machine
from structdyn.core.config.request import single
from structdyn.engines.devices import in_step, numerics
from structdyn.fit.gauss_newton import GaussNewton
from structdyn.fit.problem import Effort
from structdyn.fit.shooting.shots import Point
from structdyn.running.source import open_source


def fastest(action: Callable[[], object], repeats: int = 3) -> float:
    times: list[float] = []
    while len(times) < repeats:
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
    objective, columns = functools.partial(problem.objective, estimate), problem.freedom(estimate).columns
    left, right = np.ones((2, 4096, len(columns)))
    unseen = itertools.count(1)

    def rollout() -> None:
        """At a new point each time, since the last are remembered."""
        assert objective()(replace(estimate.point, values=estimate.point.values + 1e-12 * next(unseen))).squares

    def step() -> None:
        outcome = objective()(estimate.point)
        normal = objective().normal(outcome, columns, False)
        normal.solver(np.ones(len(columns)), 1.0, np.ones(len(columns), bool))(*normal.gradient(outcome.misfit))
        rollout()

    def product() -> None:
        left.T @ right

    def for_all_seeds(work: Callable[[], None]) -> float:
        def timed(_: int) -> float:
            work()  # lays the data out, and compiles
            return fastest(work)

        return max(in_step(timed, range(task.plan.settings.seeds)))

    seconds = {work.__name__: for_all_seeds(work) for work in (step, rollout, product)}
    size = {"windows": len(windows), "weights": len(columns), "residuals": int(objective().size)}
    # The time that a general product of the Jacobian with itself would take in BLAS, over the step's.
    share = seconds.pop("product") * size["residuals"] / len(left) / seconds["step"]
    return size | seconds | {"share_of_matmul_rate": share, "engine": problem.kernels.shooter(False).engine}


if __name__ == "__main__":
    claim_machine()
    with numerics():
        print(json.dumps(main(*sys.argv[1:])))
