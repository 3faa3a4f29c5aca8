"""Optax optimisers and schedules, by name."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import optax

from structdyn.errors import InputError, nearest

_EXPONENT = re.compile(r"-?\d+e[-+]?\d+")


def schedule_named(name: str, options: Mapping[str, Any], rate: float, epoch_steps: int, epochs: int) -> Any:
    """An option that ends in `_epochs` stands for Optax's `_steps`. The rate and the length are filled in."""
    function = _lookup("recipe.schedule", name, optax.schedules, "Schedule")
    accepted = inspect.signature(function).parameters
    total = epoch_steps * epochs
    filled = {"init_value": rate, "value": rate, "peak_value": rate, "decay_steps": total}
    filled |= {"transition_steps": total, "warmup_steps": total // 20, "end_value": 0.0}
    if "peak_value" in accepted:
        filled["init_value"] = 0.0
    arguments = {k: v for k, v in filled.items() if k in accepted and accepted[k].default is accepted[k].empty}
    for key, value in options.items():
        if key.endswith("_epochs") and isinstance(value, int | float):
            key, value = key.removesuffix("_epochs") + "_steps", max(1, round(value * epoch_steps))
        arguments[key] = value
    return _call("recipe.schedule_options", function, arguments)


def optimiser_named(name: str, options: Mapping[str, Any], schedule: Any) -> Any:
    function = _lookup("recipe.optimizer", name, optax, "GradientTransformation")
    rate = {"learning_rate": schedule} if "learning_rate" in inspect.signature(function).parameters else {}
    optimiser = optax.with_extra_args_support(_call("recipe.optimizer_options", function, rate | dict(options)))
    try:
        example = {"weights": np.zeros((2, 2))}
        jax.eval_shape(lambda w: optimiser.update(w, optimiser.init(w), w, value=0.0), example)
    except (TypeError, ValueError) as error:
        raise InputError(f"recipe.optimizer={name} cannot take minibatch steps with these options: {error}") from None
    return optimiser


def _lookup(key: str, name: str, module: Any, returns: str) -> Callable[..., Any]:
    """Only Optax's own factories of the right kind, since the name may come from someone else's run folder."""
    found = {
        known: function
        for known, function in inspect.getmembers(module, inspect.isfunction)
        if returns in str(function.__annotations__.get("return"))
        or (returns == "Schedule" and known.endswith(("_schedule", "_decay")))
    }
    if name not in found:
        raise InputError(f"{key}={name} is not in Optax. {nearest(name, found)}")
    return found[name]


def _call(key: str, function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    try:
        return function(**_numeric(arguments))
    except (TypeError, ValueError) as error:
        accepted = ", ".join(inspect.signature(function).parameters)
        raise InputError(f"{key} do not suit optax.{function.__name__}: {error}. It takes: {accepted}.") from None


def _numeric(value: Any) -> Any:
    """Restores the numbers that configuration turns into text: the keys of mappings, and YAML's 1e-8."""
    if isinstance(value, Mapping):
        return {int(key) if key.isdecimal() else key: _numeric(item) for key, item in value.items()}
    return float(value) if isinstance(value, str) and _EXPONENT.fullmatch(value) else value
