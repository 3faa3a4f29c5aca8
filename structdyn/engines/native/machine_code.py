"""A graph as machine code, through LLVM. Its numbers are not in the code, but in an array that it is given."""

import contextlib
import ctypes
import functools
import hashlib
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from structdyn.engines import cache
from structdyn.engines.native.graph import FUNCTIONS, ONE, ZERO, Graph, TooMuch
from structdyn.engines.native.writer import Writer, lane_by_lane, literal

# A careful allocation of registers changes no result. A long function gets it after running as long as it takes,
# or at once if it has lanes, which are only for long work.
_OPTIMISED_LINES = 2500
_SECONDS_TO_OPTIMISE = 4e-5  # a line
_INSTRUCTIONS = ("sqrt", "floor", "fabs", "maximum", "minimum")  # the other functions come from the C library
_OF_TWO = ("pow", "atan2", "maximum", "minimum")
_TANH_SERIES = (1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075)
_LOCK = threading.Lock()


class Native:
    """`outputs` as a function of `shared`, and of a row of each of `points`. All hold nodes of the graph.

    The code has `@point(%uniform, each point, each output)`. `more` is further code that calls it, which alone
    can use `lanes`.
    """

    def __init__(
        self,
        graph: Graph,
        shared: np.ndarray,
        points: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
        more: str = "",
        lanes: int = 1,
    ) -> None:
        self.shapes, self.lanes = [output.shape for output in outputs], lanes
        needed = graph.needed_for(node for output in outputs for node in output.ravel().tolist())
        varying = {node for point in points for node in point.ravel().tolist()}
        for node in needed:
            if graph.nodes[node][0] not in ("number", "input") and not varying.isdisjoint(graph.nodes[node][1:]):
                varying.add(node)
        # What is the same at every point is worked out once, into the array that also holds the numbers.
        slots = {node: slot for slot, node in enumerate(node for node in needed if node not in varying and node > ONE)}
        self._numbers = np.array([graph.numbers.get(node, 0.0) for node in slots])
        given = {node: ("%uniform", slot) for node, slot in slots.items() if node in graph.numbers}
        given |= {node: ("%shared", index) for index, node in enumerate(shared.tolist())}
        stores = [(node, "%uniform", slot) for node, slot in slots.items() if node not in graph.numbers]
        code = _written(graph, [node for node in slots if node not in given], given, stores).function(
            "uniform", ["%shared", "%uniform"]
        )

        names = [f"%in{i}" for i in range(len(points))] + [f"%out{i}" for i in range(len(outputs))]
        given = {node: ("%uniform", slot) for node, slot in slots.items()}
        given |= {
            node: (name, i) for name, point in zip(names, points) for i, node in enumerate(point.ravel().tolist())
        }
        stores = [
            (node, name, i)
            for name, output in zip(names[len(points) :], outputs)
            for i, node in enumerate(output.ravel().tolist())
            if node != ZERO
        ]
        body = _written(graph, [node for node in needed if node in varying and node not in given], given, stores, lanes)
        each = Writer()
        each.call(
            "point", ["%uniform", *(each.row(name, array.size) for name, array in zip(names, [*points, *outputs]))]
        )
        code += body.function("point", ["%uniform", *names]) + more
        code += each.loop("map", ["%uniform", *names]) if lanes == 1 else _functions_of_lanes(code, lanes)
        optimised = lanes > 1 or len(body.lines) < _OPTIMISED_LINES or cache.read(_key(code, True)) is not None
        self._code, self._engine, self._optimising = code, _loaded(code, optimised), threading.Lock()
        self._seconds_left = np.inf if optimised else _SECONDS_TO_OPTIMISE * len(body.lines)

    def __call__(self, shared: np.ndarray, *points: np.ndarray) -> list[np.ndarray]:
        outputs = [np.zeros((len(points[0]), *shape)) for shape in self.shapes]
        self.run("map", shared, len(points[0]), *(np.ascontiguousarray(point, float) for point in points), *outputs)
        return outputs

    def run(self, name: str, shared: np.ndarray, count: int, *arrays: np.ndarray) -> None:
        """Calls a loop of the code on contiguous arrays of float64 or int64."""
        uniform, shared = self._numbers.copy(), np.ascontiguousarray(shared, float)
        engine, began = self._engine, time.thread_time()
        _function(engine, "uniform", 2)(shared.ctypes.data, uniform.ctypes.data)
        if count:
            uniform = uniform if self.lanes == 1 else uniform.repeat(self.lanes)
            _function(engine, name, 2 + len(arrays))(count, uniform.ctypes.data, *(own.ctypes.data for own in arrays))
        self._seconds_left -= time.thread_time() - began
        if self._seconds_left < 0 and self._optimising.acquire(
            blocking=False
        ):  # for good; other threads go on meanwhile
            self._engine = _loaded(self._code, True)

    def bound(self, name: str, shared: np.ndarray, *arrays: np.ndarray) -> Callable[[], None]:
        """One turn of a loop on these very arrays, for calls that must cost little."""
        engine, uniform, shared = _loaded(self._code, True), self._numbers.copy(), np.ascontiguousarray(shared, float)
        _function(engine, "uniform", 2)(shared.ctypes.data, uniform.ctypes.data)
        pointers = (own.ctypes.data_as(ctypes.c_void_p) for own in (uniform, *arrays))  # these keep the arrays alive
        turn = functools.partial(_function(engine, name, 2 + len(arrays)), 1, *pointers)
        vars(turn)["engine"] = engine  # which owns the code
        return turn


