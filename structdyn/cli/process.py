"""Settings for a process that structdyn has to itself. A program that imports structdyn keeps its own."""

import atexit
import contextlib
import ctypes
import gc
import os

from structdyn.core.machine import cache_folder, cores

_MOST_CPU_DEVICES = 8  # each adds to the cost of every call; further cores are shared by these
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # as malloc.h numbers them


def claim_machine() -> None:
    """One JAX device for each core, and a compilation cache, unless the user has set either."""
    # Imports and tracing make millions of objects that live on, and the collector would keep looking at them.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    # diffrax's checks would otherwise call back into Python, and a kernel that does so cannot be kept on disk.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    import jax

    jax.config.update("jax_traceback_in_locations_limit", 0)
    counted = "JAX_NUM_CPU_DEVICES" in os.environ or "host_platform_device_count" in os.getenv("XLA_FLAGS", "")
    if not counted:
        with contextlib.suppress(RuntimeError):  # JAX is already running, as when `main` is called from Python
            jax.config.update("jax_num_cpu_devices", min(cores(), _MOST_CPU_DEVICES))
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (cache := cache_folder("jax")):
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_compilation_cache_max_size", 500_000_000)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _keep_freed_memory() -> None:
    """Every step takes and frees the same arrays, which glibc would hand back to be wiped each time.

    Each arena keeps its own, so they keep little. With few arenas, the compiler's threads would wait for each other.
    """
    settings = {_MMAP_THRESHOLD: 1 << 24, _TRIM_THRESHOLD: 1 << 25, _TOP_PAD: 1 << 22, _ARENA_MAX: 16}
    with contextlib.suppress(OSError, AttributeError, TypeError):
        for option, value in settings.items():
            ctypes.CDLL(None).mallopt(option, value)
