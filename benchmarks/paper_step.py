"""The seconds that a step of `recipe=paper` takes for one seed, timed as the baseline's is. Prints JSON.

python benchmarks/paper_step.py SYSTEM [OVERRIDE...]
"""

import json
import sys
import time

import jax
from threadpoolctl import threadpool_limits

from structdyn.cli.process import claim_machine
from structdyn.config.request import single
from structdyn.devices import finish
from structdyn.running.source import open_source

WARM_UP = 100


def main(system: str, *overrides: str) -> None:
    task = open_source(single([f"system={system}", "recipe=paper", *overrides])).task
    trainer = task.plan["recipe"].trainer(task)
    state, steps, timed = trainer.start(0), 0, []
    while sum(count for count, _ in timed) < 30:
        began, before = time.perf_counter(), state
        state = finish(trainer.advance(state))
        count = (state.epoch - before.epoch) * trainer.epoch_steps + state.values["step"] - before.values["step"]
        # Validation, at the end of an epoch, is no step; nor is compiling for more solver steps.
        if steps >= WARM_UP and state.epoch == before.epoch and state.values["attempts"] == before.values["attempts"]:
            timed.append((count, time.perf_counter() - began))
        steps += count
    counts, seconds = zip(*timed)
    print(json.dumps({"step": sum(seconds) / sum(counts), "attempts": state.values["attempts"]}))


if __name__ == "__main__":
    claim_machine()
    with jax.enable_x64(True), threadpool_limits(1):
        main(*sys.argv[1:])
