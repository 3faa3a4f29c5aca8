"""A function that is compiled at most once for each shape: in this process, or in an earlier one."""

import contextlib
import functools
import logging
import os
import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Literal

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from structdyn.core.machine import cores
from structdyn.engines import cache
from structdyn.engines.devices import own_devices

# What a function mostly does: so little that optimising it would take longer than it saves, a model's many small
# operations, the same on wide batches, or long products of matrices.
Load = Literal["light", "model", "batches", "products"]

_MOST_KEPT = 200
_SKIPPED = "xla_disable_hlo_passes"
_COMPILER = ThreadPoolExecutor(max(2, cores() // 2))
_KEPT: dict[str, Future] = {}
_LOCK = threading.RLock()


class Compiled:
    """On one device, from NumPy arrays to NumPy arrays.

    With a `name` it is kept on disk, and then not even traced again. The name must say all that `function` depends
    on besides its arguments and this package's source, as the fingerprints of programs do.
    """

    def __init__(self, function: Callable[..., Any], name: str | None = None, load: Load = "model") -> None:
        self._name, self._function, self._load = name, function, load
        self._by_shape: dict[tuple, Future] = {}

    def prepare(self, *arguments: Any) -> Future:
        """Finds the kernel for arguments like these, or traces it and compiles it in the background."""
        devices, shapes = self._devices(), tuple(map(self._shape, jax.tree.leaves(arguments)))
        if (place := (devices[0].id, shapes)) not in self._by_shape:
            with _LOCK:
                self._by_shape[place] = self._by_shape.get(place) or self._obtain(arguments, shapes, devices)
        return self._by_shape[place]

    def __call__(self, *arguments: Any) -> Any:
        kernel = self.prepare(*arguments).result()
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, kernel(*arguments))

    def _devices(self) -> list[Any]:
        """All threads can share one CPU device, and so one compilation."""
        return (jax.local_devices() if jax.default_backend() == "cpu" else own_devices())[:1]

    def _shape(self, leaf: Any) -> tuple:
        return leaf.shape, leaf.dtype.str

    def _lower(self, arguments: tuple, devices: list[Any]) -> Any:
        with jax.default_device(devices[0]):
            return jax.jit(self._function, keep_unused=True).lower(*arguments)

    def _ready(self, executable: Any) -> Any:
        return executable

    def _obtain(self, arguments: tuple, shapes: tuple, devices: list[Any]) -> Future:
        if self._name is None:
            return self._compile(arguments, devices, None)
        key = f"{type(self).__name__} {self._name} {shapes} {[device.id for device in devices]} {_compiler(devices[0])}"
        if key not in _KEPT:
            if (found := _load(key, devices)) is None:
                _KEPT[key] = self._compile(arguments, devices, key)
            else:
                _KEPT[key] = Future()
                _KEPT[key].set_result(self._ready(found))
            if len(_KEPT) > _MOST_KEPT:
                del _KEPT[next(iter(_KEPT))]
        return _KEPT[key]

    def _compile(self, arguments: tuple, devices: list[Any], key: str | None) -> Future:
        # Recent GPUs round the factors of a float32 product to three digits unless they are told not to.
        with jax.enable_x64(True), jax.default_matmul_precision("highest"):
            lowered = self._lower(arguments, devices)
        # A call into LAPACK or Python is only set up by tracing it, so such a kernel cannot be loaded without that.
        keeps = key is not None and "custom_call" not in lowered.as_text()

        def compile_and_keep() -> Any:
            # What JAX takes from its own cache cannot be saved again: it would load, and fail when it is called.
            # Turning off a pass that does not exist, by a name never seen before, makes JAX compile it.
            options = _options(self._load)
            if keeps:
                options[_SKIPPED] = ",".join(filter(None, (options.get(_SKIPPED), uuid.uuid4().hex)))
            executable = lowered.compile(options)
            if key and keeps:
                with contextlib.suppress(Exception):  # not every backend can
                    cache.write(key, pickle.dumps(serialize_executable.serialize(executable)))
            return self._ready(executable)

        return _COMPILER.submit(compile_and_keep)


def _options(load: Load) -> dict[str, Any]:
    """On a CPU, compiling takes as long as training. These halve it, and cost the kernels little."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": int(load != "light"),
        "xla_llvm_disable_expensive_passes": True,
    }
    # Each device has one core. Shared between cores, a long sum would be rounded by how many there are.
    options["xla_cpu_multi_thread_eigen"] = load == "batches"
    if load != "batches":
        options[_SKIPPED] = "cpu-parallel-task-assigner"
    passing: dict[str, Any] = {"xla_cpu_parallel_codegen_split_count": 2, "xla_cpu_use_fusion_emitters": False}
    if load != "products":
        passing["xla_cpu_experimental_ynn_fusion_type"] = ""
    return options | {name: value for name, value in passing.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Some options come and go with XLA's versions."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        logging.getLogger(__name__).debug("This XLA has no option %s.", name)
        return False
    return True


def _compiler(device: Any) -> str:
    versions = f"{jax.__version__} {jaxlib.__version__} {device.client.platform_version}"
    return f"{device.device_kind} {versions} {os.getenv('XLA_FLAGS', '')}"


def _load(key: str, devices: list[Any]) -> Any:
    try:
        if (payload := cache.read(key)) is None:
            return None
        code, arguments, results = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(code, arguments, results, execution_devices=devices)
    except Exception:  # it is compiled again
        return None
