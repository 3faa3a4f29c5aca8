"""Spreads work over this process's cores and devices. A result never depends on how many there are.

`Kernel` deals like calls out to all devices with `jax.pmap`. `side_by_side` runs unlike pieces of work, such
as the fits of several seeds, in threads. On accelerators each thread has a device of its own.
"""

import contextlib
import functools
import itertools
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from structdyn.core.machine import cores

S = TypeVar("S")
T = TypeVar("T")

_THREAD = threading.local()
_COMPILER = ThreadPoolExecutor(max(2, cores() // 2))


class Kernel:
    """A function of arrays, mapped over all local devices. It is compiled once for each shape.

    A `light` one does so little work that optimising it would take longer than it saves.
    """

    def __init__(self, function: Callable[..., Any], light: bool = False) -> None:
        # Without axis_size, pmap demands that all hosts have equally many devices.
        self._mapped = jax.pmap(function, devices=jax.local_devices(), axis_size=jax.local_device_count())
        self._light, self._lock = light, threading.Lock()
        self._compiled: dict[tuple, Future] = {}

    def prepare(self, call: tuple) -> Future:
        """Traces the function for arguments like `call`, and compiles it in the background."""
        key = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in jax.tree.leaves(call))
        # Recent GPUs round the factors of a float32 product to three digits unless they are told not to.
        with self._lock, jax.enable_x64(True), jax.default_matmul_precision("highest"):
            if key not in self._compiled:
                lowered = self._mapped.lower(*_stacked([call]))
                self._compiled[key] = _COMPILER.submit(lowered.compile, compiler_options(self._light))
        return self._compiled[key]

    def __call__(self, calls: Sequence[tuple]) -> list[Any]:
        compiled, width = self.prepare(calls[0]).result(), jax.local_device_count()
        batches = [calls[first : first + width] for first in range(0, len(calls), width)]
        with jax.enable_x64(True):
            outputs = [compiled(*_stacked(batch)) for batch in batches]
        return [_shard(output, index) for batch, output in zip(batches, outputs) for index in range(len(batch))]


@functools.cache
def compiler_options(light: bool) -> dict[str, Any]:
    """On a CPU, compiling takes as long as training. These halve it, and cost the kernels little."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": 0 if light else 1,
        "xla_llvm_disable_expensive_passes": True,
    }
    # These come and go with XLA's versions, so each is tried on its own.
    for name, value in (("xla_cpu_use_fusion_emitters", False), ("xla_cpu_experimental_ynn_fusion_type", "")):
        try:
            jax.jit(lambda: None).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            logging.getLogger(__name__).debug("This XLA has no option %s.", name)
        else:
            options[name] = value
    return options


def _stacked(calls: Sequence[tuple]) -> tuple:
    """Padded to one call for each device, since another width would be compiled anew."""
    padded = [*calls, *[calls[-1]] * (jax.local_device_count() - len(calls))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


def _shard(output: Any, index: int) -> Any:
    def take(array: Any) -> np.ndarray:
        # Read in place: assembling the whole array would copy every Jacobian.
        shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
        return np.asarray(shards[index].data).reshape(array.shape[1:])

    return jax.tree.map(take, output)


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """Float64, and one BLAS thread for each piece of work: its sums then come out the same on any number of cores."""
    with jax.enable_x64(True), threadpool_limits(1), np.errstate(all="ignore"):
        yield


def own_device() -> Any:
    """The device for this thread's kernels. All threads can share one CPU device, and so one compilation."""
    devices = jax.local_devices()
    return devices[0] if devices[0].platform == "cpu" else devices[getattr(_THREAD, "place", 0) % len(devices)]


def workers() -> int:
    return cores() if jax.default_backend() == "cpu" else jax.local_device_count()


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`function` of each item. Kernels and BLAS run outside the interpreter's lock, so threads do overlap."""
    items = list(items)
    if len(items) < 2 or workers() < 2 or hasattr(_THREAD, "place"):
        return [function(item) for item in items]

    def work(item: S) -> T:
        with np.errstate(all="ignore"), jax.enable_x64(True):
            return function(item)

    return list(_pool().map(work, items))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    places = itertools.count()
    return ThreadPoolExecutor(workers(), initializer=lambda: setattr(_THREAD, "place", next(places)))
