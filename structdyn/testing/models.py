"""Checks of a structure, coordinates, energy split, network or encoder within a whole model."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from structdyn.engines.precision import cast, in_float32
from structdyn.testing.bench import Bench
from structdyn.testing.subject import Subject
from structdyn.testing.verdict import NUDGE, compiled, require, require_close, require_shape, require_transformable

_LAWS = ("energy", "linear_momentum", "angular_momentum")


def shapes(subject: Subject) -> None:
    bench = subject.bench
    n, state = bench.n, np.zeros(bench.n)
    features = jax.eval_shape(bench.plan["coords"].features, state.reshape(-1, bench.size.dim))
    require_shape(features, (features.size,), "The features")
    require_shape(bench.blueprint.periods, (n,), "The periods")
    model, u = bench.model, np.zeros(bench.size.inputs)
    params = model.packing.unpack(np.zeros(model.packing.size))
    if model.dynamics.energy is not None:
        require_shape(jax.eval_shape(model.dynamics.energy, params, state, state), (), "The energy")
    if model.dynamics.momentum is not None:
        require_shape(jax.eval_shape(model.dynamics.momentum, params, state, state), (n,), "The momentum")
    halves = jax.eval_shape(model.dynamics.field, params, state, state, u)
    require(isinstance(halves, tuple | list) and len(halves) == 2, "The field must return (dq/dt, dw/dt).")
    for half in halves:
        require_shape(half, (n,), "Each half of the field")
    if subject.group == "encoder" and (encode := subject.component.build(kit := bench.kit(), bench.blueprint.history)):
        encoded = jax.eval_shape(encode, bench.params(kit), bench.examples.histories[0])
        require_shape(encoded, (2 * n,), "The encoder's result")
        penalties = jax.eval_shape(bench.outputs, bench.point())["penalties"]
        require_shape(penalties, (penalties.size,), "The penalties")
    if subject.group == "energy" and (velocity := subject.component.velocity(kit := bench.kit())):
        require_shape(jax.eval_shape(velocity, bench.params(kit), state, state), (n,), "The velocity")


def transforms(subject: Subject) -> None:
    bench = subject.bench
    point = bench.point()
    require_transformable(bench.outputs, point)
    jax.eval_shape(in_float32(bench.outputs, point), cast(point, np.float32))


def gradients(subject: Subject) -> None:
    bench = subject.bench
    point = bench.point()
    outputs, gradient = bench.probe(point)
    for name, place in bench.places.items():
        direction = np.zeros_like(point)
        direction[place] = bench.rng.normal(size=place.stop - place.start)
        difference = _slope(lambda z: bench.probe(z)[0]["mixture"], point, direction)
        complaint = f"The derivative by the {name} differs from finite differences"
        require_close(gradient @ direction, difference, complaint, _largest(outputs))


def finite(subject: Subject) -> None:
    bench = subject.bench
    together = np.tile(bench.rng.normal(size=bench.size.dim), bench.size.bodies)
    points = {
        "at the first weights": bench.point(weights=bench.weights(bench.model.packing, shake=0.0)),
        "where bodies coincide": bench.point(state=np.append(together, bench.rng.normal(size=bench.n))),
        "at rest in the origin": bench.point(state=0.0, inputs=0.0, history=0.0),
    }
    if bench.model.terms:
        weights = bench.weights(bench.model.packing) * ~bench.model.packing.where(lambda role: role.at_rest)
        points["at rest, with no stretch"] = bench.point(weights=weights, state=bench.model.reading_center)
    for where, point in points.items():
        sound = all(np.isfinite(array).all() for array in jax.tree.leaves(bench.probe(point)))
        require(sound, f"The model or its gradient is not finite {where}. Guard square roots, norms and quotients.")


def conservation(subject: Subject) -> None:
    for bench in subject.benches():
        laws = bench.model.conserves
        require(set(laws) <= set(_LAWS), f"conserves() may name only {', '.join(_LAWS)}, and gives {sorted(laws)}.")
        require("energy" not in laws or bench.model.dynamics.energy, "It claims to conserve energy, and has none.")
        if laws:
            _require_laws(bench, compiled(bench.outputs) if bench is not subject.bench else None)


def _require_laws(bench: Bench, outputs: Callable[[np.ndarray], dict[str, np.ndarray]] | None) -> None:
    evaluate = outputs or (lambda point: bench.probe(point)[0])
    point, state = bench.point(inputs=0.0), bench.places["state"]
    here, motion = evaluate(point), np.zeros_like(point)
    motion[state] = here["field"] / max(np.abs(here["field"]).max(), 1e-300)

    def amount(law: str, point: np.ndarray) -> np.ndarray:
        found = evaluate(point)
        q, p = (half.reshape(-1, bench.size.dim) for half in (point[state][: bench.n], found["momenta"]))
        return found["energy"] if law == "energy" else p.sum(axis=0) if law == "linear_momentum" else q.T @ p - p.T @ q

    for law in sorted(bench.model.conserves):
        rate = _slope(functools.partial(amount, law), point, motion)
        require_close(rate, 0.0, f"It claims to conserve {law}, which changes along its motion", _largest(here))


def _slope(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, direction: np.ndarray) -> np.ndarray:
    step = NUDGE / max(1.0, float(np.linalg.norm(direction)))
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def _largest(outputs: dict[str, np.ndarray]) -> float:
    return max(np.abs(output).max(initial=0) for output in outputs.values())
