"""JAX's primitives that only move entries about, on NumPy arrays of anything."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def as_matrices(a: np.ndarray, b: np.ndarray, dimension_numbers: Any) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The factors of a `dot_general`, each as [batch, free, summed], and the shape of its result."""
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers

    def arranged(array: np.ndarray, batch: Any, summed: Any) -> tuple[np.ndarray, list[int]]:
        free = [axis for axis in range(array.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return array.transpose([*batch, *free, *summed]).reshape(sizes), [array.shape[axis] for axis in free]

    (left, rows), (right, columns) = arranged(a, batch_a, summed_a), arranged(b, batch_b, summed_b)
    shape = [*(a.shape[axis] for axis in batch_a), *rows, *columns]
    return left, right, shape


def _broadcast(array: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, array.shape))
    return np.broadcast_to(array.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(array: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _pad(array: np.ndarray, filling: np.ndarray, padding_config: Any) -> np.ndarray:
    for axis, (low, high, between) in enumerate(padding_config):
        count = array.shape[axis]
        length, places = low + high + count + between * max(count - 1, 0), low + (between + 1) * np.arange(count)
        inside, rows = (places >= 0) & (places < length), np.moveaxis(array, axis, 0)
        padded = np.full((length, *rows.shape[1:]), filling[()], array.dtype)
        padded[places[inside]] = rows[inside]
        array = np.moveaxis(padded, 0, axis)
    return array


LAYOUT: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("copy", "stop_gradient", "name", "device_put", "optimization_barrier"), lambda *xs, **_: list(xs)),
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, new_sizes, dimensions, **_: (x.transpose(dimensions) if dimensions else x).reshape(new_sizes),
    "squeeze": lambda x, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "tile": lambda x, reps: np.tile(x, reps),
    "slice": _slice,
    "pad": _pad,
}


def scan_sizes(options: dict[str, Any]) -> tuple[int, int]:
    """Where a loop's operands change from constants to what is carried, and from that to rows."""
    if "num_consts" in options:  # until JAX 0.10
        return options["num_consts"], options["num_consts"] + options["num_carry"]
    constants, carried, _ = map(len, options["ft_in"].unpack())
    return constants, constants + carried
