"""Starts for the constant in sin(W*t), which a descent finds only from within a fraction of a cycle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from structdyn.model.laws.calculus import derivative, waves
from structdyn.model.laws.tree import Kind, Node, Symbol, evaluate, symbols

_PADDING = 8  # frequencies tried for each that the recording resolves
_MOST_BINS = 2**15
_PEAKS = 2  # of each signal


def rates(nodes: Sequence[Node], constants: Sequence[Symbol]) -> dict[Symbol, Node]:
    """For each constant that sets the angular frequency of a sine of time, that frequency."""
    found: dict[Symbol, Node] = {}
    for wave in waves(nodes, Symbol("time")):
        rate = derivative(wave.arguments[0], Symbol("time"))
        free = [symbol for symbol in symbols(rate) if symbol in constants]
        if free and all(symbol.kind == "constant" for symbol in symbols(rate)) and found.keys().isdisjoint(free):
            found[free[0]] = rate
    return found


def peaks(t: np.ndarray, signals: Sequence[np.ndarray]) -> np.ndarray:
    """The strongest angular frequencies in each of `signals` [rows, any]."""
    gaps = np.diff(np.unique(t))
    if not len(gaps):
        return np.ones(1)
    step = max(float(np.median(gaps)), np.ptp(t) / _MOST_BINS)
    bins = np.rint((t - t.min()) / step).astype(int)
    length = _PADDING * 2 ** int(np.ceil(np.log2(bins.max() + 1)))
    found = []
    for signal in signals:
        columns = np.nan_to_num(signal - signal.mean(axis=0)).T
        power = np.sum(np.abs(np.fft.rfft([np.bincount(bins, column) for column in columns], length)) ** 2, axis=0)
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        found += list(tops[np.argsort(-power[tops])[:_PEAKS]])
    return 2 * np.pi * np.unique(found or [_PADDING]) / (length * step)


def tuned(constant: Symbol, rate: Node, values: Mapping[Kind, Any], wanted: np.ndarray) -> np.ndarray:
    """The constant's values that give the `wanted` frequencies, if these go as a power of it, as 2*pi/T does."""

    def at(value: float) -> np.ndarray:
        constants = {**values["constant"], constant.key: value}
        return np.abs(np.ravel(evaluate(rate, {"constant": constants}, np)))

    return (wanted / at(1.0)) ** (1 / np.log2(at(2.0) / at(1.0)))
