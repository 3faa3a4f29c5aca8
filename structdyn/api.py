"""`structdyn.run`, `structdyn.discover`, `structdyn.derive` and `structdyn.resume`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from structdyn.core.config.request import Overrides, for_resuming, single
from structdyn.errors import StructdynWarning
from structdyn.running import session
from structdyn.running.model import Model


def run(overrides: Overrides = (), data: Any = None) -> Model:
    """Trains, evaluates and writes a run folder, as `structdyn run` does.

    `overrides` are the command's words, or a mapping with dotted or nested keys. `data` takes the place of
    `data.path`: a DataFrame, an array, a mapping of arrays, or a list of those.
    Each of the run's doubts is raised as a `StructdynWarning`.
    Under `jax.distributed`, only process 0 gets the model; the others get None.
    """
    if isinstance(overrides, Mapping):
        overrides, data = _without_table(dict(overrides), data)
    return _doubted(session.run(single(overrides), data))


def discover(overrides: Overrides = (), data: Any = None) -> Model:
    """As `run`, but adds as many hidden bodies as the evidence supports, up to `discover.max_hidden`.

    The model's `metrics["discovery"]` holds their number, their masses and places, and the table of candidates.
    """
    if isinstance(overrides, Mapping):
        overrides, data = _without_table(dict(overrides), data)
    return _doubted(session.discover(single(overrides), data))


def derive(overrides: Overrides = (), data: Any = None) -> Model:
    """As `run`, but searches for a short formula, and fits the best as a law.

    The model's `metrics["derived"]` holds that law's overrides, and the other formulas that were fitted.
    """
    if isinstance(overrides, Mapping):
        overrides, data = _without_table(dict(overrides), data)
    return _doubted(session.derive(single(overrides), data))


def resume(path: str | Path, data: Any = None, overrides: Overrides = ()) -> Model:
    """Finishes an interrupted run. One that was trained on data in memory needs the same `data` again.

    `overrides` may set `distributed.*` and `wandb.*` keys.
    """
    return _doubted(session.resume(path, data, for_resuming(overrides)))


def _doubted(finished: session.Finished | None) -> Model:
    """A script can catch a warning. The command line has its closing table for them."""
    model = finished() if finished else None
    for doubt in model.metrics.get("doubts", []) if model else []:
        warnings.warn(doubt, StructdynWarning, stacklevel=3)
    return cast(Model, model)


def _without_table(overrides: dict[str, Any], data: Any) -> tuple[dict[str, Any], Any]:
    """Takes a table that was given as `data.path` out of the configuration."""
    nested = isinstance(overrides.get("data"), Mapping)
    section, key = (dict(overrides["data"]), "path") if nested else (overrides, "data.path")
    value = section.get(key)
    if any(hasattr(item, "shape") for item in (value if isinstance(value, list | tuple) else [value])):
        data = section.pop(key)
    return overrides | {"data": section} if nested else overrides, data
