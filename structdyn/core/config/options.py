"""Turns a tree of plain values into typed dataclasses, refusing unknown keys and bad values."""

import dataclasses
import math
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from structdyn.core.config.spelling import Spelled, as_typed, meant, respelled
from structdyn.errors import InputError, nearest

T = TypeVar("T")
_LENIENT = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)


def option_types(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {option.name: hints[option.name] for option in dataclasses.fields(cls) if option.init}


def dotted_keys(cls: type, prefix: str = "") -> Iterator[str]:
    for name, kind in option_types(cls).items():
        if dataclasses.is_dataclass(kind):
            yield from dotted_keys(typing.cast(type, kind), f"{prefix}{name}.")
        else:
            yield prefix + name


def build(cls: type[T], values: Any, prefix: str = "", other_keys: Iterable[str] = ()) -> T:
    """`cls` filled from `values`. `prefix` and `other_keys` only make the errors more helpful."""
    types = option_types(cls)
    if not isinstance(values, Mapping):
        keys = ", ".join(dotted_keys(cls, prefix))
        raise InputError(f"{prefix[:-1]} is a section and takes no value. Set one of its keys: {keys}.")
    typed = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        if name not in types:
            while isinstance(value, Mapping) and value:
                inner, value = next(iter(value.items()))
                key = f"{key}.{inner}"
            raise InputError(f"Unknown key {key}. {nearest(key, [*dotted_keys(cls, prefix), *other_keys])}")
        if dataclasses.is_dataclass(types[name]):
            typed[name] = build(types[name], value, f"{key}.")
        else:
            typed[name] = _convert(types[name], value, key)
    for option in dataclasses.fields(typing.cast(Any, cls)):
        required = option.default is dataclasses.MISSING and option.default_factory is dataclasses.MISSING
        if required and option.name not in typed:
            raise InputError(f"{prefix}{option.name} has no default. Give it as {prefix}{option.name}=VALUE.")
    return cls(**typed)


def _convert(kind: Any, value: Any, key: str) -> Any:
    adapter = TypeAdapter(kind, config=_LENIENT)
    readings = [value]
    if not isinstance(value, list | tuple | Mapping | None):
        readings.append([value])  # `observe.hidden=1` for `[1]`
    readings += [as_typed(reading) for reading in readings]  # `out=true`
    refusals = []
    for reading in readings:
        try:
            return respelled(adapter.validate_python(meant(reading)), reading)
        except ValidationError as error:
            refusals.append(error)
    problems, value = refusals[0].errors(), meant(value)
    # Of a union's complaints, the one about a value says more than those about its type.
    problem = next((p for p in problems if not p["type"].endswith("_type")), problems[0])
    reason = problem["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    if problem["input"] != value and not (isinstance(value, float) and math.isnan(value)):
        reason = reason.replace("it should", f"{problem['input']!r} should")
    raise InputError(f"{key}={value!r} is not allowed: {reason}.")


def plain(value: Any) -> Any:
    """`value` as the dicts, lists and scalars that YAML and JSON hold."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Spelled):
        return meant(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if hasattr(value, "__fspath__"):
        return value.__fspath__()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(item) for item in value]
    return value
