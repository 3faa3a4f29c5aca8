"""Advances an ensemble of seeds until all are done."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from structdyn.engines.devices import in_step, workers
from structdyn.fit import hosts
from structdyn.fit.state import SeedState, Trainer, from_bytes, to_bytes


def rounds(trainer: Trainer, states: list[SeedState]) -> Iterator[list[SeedState]]:
    """Yields all the seeds' states after each round. Training may be stopped, and resumed, at any of them."""
    states, turn = list(states), 0
    while waiting := [state for state in states if not state.done and trainer.ready(state)]:
        mine = waiting[jax.process_index() :: jax.process_count()]
        # Two for each device, so that one has work for it while the other decides. More would only take memory.
        mine = sorted(mine, key=lambda state: (state.seed - turn) % len(states))[: 2 * workers()]
        turn = mine[-1].seed + 1 if mine else turn
        moved = in_step(lambda state: _advanced(trainer, state), mine)
        if jax.process_count() > 1:
            moved = [state for data in hosts.gather(to_bytes(moved)) for state in from_bytes(data)]
        for state in moved:
            states[state.seed] = state
        states = trainer.share(states)
        yield list(states)


def _advanced(trainer: Trainer, state: SeedState) -> SeedState:
    try:
        with np.errstate(all="ignore"):
            return trainer.advance(state)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return replace(state, done=True, failure=str(error) or type(error).__name__)
