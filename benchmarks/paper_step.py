"""The seconds that a step of `recipe=paper` takes for one seed, timed as the baseline's is. Prints JSON.

python benchmarks/paper_step.py SYSTEM [OVERRIDE...]
"""

import json
import sys
import time

from structdyn.cli.process import claim_machine
from structdyn.core.config.request import single
from structdyn.engines.devices import numerics
from structdyn.fit.first_order.trainer import Descent
from structdyn.running.source import open_source

WARM_UP, STEPS = 20, 20


def main(system: str, *overrides: str) -> None:
    task = open_source(single([f"system={system}", "recipe=paper", *overrides])).task
    trainer = task.plan["recipe"].trainer(task)
    state, steps, timed = trainer.start(0), 0, []
    while sum(count for count, _ in timed) < STEPS:
        began, before = time.perf_counter(), state
        state = trainer.advance(state)
        seconds, old, new = time.perf_counter() - began, before.progress(Descent), state.progress(Descent)
        count = (state.epoch - before.epoch) * trainer.epoch_steps + new.step - old.step
        # Validation, at the end of an epoch, is no step; nor is compiling for more solver steps.
        if steps >= WARM_UP and state.epoch == before.epoch and new.attempts == old.attempts:
            timed.append((count, seconds))
        steps += count
    counts, times = zip(*timed)
    print(json.dumps({"step": sum(times) / sum(counts), "attempts": new.attempts}))


if __name__ == "__main__":
    claim_machine()
    with numerics():
        main(*sys.argv[1:])
