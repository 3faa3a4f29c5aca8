"""Trains ensembles on so many CPU devices, and prints as JSON what the devices were asked to do."""

import json
import sys
from dataclasses import replace

import jax

jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))

import numpy as np  # noqa: E402

from structdyn.core.config.request import single  # noqa: E402
from structdyn.engines import team  # noqa: E402
from structdyn.engines.devices import numerics  # noqa: E402
from structdyn.engines.xla import tiles  # noqa: E402
from structdyn.fit.estimate import Progress  # noqa: E402
from structdyn.fit.gauss_steps import Joint  # noqa: E402
from structdyn.fit.levenberg import descend  # noqa: E402
from structdyn.fit.loop import rounds  # noqa: E402
from structdyn.running.source import open_source  # noqa: E402

WORDS = ["system=two_mass", "model.polynomial=false", "network.width=4", "simulation.trajectories=64"]
launches, fetched, traces = [], [], []
launch, device_get = team._serve_first, jax.device_get


def watched_launch(requests):
    """Notes how many devices one launch put to work, and for how many seeds."""
    rest = launch(requests)
    served = [request for request in requests if all(request is not other for other in rest)]
    launches.append((sum(len(calls) for _, calls, _ in served), len(served)))
    return rest


def watched_get(tree):
    fetched.extend(leaf.size for leaf in jax.tree.leaves(tree))
    return device_get(tree)


def train(seeds, *words):
    task = open_source(single([*WORDS, f"seeds={seeds}", *words])).task
    trainer = task.plan["recipe"].trainer(task)
    launches.clear()
    *_, states = rounds(trainer, [trainer.start(seed) for seed in range(seeds)])
    devices, at_once = np.max(launches, axis=0).tolist()
    return trainer, states, {"weights": [s.weights.tolist() for s in states], "devices": devices, "seeds": at_once}


def one_step(problem, estimate, windows):
    estimate = problem.on_windows(estimate, problem.schedule.windows(0, "training")[:windows], 0, "training")
    objective, start = problem.objective(estimate), replace(estimate.point, values=1.01 * estimate.point.values)
    for counted in (launches, fetched, traces):
        counted.clear()
    step = descend(Joint(objective, problem.freedom(estimate)), objective(start), 1e-3)
    sizes = {"residuals": objective.size, "weights": problem.unknowns.size}
    return sizes | {"gain": step.gain, "largest_fetch": max(fetched), "traces": len(traces)}


team._serve_first, jax.device_get = watched_launch, watched_get
tiles.Tiling.for_model = lambda *_: tiles.Tiling(steps=128, readings=256, windows=16, lanes=8, block=16)
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: "trace" in name and traces.append(name))
with numerics():
    trainer, states, ensemble = train(3, "train.epochs=4")
    first_traces, problem = len(traces), trainer.problem(states)
    found = {
        "engine": problem.kernels.shooter(False).engine,
        "ensemble": ensemble,
        "first_traces": first_traces,
        "steps": [one_step(problem, states[0].progress(Progress).estimate, windows) for windows in (9, 50)],
        "alone": train(1, "train.epochs=4", "engine=xla")[2],
        "adam": train(3, "train.epochs=1", "recipe=adam", "recipe.chunk=8")[2],
    }
print(json.dumps(found))
