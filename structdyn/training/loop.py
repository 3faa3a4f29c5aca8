"""Advances an ensemble of seeds until all are done."""

from collections.abc import Iterator
from dataclasses import replace

import jax

from structdyn.devices import finish_all
from structdyn.training import hosts
from structdyn.training.state import SeedState, Trainer, from_bytes, to_bytes


def rounds(trainer: Trainer, states: list[SeedState]) -> Iterator[list[SeedState]]:
    """Yields all the seeds' states after each round. Training may be stopped, and resumed, at any of them."""
    states, turn = list(states), 0
    while waiting := [state for state in states if not state.done]:
        mine = waiting[jax.process_index() :: jax.process_count()]
        # No more at once than there are devices, which bounds the memory; the others get the next turn.
        mine = sorted(mine, key=lambda state: (state.seed - turn) % len(states))[: jax.local_device_count()]
        turn = mine[-1].seed + 1 if mine else turn
        results = finish_all([trainer.advance(state) for state in mine])
        moved = [
            replace(old, done=True, failure=str(new) or type(new).__name__) if isinstance(new, Exception) else new
            for old, new in zip(mine, results)
        ]
        if jax.process_count() > 1:
            moved = [state for data in hosts.gather(to_bytes(moved)) for state in from_bytes(data)]
        for state in moved:
            states[state.seed] = state
        yield list(states)
