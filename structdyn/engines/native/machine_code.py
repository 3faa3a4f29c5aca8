"""A graph as machine code, through LLVM. Its numbers are not in the code, but in an array that it is given."""

import contextlib
import ctypes
import functools
import hashlib
import os
import struct
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from structdyn.engines import cache
from structdyn.engines.native.graph import FUNCTIONS, ONE, ZERO, Graph, TooMuch

# A careful allocation of registers changes no result. A long function gets it after running as long as it takes.
_OPTIMISED_LINES = 2500
_SECONDS_TO_OPTIMISE = 4e-5  # a line
_INSTRUCTIONS = ("sqrt", "floor", "fabs", "maximum", "minimum")  # the other functions come from the C library
_OF_TWO = ("pow", "atan2", "maximum", "minimum")
_TANH_SERIES = (1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075)
_LOCK = threading.Lock()


def literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"


class Writer:
    """The lines of one function in LLVM's language."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def value(self, expression: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {expression}")
        return name

    def address(self, array: str, index: Any) -> str:
        return self.value(f"getelementptr double, ptr {array}, i64 {index}")

    def row(self, array: str, width: int) -> str:
        """Within `loop`, the address of this turn's row."""
        return self.address(array, self.value(f"mul i64 %i, {width}"))

    def load(self, array: str, index: Any) -> str:
        return self.value(f"load double, ptr {self.address(array, index)}")

    def store(self, value: str, array: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self.address(array, index)}")

    def call(self, name: str, arrays: Sequence[str], count: int | str | None = None) -> None:
        """`count` is that of a `loop`."""
        arguments = [f"i64 {count}"] * (count is not None) + [f"ptr {array}" for array in arrays]
        self.lines.append(f"call void @{name}({', '.join(arguments)})")

    def function(self, name: str, arrays: Sequence[str]) -> str:
        header = f"define void @{name}({', '.join(f'ptr noalias {array}' for array in arrays)}) noinline {{"
        return "\n".join([header, *self.lines, "ret void\n}\n"])

    def loop(self, name: str, arrays: Sequence[str], goes_on: str = "true") -> str:
        """A function that takes a count first, and runs the lines once, and then up to that often while `goes_on`."""
        header = f"define void @{name}(i64 %count, {', '.join(f'ptr {array}' for array in arrays)}) {{"
        begin = "entry:\nbr label %turn\nturn:\n%i = phi i64 [0, %entry], [%next, %turn]"
        end = f"%next = add i64 %i, 1\n%left = icmp slt i64 %next, %count\n%more = and i1 %left, {goes_on}"
        return "\n".join(
            [header, begin, *self.lines, end, "br i1 %more, label %turn, label %done", "done:\nret void\n}\n"]
        )


class Native:
    """`outputs` as a function of `shared`, and of a row of each of `points`. All hold nodes of the graph.

    The code has `@point(%uniform, each point, each output)`. `more` is further code that calls it.
    """

    def __init__(
        self,
        graph: Graph,
        shared: np.ndarray,
        points: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
        more: str = "",
    ) -> None:
        self.shapes = [output.shape for output in outputs]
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
        body = _written(graph, [node for node in needed if node in varying and node not in given], given, stores)
        each = Writer()
        each.call(
            "point", ["%uniform", *(each.row(name, array.size) for name, array in zip(names, [*points, *outputs]))]
        )
        code += body.function("point", ["%uniform", *names]) + each.loop("map", ["%uniform", *names]) + more
        optimised = len(body.lines) < _OPTIMISED_LINES or cache.read(_key(code, True)) is not None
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
    graph: Graph, nodes: list[int], given: dict[int, tuple[str, int]], stores: list[tuple[int, str, int]]
) -> Writer:
    writer, names = Writer(), {ZERO: "0.0", ONE: "1.0"}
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


@functools.cache
def _tanh_code() -> str:
    """The C library's is slow, and a network needs many. Near zero the exponential cancels, so a series is used."""
    code = Writer()

    def do(operation: str, a: str, b: str) -> str:
        return code.value(f"{operation} double {a}, {b}")

    square, series = do("fmul", "%x", "%x"), "0.0"
    for factor in reversed(_TANH_SERIES):
        series = do("fadd", do("fmul", series, square), literal(factor))
    growth = code.value(f"call double @exp(double {do('fadd', '%x', '%x')})")
    near, far = do("fmul", series, "%x"), do("fsub", "1.0", do("fdiv", "2.0", do("fadd", growth, "1.0")))
    result = code.value(f"select i1 {do('fcmp olt', square, literal(0.01))}, double {near}, double {far}")
    return "\n".join(["define internal double @tanh(double %x) {", *code.lines, f"ret double {result}\n}}\n"])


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
