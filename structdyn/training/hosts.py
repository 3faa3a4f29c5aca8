"""Several processes, joined by `jax.distributed`. Each trains its share of the seeds on its own devices."""

import jax
import numpy as np

from structdyn.config.schema import Distributed
from structdyn.errors import InputError


def join(settings: Distributed) -> None:
    """Joins the other processes, if the settings name any. It must come before any other use of JAX."""
    given = (settings.coordinator, settings.processes, settings.process)
    if jax.distributed.is_initialized() or not (settings.auto or any(value is not None for value in given)):
        return
    if not settings.auto and (None in given or (settings.process or 0) >= (settings.processes or 0)):
        raise InputError(
            "Give every process distributed.coordinator=HOST:PORT, distributed.processes=N and its own "
            "distributed.process from 0 to N - 1; or, under Slurm or MPI, distributed.auto=true."
        )
    # JAX's preemption service would swallow SIGTERM, on which a run saves itself and stops.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(*given)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot join the other processes: {error} Check the distributed.* keys.") from None


def is_leader() -> bool:
    """Whether this process writes the run folder."""
    return not jax.distributed.is_initialized() or jax.process_index() == 0


def gather(data: np.ndarray) -> list[np.ndarray]:
    """Every process's bytes, in every process."""
    if jax.process_count() == 1:
        return [data]
    from jax.experimental.multihost_utils import process_allgather

    sizes = process_allgather(np.int32(len(data)))
    width = 1 << int(sizes.max()).bit_length()  # few distinct widths, so few compilations
    return [row[:size] for row, size in zip(process_allgather(np.pad(data, (0, width - len(data)))), sizes)]
