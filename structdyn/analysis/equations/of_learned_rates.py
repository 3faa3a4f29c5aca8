"""What a model of first order has learned, as sums of products of its signals, and the remainder beyond those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from structdyn.analysis.equations.naming import Variables, less, product, summed, unused
from structdyn.analysis.equations.source import Source
from structdyn.analysis.equations.units import as_text, unit_of
from structdyn.model.first_order import LINEAR, PRODUCTS, RateModel
from structdyn.model.packing import Params
from structdyn.model.unknowns import NETWORK

_NONE = 1e-4  # a share that rounding accounts for
_FAINT = 0.05  # of a combination's largest factor: what is left out of its label


@dataclass(frozen=True)
class Monomial:
    output: int  # among the rates and then the readings of `data.y`
    factors: tuple[int, ...]  # signals


class Learned:
    """Where every state has a meaning, each factor is a named constant. Otherwise they are one choice of many."""

    def __init__(self, model: RateModel, weights: np.ndarray, variables: Variables) -> None:
        self.model, self._params, columns = model, model.packing.unpack(weights), model.blueprint.columns
        self.signals, self.outputs = variables.states + variables.inputs, variables.states + variables.readings
        self.named = bool(model.law or model.blueprint.history.seen.all())
        self._columns = [*columns.state, *columns.inputs], columns.channels
        self._sizes = self._polynomial(self._params)
        self.monomials = [monomial for monomial, size in self._sizes.items() if size]

    def values(self, params: Params) -> list[float]:
        """Of the named constants, in the user's units."""
        sizes = self._polynomial(params)
        return [sizes.get(monomial, 0.0) for monomial in self.monomials] * self.named

    def constants(self, taken: set[str]) -> dict[str, tuple[str, str]]:
        """Each one's meaning and unit, by name."""
        found, time = {}, self.model.blueprint.columns.time
        for own in self.monomials * self.named:
            is_rate, factors = own.output < self.model.size, [self.signals[i] for i in own.factors]
            unit = unit_of(self.model.blueprint.columns, self._columns[1][own.output])
            for column in [*[time] * is_rate, *(self._columns[0][i] for i in own.factors)]:
                unit = unit / unit_of(self.model.blueprint.columns, column)
            name = "_".join(["rate" if is_rate else "reading", self.outputs[own.output], *factors])
            part = f"factor of {'*'.join(factors)} in" if factors else "constant part of"
            found[unused(name, taken)] = f"{part} {self.outputs[own.output]}" + "'" * is_rate, as_text(unit)
        return found

    def parts(self, names: list[str]) -> list[list[str]]:
        """For each output, the terms of its sum. `names` are those of the `constants`."""
        center, found = self.model.signal_center * (not self.named), [list[str]() for _ in self.outputs]
        center = center * (np.abs(center) > _NONE * self.model.signal_scale)
        for own, name in zip(self.monomials, names or [f"{self._sizes[own]:.6g}" for own in self.monomials]):
            factors = "*".join(less(self.signals[i], float(center[i])) for i in own.factors)
            found[own.output].append(product(name, factors or "1"))
        return found

    def remainders(self, source: Source) -> tuple[dict[str, dict[str, Any]], dict[str, np.ndarray]]:
        """What the curves and the network add to each output, along the data: the metrics and the arrays."""
        model, groups = self.model, {NETWORK, *(curve.name for curve in self.model.curves)}
        plain = source.weights * model.packing.where(lambda role: role.group not in groups)
        probes = (source.prober.at(weights, source.states, source.inputs) for weights in (source.weights, plain))
        whole, short = (np.hstack([p.field, p.channels[:, model.size :][:, : model.outputs]]) for p in probes)
        rest = np.nan_to_num(whole - short)
        shares = np.sqrt(np.mean(rest**2, axis=0)) / np.nanstd(whole, axis=0).clip(1e-300)
        arguments = self._arguments(source)
        against = [min(arguments, key=lambda label: _scatter(arguments[label], own)) for own in rest.T]
        metrics = {
            f"remainder_{self.outputs[i]}": {"coordinate": i, "share": shares[i], "against": against[i]}
            for i in np.flatnonzero(shares > _NONE).tolist()
        }
        arrays = {"positions": np.column_stack([arguments[label] for label in against]), "force": rest, "whole": whole}
        return metrics, {f"remainder.{key}": array for key, array in arrays.items() if metrics}

    def _arguments(self, source: Source) -> dict[str, np.ndarray]:
        """What a remainder might be a function of, by label: each signal, and each curve's combination."""
        model = self.model
        signals = np.hstack([model.reading_center + model.state_scale * source.states, source.inputs])
        found = dict(zip(self.signals, signals.T))
        for curve in (curve for curve in model.curves if curve.sizes(self._params, np).any()):
            direction = curve.direction(self._params)
            factors, largest = direction / model.signal_scale, np.argmax(np.abs(direction))
            factors = factors / factors[largest] * (np.abs(direction) > _FAINT * np.abs(direction[largest]))
            label = summed(product(f"{size:.2g}", name) for size, name in zip(factors, self.signals) if size)
            found[label] = signals @ factors
        return found

    def _polynomial(self, params: Params) -> dict[Monomial, float]:
        """The factors in the user's units: of the signals if they are `named`, and else of their deviations."""
        model, count = self.model, len(self.signals)
        center, scale, offsets = model.signal_center * self.named, model.signal_scale, model.product_offsets
        linear, squares = np.zeros((count + 1, len(model.units))), np.zeros((count, count, len(model.units)))
        if LINEAR in params:
            linear[:, -params[LINEAR].shape[1] :] = params[LINEAR]
        slopes = linear[:-1] / scale[:, None]
        constant = linear[-1] - center @ slopes
        if (products := params.get(f"term.{PRODUCTS}")) is not None:
            center, scale = center * (not model.law), scale * np.hypot(1, offsets)
            squares[(*np.triu_indices(count), slice(-products.shape[1], None))] = products
            squares = squares / np.outer(scale, scale)[..., None]
            singles = params[f"term.{PRODUCTS}.singles"]
            singles = singles @ np.eye(singles.shape[1], len(model.units))
            slopes = (
                slopes + singles[:-1] / scale[:, None] - np.einsum("j,ijk", center, squares + squares.swapaxes(0, 1))
            )
            constant = constant + singles[-1] + np.einsum("i,j,ijk", center, center, squares)
        slopes, squares, constant = (model.units * own for own in (slopes, squares, constant))
        constant[model.size :] += model.blueprint.sensor_scales[0, : model.outputs]
        return {
            Monomial(output, factors): float(size)
            for output in range(len(model.units))
            for array in (slopes, squares, constant)
            for factors, size in np.ndenumerate(array[..., output])
        }


def _scatter(x: np.ndarray, y: np.ndarray) -> float:
    """Small if `y` is a function of `x`."""
    return float(np.sum(np.diff(y[np.argsort(x)]) ** 2))
