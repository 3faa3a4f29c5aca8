"""Kernels under `jax.pmap`, with one call on each device.

An argument is a NumPy array, or a *shard*: a JAX array that lies on the call's device, with a first axis of length
one. Results are shards, so they stay where they are until they are fetched.
"""

import collections
import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from structdyn.engines.devices import own_devices, own_team
from structdyn.engines.team import Calls
from structdyn.engines.xla.compiled import Compiled

_MOST_UNDER_WAY = 8
_UNDER_WAY, _TURN = collections.deque[Any](), threading.Lock()


def _dispatched(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """A CPU device queues 32 calls. Further ones would wait in the very threads that must finish those, for good."""
    with _TURN:
        if len(_UNDER_WAY) >= _MOST_UNDER_WAY:
            _UNDER_WAY.popleft().block_until_ready()
        results = kernel(*arguments)
        _UNDER_WAY.extend(sorted(jax.tree.leaves(results), key=np.size)[:1])
    return results


def place(tree: Any, device: Any) -> Any:
    """Shards of NumPy arrays."""
    with jax.enable_x64(True):
        return jax.device_put(jax.tree.map(lambda array: array[None], tree), device)


def fetch(tree: Any) -> Any:
    """NumPy arrays of shards."""
    return jax.tree.map(lambda shard: shard[0], jax.device_get(tree))


def total(shards: Iterable[Any], device: Any) -> Any:
    """Added up on `device` in their order, so that the rounding does not depend on where each was."""
    with jax.enable_x64(True):
        return functools.reduce(
            functools.partial(_dispatched, jnp.add), (jax.device_put(shard, device) for shard in shards)
        )


class Mapped(Compiled):
    def on(self, calls: Sequence[tuple[Any, tuple]]) -> list[Any]:
        """The results of (device, arguments) pairs, which all have the same shapes. Calls on one device take turns."""
        if not calls:
            return []
        launch, results, left = self.prepare(*calls[0][1]).result(), dict[int, Any](), list(range(len(calls)))
        while left:
            turn = {calls[index][0]: index for index in reversed(left)}
            found = own_team().call(launch, {device: calls[index][1] for device, index in turn.items()})
            results |= {index: found[device] for device, index in turn.items()}
            left = [index for index in left if index not in results]
        return [results[index] for index in range(len(calls))]

    def each(self, calls: Sequence[tuple]) -> list[Any]:
        """The results as NumPy arrays, of calls that are dealt out to the caller's devices."""
        devices = own_devices()
        return fetch(self.on([(devices[index % len(devices)], call) for index, call in enumerate(calls)]))

    def __call__(self, *arguments: Any) -> Any:
        return self.each([arguments])[0]

    def _devices(self) -> list[Any]:
        return jax.local_devices()

    def _shape(self, leaf: Any) -> tuple:
        return leaf.shape[isinstance(leaf, jax.Array) :], leaf.dtype.str

    def _lower(self, arguments: tuple, devices: list[Any]) -> Any:
        shapes = jax.tree.map(lambda a: np.zeros((len(devices), *self._shape(a)[0]), a.dtype), arguments)
        # Without axis_size, pmap demands that all hosts have equally many devices.
        return jax.pmap(self._function, devices=devices, axis_size=len(devices)).lower(*shapes)

    def _ready(self, executable: Any) -> Any:
        return _Launch(executable)


class _Launch:
    """A device without a call is given zeros, for which a kernel's loops have no turns."""

    def __init__(self, executable: Any) -> None:
        self._executable, self._devices = executable, jax.local_devices()
        mesh = jax.sharding.Mesh(np.array(self._devices), ("devices",))
        self._sharding = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("devices"))
        self._zeros: dict[tuple, Any] = {}

    def __call__(self, calls: Calls) -> Calls:
        with jax.enable_x64(True):
            arguments = jax.tree.map(lambda *leaves: self._joined(dict(zip(calls, leaves))), *calls.values())
            results, tree = jax.tree.flatten(_dispatched(self._executable, *arguments))
        shards = [{shard.device: shard for shard in result.addressable_shards} for result in results]
        return {device: jax.tree.unflatten(tree, [own[device].data for own in shards]) for device in calls}

    def _joined(self, leaves: dict[Any, Any]) -> Any:
        if not any(isinstance(leaf, jax.Array) for leaf in leaves.values()):
            idle = np.zeros_like(next(iter(leaves.values())))
            return np.stack([leaves.get(device, idle) for device in self._devices])
        shards = {own: leaf if isinstance(leaf, jax.Array) else place(leaf, own) for own, leaf in leaves.items()}
        like = next(iter(shards.values()))
        whole = [shards[device] if device in shards else self._zeros_on(device, like) for device in self._devices]
        return jax.make_array_from_single_device_arrays((len(whole), *like.shape[1:]), self._sharding, whole)

    def _zeros_on(self, device: Any, like: Any) -> Any:
        if (key := (device, like.shape, like.dtype)) not in self._zeros:
            self._zeros[key] = place(np.zeros(like.shape[1:], like.dtype), device)
        return self._zeros[key]
