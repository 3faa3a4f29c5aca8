"""The exact derivatives of a stream of Runge-Kutta steps, in LLVM's language, around the code of the rates' slopes.

A *tangent* is the state's derivative by one weight, or by one entry of its window's first state. Tangents are
carried through the steps in blocks that fill the processor's vectors, and the slopes never leave its cache.
"""

import functools

import numpy as np

from structdyn.engines.native.graph import ZERO
from structdyn.engines.native.machine_code import Native
from structdyn.engines.native.writer import Writer, literal
from structdyn.engines.tableau import STAGES, A, C

_LANES = 8
_VECTOR = f"<{_LANES} x double>"
_OF_BLOCKS = ["%shape", "%length", "%offsets", "%by_weights", "%by_state", "%room", "%before", "%after"]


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
        self._room = np.zeros(2 * slopes), np.zeros(STAGES * size * size), np.zeros((1 + STAGES) * size * _LANES)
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
    code.call("blocks", ["%shape", code.row("%length", 1), *_OF_BLOCKS[2:-2], before, after], _whole(code, "%shape", 0))
    names = "uniform shape offsets slots length reset stages drives by_weights by_state room first found"
    inner = _carry_code(by_weights, by_state) + _blocks_code(size, by_weights.size)
    return inner + code.loop("tangents", [f"%{name}" for name in names.split()])


class _Vectors(Writer):
    def get(self, array: str, index: int | str) -> str:
        return self.value(f"load {_VECTOR}, ptr {self.address(array, index)}, align 8")

    def put(self, vector: str, array: str, index: int | str) -> None:
        self.lines.append(f"store {_VECTOR} {vector}, ptr {self.address(array, index)}, align 8")

    def times(self, number: str, vector: str) -> str:
        first = self.value(f"insertelement {_VECTOR} poison, double {number}, i32 0")
        spread = self.value(f"shufflevector {_VECTOR} {first}, {_VECTOR} poison, <{_LANES} x i32> zeroinitializer")
        return self.value(f"fmul {_VECTOR} {spread}, {vector}")

    def total(self, vectors: list[str]) -> str:
        return functools.reduce(lambda a, b: self.value(f"fadd {_VECTOR} {a}, {b}"), vectors or ["zeroinitializer"])


def _blocks_code(size: int, pushes_a_stage: int) -> str:
    """One step of each block. `%room` holds a stage's point, and then each stage's slopes."""
    code = Writer()
    pushes = code.address("%by_weights", _whole(code, "%offsets", "%i"))
    arrays = ["%shape", "%length", "%room", *(code.row(array, _LANES) for array in ("%before", "%after"))]
    for stage in range(STAGES):
        code.call(f"stage{stage}", arrays, count=size)
        slopes = code.address("%by_state", stage * size * size), code.address(pushes, stage * pushes_a_stage)
        code.call("carry", ["%room", *slopes, code.address("%room", (1 + stage) * size * _LANES)])
    code.call(f"stage{STAGES}", arrays, count=size)
    return "".join(_stage_code(stage, size) for stage in range(STAGES + 1)) + code.loop("blocks", _OF_BLOCKS)


def _stage_code(stage: int, size: int) -> str:
    """A block at one stage's point, row by row. The last stage is the step's end."""
    code = _Vectors()
    place, room = code.value(f"mul i64 {_whole(code, '%shape', 1)}, %i"), code.row("%room", _LANES)
    slopes = [
        code.times(literal(share), code.get(room, (1 + j) * size * _LANES)) for j, share in enumerate(A[stage, :stage])
    ]
    point = code.total(
        [code.get("%before", place), *[code.times(code.load("%length", 0), code.total(slopes))] * bool(stage)]
    )
    if stage < STAGES:
        code.put(point, room, 0)
    else:
        # A slope that is infinite at one point, such as a root's at zero, must not spoil the rest of the window.
        finite = code.value(f"fcmp ord {_VECTOR} {code.times('0.0', point)}, zeroinitializer")
        code.put(
            code.value(f"select <{_LANES} x i1> {finite}, {_VECTOR} {point}, {_VECTOR} zeroinitializer"),
            "%after",
            place,
        )
    return code.loop(f"stage{stage}", ["%shape", "%length", "%room", "%before", "%after"])


def _carry_code(by_weights: np.ndarray, by_state: np.ndarray) -> str:
    """A block's slopes at one point."""
    code, size = _Vectors(), len(by_state)
    for row in range(size):
        used, last = np.flatnonzero(by_state[row] != ZERO).tolist(), row - size + len(by_weights)
        terms = [code.times(code.load("%by_state", row * size + j), code.get("%point", j * _LANES)) for j in used]
        terms += [code.get("%pushes", last * by_weights.shape[1])] if last >= 0 else []
        code.put(code.total(terms), "%slopes", row * _LANES)
    return code.function("carry", ["%point", "%by_state", "%pushes", "%slopes"])


def _whole(code: Writer, array: str, index: int | str) -> str:
    return code.value(f"load i64, ptr {code.address(array, index)}")
