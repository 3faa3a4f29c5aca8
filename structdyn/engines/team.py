"""Keeps the seeds in step, so that one `jax.pmap` serves them all.

Each seed decides for itself what it needs next, in plain Python. Its call of a kernel waits until every other seed
is waiting too. Calls of the same kernel then go out together, each on its seed's devices.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

Calls = dict[Any, Any]  # by device: the arguments, or the results
Launch = Callable[[Calls], Calls]


class Team:
    def __init__(self, size: int) -> None:
        self._deciding, self._lock = size, threading.Lock()
        self._requests: list[tuple[Launch, Calls, Future]] = []
        self._met: list[Future] = []

    def call(self, launch: Launch, calls: Calls) -> Calls:
        results: Future = Future()
        self._requests.append((launch, calls, results))
        self.leave()
        return results.result()

    def meet(self) -> None:
        """Waits until no seed wants a kernel. Those that had fallen out of step then go on together."""
        met: Future = Future()
        self._met.append(met)
        self.leave()
        met.result()

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Around a wait for another seed's result, which that seed could never reach if it waited in turn."""
        self.leave()
        try:
            yield
        finally:
            with self._lock:
                self._deciding += 1

    def leave(self) -> None:
        """The last to stop deciding serves the others."""
        with self._lock:
            self._deciding -= 1
            if self._deciding:
                return
            requests, self._requests = self._requests, []
            met, self._met = ([], self._met) if requests else (self._met, [])
            self._deciding = len(requests) + len(met)
        for future in met:
            future.set_result(None)
        while requests:
            requests = _serve_first(requests)


def _serve_first(requests: list[tuple[Launch, Calls, Future]]) -> list[tuple[Launch, Calls, Future]]:
    """Launches the first request with all that can join it, and returns the rest."""
    launch, joined, served, rest = requests[0][0], Calls(), [], []
    for request in requests:
        if request[0] is launch and joined.keys().isdisjoint(request[1]):
            joined |= request[1]
            served.append(request)
        else:
            rest.append(request)
    try:
        results = launch(joined)
    except BaseException as error:
        for *_, future in served:
            future.set_exception(error)
    else:
        for _, calls, future in served:
            future.set_result({device: results[device] for device in calls})
    return rest
