"""Several processes, joined by `jax.distributed`. Each trains its share of the seeds on its own devices.

They exchange states through the coordination service's key-value store. Unlike a collective on the devices,
that works between unlike hosts, and waits for a slow one for as long as it lives.
"""

import atexit
import contextlib
import itertools
import os
from typing import Any

import jax
import numpy as np

from structdyn.core.config.schema import Distributed
from structdyn.errors import InputError, StructdynError

_GLANCE_MS = 500  # a wait is cut into pieces, between which Ctrl-C and another process's end are noticed
_exchanges = itertools.count()


def join(settings: Distributed) -> None:
    """Joins the other processes, if the settings name any. It must come before any other use of JAX."""
    given = (settings.coordinator, settings.processes, settings.process)
    if not jax.distributed.is_initialized() and (settings.auto or any(value is not None for value in given)):
        if not settings.auto and (None in given or (settings.process or 0) >= (settings.processes or 0)):
            raise InputError(
                "Give every process distributed.coordinator=HOST:PORT, distributed.processes=N and its own "
                "distributed.process from 0 to N - 1; or, under Slurm or MPI, distributed.auto=true."
            )
        # JAX's preemption service would swallow SIGTERM, on which a run saves itself and stops.
        jax.config.update("jax_enable_preemption_service", False)
        try:
            jax.distributed.initialize(*given, local_device_ids=_local_device_ids())
        except (ValueError, RuntimeError) as error:
            raise InputError(f"Cannot join the other processes: {error} Check the distributed.* keys.") from None
    # Asking makes the hosts list their devices to each other, which has a time limit: so now, before any is busy.
    if jax.distributed.is_initialized() and jax.process_count() > 1:
        atexit.unregister(_leave)
        atexit.register(_leave, jax.process_index(), jax.process_count())  # it runs before JAX's own shutdown


def is_leader() -> bool:
    """Whether this process writes the run folder."""
    return not jax.distributed.is_initialized() or jax.process_index() == 0


def gather(data: np.ndarray) -> list[np.ndarray]:
    """Every process's bytes, in every process."""
    if jax.process_count() == 1:
        return [data]
    me, number = jax.process_index(), next(_exchanges)
    key = "structdyn/{}/{}".format
    _store().key_value_set_bytes(key(number, me), data.tobytes())
    gathered = [
        data if other == me else np.frombuffer(_receive(key(number, other), other), np.uint8)
        for other in range(jax.process_count())
    ]
    if number:  # all have come to this exchange, so all have read the one before
        _store().key_value_delete(key(number - 1, me))
    return gathered


def _local_device_ids() -> list[int] | None:
    """Under Slurm and MPI, JAX gives each process one GPU. One that has its host to itself should get all."""
    tasks = os.getenv("SLURM_NTASKS")
    alone = (tasks and tasks == os.getenv("SLURM_STEP_NUM_NODES")) or os.getenv("OMPI_COMM_WORLD_LOCAL_SIZE") == "1"
    return [] if alone and not os.getenv("JAX_LOCAL_DEVICE_IDS") else None  # an empty list restricts nothing


def _receive(key: str, sender: int) -> bytes:
    gone = False
    while (value := _glance(key)) is None:
        if gone:
            raise StructdynError(
                f"Process {sender} has stopped, and its output says why. `structdyn resume` continues the run."
            )
        gone = bool(_store().key_value_dir_get_bytes(f"structdyn/gone/{sender}"))
    return value


def _glance(key: str) -> bytes | None:
    try:
        return _store().blocking_key_value_get_bytes(key, _GLANCE_MS)
    except jax.errors.JaxRuntimeError as error:
        if "DEADLINE_EXCEEDED" in str(error):
            return None
        raise StructdynError(f"Lost touch with the other processes: {error}") from None


def _leave(me: int, count: int) -> None:
    """Waits until all are about to exit, since JAX aborts those whose exits are five minutes apart."""
    if jax.distributed.is_initialized():
        with contextlib.suppress(StructdynError, KeyboardInterrupt):
            _store().key_value_set_bytes(f"structdyn/gone/{me}/mark", b"gone")
            for other in range(count):
                _receive(f"structdyn/gone/{other}/mark", other)


def _store() -> Any:
    # JAX has no public name for its client. Orbax gets it in the same way.
    from jax._src.distributed import global_state

    return global_state.client