@functools.lru_cache(400)
def _function(engine: Any, name: str, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(engine.get_function_address(name))


def _written(
    graph: Graph,
    nodes: list[int],
    given: dict[int, tuple[str, int]],
    stores: list[tuple[int, str, int]],
    lanes: int = 1,
) -> Writer:
    writer, names = Writer(lanes), {ZERO: "0.0", ONE: "1.0"}
    places: dict[int, list[tuple[str, int]]] = {}
    for node, array, index in stores:
        places.setdefault(node, []).append((array, index))

    def operand(node: int) -> str:
        return names[node] if node in names else writer.load(*given[node])

    for node in nodes:
        name, *operands = graph.nodes[node]
        a, *others = map(operand, operands)
        if name in ("add", "sub", "mul", "div"):
            names[node] = writer.value(f"f{name} double {a}, {others[0]}")
        elif name in ("lt", "le", "eq"):
            names[node] = writer.value(
                f"select i1 {writer.value(f'fcmp o{name} double {a}, {others[0]}')}, double 1.0, double 0.0"
            )
        elif name == "select":
            names[node] = writer.value(
                f"select i1 {writer.value(f'fcmp une double {a}, 0.0')}, double {others[0]}, double {others[1]}"
            )
        else:
            names[node] = writer.value(
                f"call double @{_symbol(name)}({', '.join(f'double {x}' for x in (a, *others))})"
            )
        for place in places.pop(node, ()):
            writer.store(names[node], *place)
    for node, own in places.items():
        for place in own:
            writer.store(operand(node), *place)
    return writer


def _symbol(name: str) -> str:
    return f"llvm.{name}.f64" if name in _INSTRUCTIONS else name


def _functions_of_lanes(code: str, lanes: int) -> str:
    """Those that `code` calls."""
    own = _tanh_code(lanes) * ("@tanh.lanes(" in code)
    for name in sorted({*FUNCTIONS} - {*_INSTRUCTIONS, "tanh"}):
        if f"@{name}.lanes(" in code + own:
            own += lane_by_lane(name, ["double"] * (1 + (name in _OF_TWO)), lanes)
    for name in _INSTRUCTIONS:
        wide = f"<{lanes} x double>"
        own += f"declare {wide} @llvm.{name}.v{lanes}f64({f'{wide}, ' * (name in _OF_TWO)}{wide})\n"
    return own


@functools.cache
def _tanh_code(lanes: int = 1) -> str:
    """The C library's is slow, and a network needs many. Near zero the exponential cancels, so a series is used."""
    code = Writer(lanes)
    do = code.do
    square, series = do("fmul", "%x", "%x"), "0.0"
    for factor in reversed(_TANH_SERIES):
        series = do("fadd", do("fmul", series, square), literal(factor))
    growth = code.value(f"call double @exp(double {do('fadd', '%x', '%x')})")
    near, far = do("fmul", series, "%x"), do("fsub", "1.0", do("fdiv", "2.0", do("fadd", growth, "1.0")))
    result = code.pick(do("fcmp olt", square, literal(0.01)), near, far)
    return code.formula("tanh", "double %x", result).replace("define", "define internal")


@functools.cache
def _llvm() -> Any:
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
        for name in FUNCTIONS:
            llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    except (ImportError, OSError, AttributeError) as error:  # as where a policy forbids code that is made at run time
        raise TooMuch(str(error)) from None
    return llvm


def has_compiler() -> bool:
    with contextlib.suppress(TooMuch):
        return bool(_llvm())
    return False


def _key(code: str, optimised: bool) -> str:
    return f"{_llvm().llvm_version_info} {optimised} {hashlib.sha256(code.encode()).hexdigest()}"


@functools.lru_cache(200)
def _loaded(code: str, optimised: bool) -> Any:
    llvm, key = _llvm(), _key(code, optimised)
    code += _tanh_code()
    for name in sorted({*FUNCTIONS, *_INSTRUCTIONS} - {"tanh"}):
        code += f"declare double @{_symbol(name)}({'double, ' * (name in _OF_TWO)}double)\n"
    with _LOCK:
        target, features = llvm.Target.from_default_triple(), llvm.get_host_cpu_features().flatten()
        machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=int(optimised), jit=True)
        if (compiled := cache.read(key)) is None:
            compiled = machine.emit_object(llvm.parse_assembly(code))
            cache.write(key, compiled)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
        engine.finalize_object()
    return engine
