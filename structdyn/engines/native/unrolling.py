"""Follows a traced JAX function entry by entry, which writes it into a graph. Arrays here hold nodes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal, Var

from structdyn.engines.native.graph import FUNCTIONS, ONE, ZERO, Graph, TooMuch
from structdyn.engines.primitives import LAYOUT, as_matrices, scan_sizes

_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "checkpoint", "remat2")
_REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul", "reduce_max": "max", "reduce_min": "min"}


class Unrolling:
    def __init__(self, graph: Graph, for_slopes: bool = True) -> None:
        self.graph, self._rules, self._for_slopes = graph, _elementwise(graph), for_slopes

    def run(self, jaxpr: Any, constants: Sequence[Any], arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(self._numbers, constants), *arguments]))

        def read(atoms: Sequence[Any]) -> list[np.ndarray]:
            return [self._numbers(atom.val) if isinstance(atom, Literal) else values[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            results = self._apply(equation, read(equation.invars))
            values.update(zip(equation.outvars, map(np.asarray, results if isinstance(results, list) else [results])))
        return read(jaxpr.outvars)

    def _apply(self, equation: Any, operands: list[np.ndarray]) -> Any:
        name, options, graph = equation.primitive.name, equation.params, self.graph
        kinds = [getattr(variable.aval.dtype, "kind", "?") for variable in equation.outvars]
        if not set(kinds) <= set("fiub") or sum(v.aval.size for v in equation.outvars) > graph.most_nodes:
            raise TooMuch(name)
        if name == "custom_jvp_call" and self._for_slopes:
            return self._with_own_slopes(equation, operands)
        if name in _CALLS:
            inner = options.get("jaxpr") or options["call_jaxpr"]
            return self.run(getattr(inner, "jaxpr", inner), getattr(inner, "consts", ()), operands)
        if (
            name in self._rules
            and (name != "div" or kinds == ["f"])
            and (name not in ("and", "or", "not") or kinds == ["b"])
        ):
            return _each(self._rules[name], *operands)
        if name in LAYOUT:
            return LAYOUT[name](*operands, **options)
        if name == "convert_element_type" and (kinds == ["f"] or equation.invars[0].aval.dtype.kind in (*kinds, "b")):
            return operands[0]
        if name == "integer_pow":
            return _each(lambda x: _power(graph, x, options["y"]), operands[0])
        if name in _REDUCTIONS and operands[0].size:
            moved = np.moveaxis(operands[0], options["axes"], range(-len(options["axes"]), 0))
            rows = moved.reshape(equation.outvars[0].aval.size, -1).tolist()
            folded = [functools.reduce(self._rules[_REDUCTIONS[name]], row) for row in rows]
            if name in ("reduce_max", "reduce_min"):
                folded = [_extreme(graph, value, row) for value, row in zip(folded, rows)]
            return np.array(folded, int).reshape(equation.outvars[0].aval.shape)
        if name == "reduce_sum" or not sum(variable.aval.size for variable in equation.outvars):
            return [np.full(variable.aval.shape, ZERO) for variable in equation.outvars]
        if name == "dot_general":
            return self._dot(operands[0], operands[1], options["dimension_numbers"])
        if name == "iota":
            return self._numbers(np.indices(options["shape"])[options["dimension"]])
        if name == "scan":
            return self._scan(operands, options)
        if name in ("gather", "scatter-add", "scatter_add", "dynamic_slice"):
            return self._indexed(equation, operands)
        if all(node in graph.numbers for operand in operands for node in operand.ravel().tolist()):
            given = [self._values(operand).astype(atom.aval.dtype) for operand, atom in zip(operands, equation.invars)]
            if name == "convert_element_type":
                return self._numbers(given[0].astype(options["new_dtype"]))
            found = equation.primitive.bind(*given, **options)
            return [*map(self._numbers, found)] if equation.primitive.multiple_results else self._numbers(found)
        raise TooMuch(name)

    def _with_own_slopes(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        """A function such as softplus, whose derivative is a rule of its own and not that of its operations."""
        graph, kinds = self.graph, [atom.aval for atom in equation.invars]
        if any(variable.aval.dtype.kind != "f" for variable in (*equation.invars, *equation.outvars)):
            raise TooMuch("custom_jvp_call")
        arguments = [Var(kind) for kind in kinds]
        call = Jaxpr(
            [], arguments, equation.outvars, [equation.replace(invars=arguments)], debug_info=_origin(equation)
        )
        shapes = [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in kinds]
        with jax.enable_x64(True):
            rule = jax.make_jaxpr(functools.partial(jax.jvp, functools.partial(jax.core.eval_jaxpr, call, [])))(
                shapes, shapes
            )
        changes = [graph.inputs(operand.shape) for operand in operands]
        results = Unrolling(graph, for_slopes=False).run(rule.jaxpr, rule.consts, [*operands, *changes])
        moved, by = (np.concatenate([array.ravel() for array in arrays]) for arrays in (operands, changes))
        return [
            np.array(
                [
                    graph.with_slopes(value, zip(moved.tolist(), slopes))
                    for value, slopes in zip(values.ravel().tolist(), graph.jacobian(tangents.ravel(), by).tolist())
                ],
                int,
            ).reshape(values.shape)
            for values, tangents in zip(results, results[len(equation.outvars) :])
        ]

    def _numbers(self, array: Any) -> np.ndarray:
        values, firsts, places = np.unique(np.asarray(array, float), return_index=True, return_inverse=True)
        nodes = np.zeros(len(values), int)
        for index in np.argsort(firsts):  # in the order of their places, which is the same for any recording
            nodes[index] = self.graph.number(values[index])
        return nodes[places].reshape(np.shape(array))

    def _values(self, nodes: np.ndarray) -> np.ndarray:
        try:
            return np.array([self.graph.numbers[node] for node in nodes.ravel().tolist()]).reshape(nodes.shape)
        except KeyError:
            raise TooMuch("an index depends on the state") from None

    def _dot(self, a: np.ndarray, b: np.ndarray, dimension_numbers: Any) -> np.ndarray:
        left, right, shape = as_matrices(a, b, dimension_numbers)
        add, mul, entries = self.graph.add, self.graph.mul, []
        if np.sum((left != ZERO).sum(axis=1) * (right != ZERO).sum(axis=1)) > self.graph.most_nodes:
            raise TooMuch("it is too large")
        for rows, columns in zip(left.tolist(), right.tolist()):
            for row in rows:
                for column in columns:
                    entries.append(functools.reduce(add, [mul(x, y) for x, y in zip(row, column) if x and y], ZERO))
        return np.array(entries, int).reshape(shape)

    def _scan(self, operands: list[np.ndarray], options: dict[str, Any]) -> list[np.ndarray]:
        (fixed, ends), body = scan_sizes(options), options["jaxpr"]
        carried, outputs = operands[fixed:ends], {}
        for step in range(options["length"])[:: -1 if options["reverse"] else 1]:
            arguments = [*operands[:fixed], *carried, *(rows[step, ...] for rows in operands[ends:])]
            results = self.run(getattr(body, "jaxpr", body), getattr(body, "consts", ()), arguments)
            carried, outputs[step] = results[: len(carried)], results[len(carried) :]
        return [*carried, *map(np.stack, zip(*(outputs[step] for step in sorted(outputs))))]

    def _indexed(self, equation: Any, operands: list[np.ndarray]) -> np.ndarray:
        """Whole rows, picked or added to at fixed indices. Other indexing is rare, and is left to XLA."""
        array, options = operands[0], equation.params
        if equation.primitive.name == "dynamic_slice":
            sizes = options["slice_sizes"]
            firsts = [
                int(np.clip(self._values(i), 0, most - size)) for i, most, size in zip(operands[1:], array.shape, sizes)
            ]
            return array[tuple(slice(first, first + size) for first, size in zip(firsts, sizes))]
        indices, (windows, dropped, indexed, *batched) = (
            self._values(operands[1]).astype(int),
            options["dimension_numbers"],
        )
        shape = (equation.outvars[0].aval if len(operands) == 2 else operands[2]).shape
        rows = tuple(dropped) == tuple(indexed) == (0,) and tuple(windows) == tuple(range(indices.ndim - 1, len(shape)))
        if (
            not rows
            or any(batched)
            or shape != indices.shape[:-1] + array.shape[1:]
            or not 0 <= indices.min() <= indices.max() < len(array)
        ):
            raise TooMuch(equation.primitive.name)
        if len(operands) == 2:
            return array[indices[..., 0]]
        array = array.copy()
        for index, update in zip(indices.ravel(), operands[2].reshape(-1, *array.shape[1:])):
            array[index] = _each(self.graph.add, array[index], update)
        return array


def _each(rule: Callable[..., int], *arrays: np.ndarray) -> np.ndarray:
    alike = np.broadcast_arrays(*arrays)
    return np.array([*map(rule, *(array.ravel().tolist() for array in alike))], int).reshape(alike[0].shape)


def _power(graph: Graph, x: int, exponent: int) -> int:
    if exponent < 0:
        return _power(graph, graph.div(ONE, x), -exponent)
    if exponent < 2:
        return x if exponent else ONE
    half = _power(graph, x, exponent // 2)
    return graph.mul(graph.mul(half, half), x if exponent % 2 else ONE)


def _origin(equation: Any) -> Any:
    inner = equation.params["call_jaxpr"]
    return getattr(inner, "jaxpr", inner).debug_info


def _extreme(graph: Graph, value: int, row: list[int]) -> int:
    """The entries that tie for it share its slope equally."""
    ties = [graph.apply("eq", entry, value) for entry in row]
    share = graph.div(ONE, functools.reduce(graph.add, ties))
    return graph.with_slopes(value, [(entry, graph.select(tie, share, ZERO)) for entry, tie in zip(row, ties)])


def _elementwise(graph: Graph) -> dict[str, Callable[..., int]]:
    apply, select, sub, div = graph.apply, graph.select, graph.sub, graph.div

    larger, smaller, less = (functools.partial(apply, name) for name in ("maximum", "minimum", "lt"))

    def logistic(x: int) -> int:
        y = div(ONE, graph.add(ONE, apply("exp", sub(ZERO, x))))
        return graph.with_slopes(y, [(x, graph.mul(y, sub(ONE, y)))])

    def clamp(low: int, x: int, high: int) -> int:
        slopes = graph.mul(less(x, low), less(low, high)), graph.mul(less(low, x), less(x, high)), less(high, x)
        return graph.with_slopes(smaller(larger(x, low), high), zip((low, x, high), slopes))

    def select_n(which: int, *cases: int) -> int:
        if len(cases) != 2:
            raise TooMuch("select_n")
        return select(which, cases[1], cases[0])

    return {
        **{name: functools.partial(apply, name) for name in (*FUNCTIONS, "lt", "le", "eq")},
        **{"add": graph.add, "add_any": graph.add, "sub": sub, "mul": graph.mul, "div": div},
        **{"max": larger, "min": smaller, "and": graph.mul, "or": larger, "select_n": select_n},
        "neg": lambda x: graph.mul(graph.number(-1), x),
        "abs": lambda x: apply("fabs", x),
        "square": lambda x: graph.mul(x, x),
        "one_minus_square": lambda x: sub(ONE, graph.mul(x, x)),
        "rsqrt": lambda x: div(ONE, apply("sqrt", x)),
        "logistic": logistic,
        "sign": lambda x: select(less(ZERO, x), ONE, select(less(x, ZERO), graph.number(-1), apply("fixed", x))),
        "clamp": clamp,
        "gt": lambda a, b: apply("lt", b, a),
        "ge": lambda a, b: apply("le", b, a),
        "ne": lambda a, b: sub(ONE, apply("eq", a, b)),
        "not": lambda x: sub(ONE, x),
        "is_finite": lambda x: apply("lt", apply("fabs", x), graph.number(np.inf)),
        "stop_gradient": lambda x: apply("fixed", x),
    }
