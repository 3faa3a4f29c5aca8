"""The readers that come with the optional extra `formats`."""

import importlib.util
from typing import Any

from structdyn.errors import InputError


def is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def library(module: str, source: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source} is {what}, and reading it needs {module.partition('.')[0]}. Install the extra `formats`: "
            "pip install 'structdyn[formats]', or pip install '.[formats]' in a copy of the source."
        ) from None
