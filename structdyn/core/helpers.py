"""Helper processes. Each is a new interpreter that runs no code of the user's script or working directory."""

import atexit
import contextlib
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# The helper takes this very package, even from a folder that is otherwise kept off its path.
_START = """import sys, importlib.machinery as finding, importlib.util as loading
spec = finding.PathFinder.find_spec("structdyn", [sys.argv.pop()])
spec.loader.exec_module(sys.modules.setdefault(spec.name, loading.module_from_spec(spec)))
from {0.__module__} import {0.__name__}
sys.exit({0.__name__}())"""


def start_helper(main: Callable[[], Any], environment: Mapping[str, str], **options: Any) -> subprocess.Popen:
    here = os.path.realpath(os.curdir)
    paths = [str(path) for path in sys.path if os.path.isabs(path) and os.path.realpath(path) != here]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START.format(main), Path(__file__).parents[2]],
        stdin=subprocess.PIPE,
        env={**environment, "PYTHONPATH": os.pathsep.join(paths)},
        start_new_session=True,  # it has no terminal to prompt on, and a Ctrl-C is meant for the run
        **options,
    )


class HelperDied(Exception):
    """It crashed, or took longer than it was given."""


class Helper:
    """Calls functions for this process, one at a time, and ends when this process does. `main` must `serve`."""

    def __init__(self, main: Callable[[], None] | None = None, **settings: str) -> None:
        self._owner, self._turn = os.getpid(), threading.Lock()
        environment = os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"}
        self.process = start_helper(main or serve, environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        atexit.register(self.close)

    @property
    def alive(self) -> bool:
        return self._owner == os.getpid() and self.process.poll() is None  # a fork must not share the pipes

    def call(self, function: Callable[..., T], *arguments: Any, seconds: float | None = None) -> T:
        """Raises what the function raises."""
        assert self.process.stdin and self.process.stdout
        request = pickle.dumps((function, arguments, seconds))
        with self._turn:
            try:
                self.process.stdin.write(request)
                self.process.stdin.flush()
                result, error = pickle.load(self.process.stdout)
            except BaseException as cause:  # after a Ctrl-C too, its answer would be taken for the next one's
                self.close()
                raise HelperDied() if isinstance(cause, Exception) else cause from None
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        if self._owner == os.getpid():
            with contextlib.suppress(OSError), self.process:
                self.process.kill()


def serve(prepare: Callable[[], None] = lambda: None) -> None:
    """A helper's whole life."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a library prints gets among the answers
    prepare()
    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _answer(function: Callable[..., Any], arguments: tuple, seconds: float | None) -> tuple[Any, Exception | None]:
    if seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)  # this alone can end a loop inside a C library
    try:
        return function(*arguments), None
    except Exception as error:
        return None, error
    finally:
        faulthandler.cancel_dump_traceback_later()
