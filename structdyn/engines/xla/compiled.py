"""A function that is compiled at most once for each shape: in this process, or in an earlier one."""

import contextlib
import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from structdyn.core.machine import cores
from structdyn.engines import cache
from structdyn.engines.devices import compiler_options, own_device

_MOST_KEPT = 200
_COMPILER = ThreadPoolExecutor(max(2, cores() // 2))
_KEPT: dict[str, Future] = {}
_LOCK = threading.RLock()


class Compiled:
    """`name` must say all that `function` depends on besides its arguments, as the fingerprints of programs do."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function
        self._by_shape: dict[tuple, Future] = {}

    def prepare(self, *arguments: Any) -> Future:
        """Finds the kernel for arguments like these, or traces it and compiles it in the background."""
        device = own_device()
        shapes = (device.id, *((leaf.shape, leaf.dtype.str) for leaf in jax.tree.leaves(arguments)))
        if shapes not in self._by_shape:
            key = f"{self._name} {shapes} {device.device_kind} {_compiler(device)}"
            with _LOCK:
                if key not in _KEPT:
                    _KEPT[key] = self._obtain(key, arguments, device)
                self._by_shape[shapes] = _KEPT[key]
                if len(_KEPT) > _MOST_KEPT:
                    del _KEPT[next(iter(_KEPT))]
        return self._by_shape[shapes]

    def __call__(self, *arguments: Any) -> Any:
        kernel = self.prepare(*arguments).result()
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, kernel(*arguments))

    def _obtain(self, key: str, arguments: tuple, device: Any) -> Future:
        if (found := _load(key, device)) is not None:
            future: Future = Future()
            future.set_result(found)
            return future
        # Recent GPUs round the factors of a float32 product to three digits unless they are told not to.
        with jax.enable_x64(True), jax.default_device(device), jax.default_matmul_precision("highest"):
            lowered = jax.jit(self._function, keep_unused=True).lower(*arguments)
        # A call into LAPACK is only set up by tracing it, so such a kernel cannot be loaded without that.
        keeps = "custom_call" not in lowered.as_text()

        def compile_and_keep() -> Any:
            compiled = lowered.compile(compiler_options(False))
            if keeps:
                with contextlib.suppress(Exception):  # not every backend can
                    cache.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
            return compiled

        return _COMPILER.submit(compile_and_keep)


def _compiler(device: Any) -> str:
    return f"{jax.__version__} {jaxlib.__version__} {device.client.platform_version} {os.getenv('XLA_FLAGS', '')}"


def _load(key: str, device: Any) -> Any:
    try:
        if (payload := cache.read(key)) is None:
            return None
        code, arguments, results = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(code, arguments, results, execution_devices=[device])
    except Exception:  # it is compiled again
        return None
