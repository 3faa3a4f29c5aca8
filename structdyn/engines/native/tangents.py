"""The exact derivatives of a stream of Runge-Kutta steps, in LLVM's language, around the code of the rates' slopes.

A *tangent* is the state's derivative by one weight, or by one entry of its window's first state. Tangents are
carried through the steps in blocks that fill the processor's vectors, and the slopes never leave its cache.
"""

import functools

import numpy as np

from structdyn.engines.native.graph import ZERO
from structdyn.engines.native.machine_code import Native, Writer, literal
from structdyn.engines.tableau import STAGES, A, C

_LANES = 8
_VECTOR = f"<{_LANES} x double>"
_OF_BLOCKS = ["%shape", "%length", "%offsets", "%by_weights", "%by_state", "%before", "%after"]


class Tangents:
    """By the weights `wanted`, and then by the start, through one part of a stream."""

    def __init__(self, native: Native, weights: np.ndarray, wanted: np.ndarray) -> None:
        (rows, count), (size, _) = native.shapes
        blocks, block = np.unique(wanted // _LANES, return_inverse=True)
        # The blocks of the start read their slopes by the weights from a stretch of zeros.
        slopes = STAGES * rows * count + _LANES
        self._offsets = np.append(_LANES * blocks, np.full(-(-size // _LANES), slopes)).astype(np.int64)
        self._native, self._weights, self.width = native, weights, _LANES * len(self._offsets)
        self.columns = np.append(_LANES * block + wanted % _LANES, _LANES * len(blocks) + np.arange(size))
        self._room = np.zeros(2 * slopes), np.zeros(STAGES * size * size)
        self._first = self._carried = np.eye(size, self.width, _LANES * len(blocks))

    def through(
        self, length: np.ndarray, reset: np.ndarray, stages: np.ndarray, drives: np.ndarray, kept: np.ndarray
    ) -> np.ndarray:
        """[kept, state, width] after those of the next steps that are `kept`. `columns` says which is which."""
        found = np.empty((len(kept) + 1, *self._first.shape))
        slots = np.append(0, np.searchsorted(kept, np.arange(len(length)))).astype(np.int64)
        found[0], shape = self._carried, np.array([len(self._offsets), self.width], np.int64)
        given = (np.ascontiguousarray(array, float) for array in (length, reset, stages, drives))
        arrays = shape, self._offsets, slots, *given, *self._room, self._first, found
        self._native.run("tangents", self._weights, len(length), *arrays)
        self._carried = found[slots[-1]]
        return found[:-1]


def tangents_code(by_weights: np.ndarray, by_state: np.ndarray, drive: int) -> str:
    """For slopes that are these nodes of a graph. `by_weights` has only the state's last entries."""
    code, size = Writer(), len(by_state)
    stages, drives = code.row("%stages", len(C) * size), code.row("%drives", len(C) * drive)
    arrays = (stages, size), (drives, drive), ("%by_weights", by_weights.size), ("%by_state", by_state.size)
    for stage in range(STAGES):
        code.call("point", ["%uniform", *(code.address(array, stage * width) for array, width in arrays)])
    entries = code.value(f"mul i64 {_whole(code, '%shape', 1)}, {size}")
    slots = (code.value(f"mul i64 {_whole(code, code.row('%slots', 1), j)}, {entries}") for j in (0, 1))
    before, after = (code.address("%found", slot) for slot in slots)
    reset = code.value(f"fcmp une double {code.load(code.row('%reset', 1), 0)}, 0.0")
    before = code.value(f"select i1 {reset}, ptr %first, ptr {before}")
    given = ["%shape", code.row("%length", 1), *_OF_BLOCKS[2:5], before, after]
    code.lines.append(f"call void @blocks(i64 {_whole(code, '%shape', 0)}, {', '.join(f'ptr {a}' for a in given)})")
    names = "uniform shape offsets slots length reset stages drives by_weights by_state first found"
    return _blocks_code(by_weights, by_state) + code.loop("tangents", [f"%{name}" for name in names.split()])


def _blocks_code(by_weights: np.ndarray, by_state: np.ndarray) -> str:
    """One step of each block."""
    code, size, slopes = Writer(), len(by_state), list[list[str]]()
    plus, times = (lambda a, b, name=name: code.value(f"{name} {_VECTOR} {a}, {b}") for name in ("fadd", "fmul"))

    def spread(number: str) -> str:
        first = code.value(f"insertelement {_VECTOR} poison, double {number}, i32 0")
        return code.value(f"shufflevector {_VECTOR} {first}, {_VECTOR} poison, <{_LANES} x i32> zeroinitializer")

    def vector(array: str, index: int | str) -> str:
        return code.value(f"load {_VECTOR}, ptr {code.address(array, index)}, align 8")

    def slope(stage: int, row: int, point: list[str]) -> str:
        place, last = (stage * size + row) * size, row - size + len(by_weights)
        terms = [times(spread(code.load("%by_state", place + j)), point[j]) for j in np.flatnonzero(by_state[row] != ZERO)]
        terms += [vector(pushes, stage * by_weights.size + last * by_weights.shape[1])] if last >= 0 else []
        return functools.reduce(plus, terms or ["zeroinitializer"])

    width, length = _whole(code, "%shape", 1), code.load("%length", 0)
    pushes = code.address("%by_weights", _whole(code, "%offsets", "%i"))
    before, after = (code.row(array, _LANES) for array in ("%before", "%after"))
    places = [code.value(f"mul i64 {width}, {row}") for row in range(size)]
    start = [vector(before, place) for place in places]
    for stage, shares in enumerate(A):
        steps = [spread(code.value(f"fmul double {length}, {literal(share)}")) for share in shares[:stage]]
        point = [
            functools.reduce(plus, (times(step, own[row]) for step, own in zip(steps, slopes)), start[row])
            for row in range(size)
        ]
        slopes += [[slope(stage, row, point) for row in range(size)]] if stage < STAGES else []
    for place, end in zip(places, point):
        # A slope that is infinite at one point, such as a root's at zero, must not spoil the rest of the window.
        finite = code.value(f"fcmp ord {_VECTOR} {times(end, 'zeroinitializer')}, zeroinitializer")
        end = code.value(f"select <{_LANES} x i1> {finite}, {_VECTOR} {end}, {_VECTOR} zeroinitializer")
        code.lines.append(f"store {_VECTOR} {end}, ptr {code.address(after, place)}, align 8")
    return code.loop("blocks", _OF_BLOCKS)


def _whole(code: Writer, array: str, index: int | str) -> str:
    return code.value(f"load i64, ptr {code.address(array, index)}")
