"""Shares this process's cores and devices out between pieces of work. Their number changes no sum or decision.

Each piece of work has a thread, which makes its decisions, and some devices, which do its arithmetic.
"""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from structdyn.core.machine import cores
from structdyn.engines.team import Team

S = TypeVar("S")
T = TypeVar("T")

_THREAD = threading.local()
_LIMITS: list[contextlib.ExitStack] = []


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """Float64, and one BLAS thread for each piece of work: its sums then come out the same on any number of cores."""
    with jax.enable_x64(True), np.errstate(all="ignore"), contextlib.ExitStack() as limits:
        _LIMITS.append(limits)
        limits.callback(_LIMITS.remove, limits)
        limit_blas()
        yield


def limit_blas() -> None:
    """To be called again after an import that brings another BLAS."""
    for limits in _LIMITS[:1]:
        limits.enter_context(threadpool_limits(1))


def own_devices() -> list[Any]:
    return getattr(_THREAD, "devices", None) or jax.local_devices()


def own_team() -> Team:
    return getattr(_THREAD, "team", None) or Team(1)


def workers() -> int:
    """How many pieces of work can go on at once. A CPU may have more cores than JAX has made devices of."""
    return max(jax.local_device_count(), cores() * (jax.default_backend() == "cpu"))


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`function` of each item, where the items differ too much to keep in step."""
    items = list(items)
    if len(items) < 2 or workers() < 2 or hasattr(_THREAD, "place"):
        return [function(item) for item in items]
    devices = jax.local_devices()
    return list(_pool().map(lambda item: _work(function, item, [devices[_THREAD.place % len(devices)]], None), items))


def in_step(function: Callable[[S], T], seeds: Sequence[S]) -> list[T]:
    """`function` of each seed, with their kernels along the axis of one `jax.pmap`. Spare devices are shared out."""
    if len(seeds) < 2:
        return [function(seed) for seed in seeds]
    devices, members = jax.local_devices(), []
    for first in range(0, len(seeds), len(devices)):
        some = seeds[first : first + len(devices)]
        team = Team(len(some))
        members += [(seed, devices[place :: len(some)], team) for place, seed in enumerate(some)]
    # A team waits for all its members, so none may be queued behind other work.
    with ThreadPoolExecutor(len(seeds), initializer=lambda: setattr(_THREAD, "place", 0)) as pool:
        return list(pool.map(lambda member: _work(function, *member), members))


def meanwhile(work: Callable[[], T]) -> Future[T]:
    """Starts `work` in a thread of its own, for while the caller waits for kernels."""

    def alone() -> T:
        _THREAD.place = 0
        return _work(lambda _: work(), None, jax.local_devices(), None)

    pool = ThreadPoolExecutor(1)
    future = pool.submit(alone)
    pool.shutdown(wait=False)
    return future


def _work(function: Callable[[S], T], item: S, devices: list[Any], team: Team | None) -> T:
    _THREAD.devices, _THREAD.team = devices, team
    try:
        with np.errstate(all="ignore"), jax.enable_x64(True):
            return function(item)
    finally:
        own_team().leave()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    places = itertools.count()
    return ThreadPoolExecutor(workers(), initializer=lambda: setattr(_THREAD, "place", next(places)))
