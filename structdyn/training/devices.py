"""Spreads work over the local devices with `jax.pmap`.

A seed's work is a generator. It yields a list of jobs, each one call of a kernel on arrays of a fixed
shape, and is sent their results. The pool deals all seeds' jobs out to all devices, so spare devices
share a seed's batch, and a result never depends on how many devices or other seeds there are.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from structdyn.machine import cores

T = TypeVar("T")
Job = tuple["Kernel", tuple]
Work = Generator[list[Job], list[Any], T]


class Kernel:
    """A function of arrays of fixed shapes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._mapped = jax.pmap(function)

    def __call__(self, calls: Sequence[tuple], devices: int) -> list[Any]:
        launched = []
        with jax.enable_x64(True):
            for first in range(0, len(calls), devices):
                batch = list(calls[first : first + devices])
                # Padded to one width, since another would be compiled anew.
                padded = batch + batch[-1:] * (devices - len(batch))
                launched.append((len(batch), self._mapped(*jax.tree.map(lambda *a: np.stack(a), *padded))))
        return [_shard(output, index) for count, output in launched for index in range(count)]


def _shard(output: Any, index: int) -> Any:
    def take(array: Any) -> np.ndarray:
        # Read in place: assembling the whole array would copy every Jacobian.
        shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
        return np.asarray(shards[index].data).reshape(array.shape[1:])

    return jax.tree.map(take, output)


class Pool:
    def __init__(self, devices: int | None = None) -> None:
        self.devices = devices or jax.local_device_count()

    def finish(self, work: Work[T]) -> T:
        (result,) = self.finish_all([work])
        if isinstance(result, Exception):
            raise result
        return result

    def finish_all(self, works: Sequence[Work[T]]) -> list[T | Exception]:
        """What each generator returns, or the numerical error that ended it."""
        results: dict[int, Any] = {}
        answers: dict[int, Any] = dict.fromkeys(range(len(works)))

        def resume(index: int) -> list[Job] | None:
            try:
                with np.errstate(all="ignore"), jax.enable_x64(True):
                    return works[index].send(answers[index])
            except StopIteration as stop:
                results[index] = stop.value
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                results[index] = error
            return None

        # What a seed does between two kernels is mostly BLAS, which runs outside the interpreter's lock.
        with ThreadPoolExecutor(max(1, min(len(works), cores()))) as threads:
            while answers:
                waiting = list(answers)
                requests = dict(zip(waiting, (threads.map if len(waiting) > 1 else map)(resume, waiting)))
                answers = self._answer({i: jobs for i, jobs in requests.items() if jobs is not None})
        return [results[index] for index in range(len(works))]

    def _answer(self, requests: dict[int, list[Job]]) -> dict[int, list[Any]]:
        jobs = [job for request in requests.values() for job in request]
        outputs = {
            kernel: iter(kernel([arguments for k, arguments in jobs if k is kernel], self.devices))
            for kernel in dict.fromkeys(kernel for kernel, _ in jobs)
        }
        return {index: [next(outputs[kernel]) for kernel, _ in request] for index, request in requests.items()}
