"""Native kernels give JAX's values and slopes: for every primitive, and at ties, zeros, infinities and NaN."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from structdyn.engines.native import unrolling
from structdyn.engines.native.graph import Graph
from structdyn.engines.native.pointwise import NativePointwise
from structdyn.engines.pointwise import NoWeights
from structdyn.engines.primitives import LAYOUT

pytestmark = pytest.mark.traced

SPECIAL = [0.0, 1.0, -1.0, 2.0, -2.0, 0.5, 3.0, -40.0, np.inf, -np.inf, np.nan]
POINTS = np.vstack([list(itertools.product(SPECIAL, repeat=3)), np.random.default_rng(0).normal(0, 2, (200, 3))])
UNARY = "sin cos tan asin acos atan sinh cosh tanh exp expm1 log log1p sqrt rsqrt floor abs neg square logistic sign"
BINARY = "add sub mul div max min pow atan2 lt le eq ne gt ge"
ACTIVATIONS = "relu softplus elu silu gelu"


def scanned(y):
    def step(carried, row):
        return (carried[0] * y[2] + row, carried[1]), 2 * row

    (total, kept), rows = lax.scan(step, (y[0], y[1]), y, reverse=True)
    return total + kept + rows[0]


CASES = {
    **{name: lambda y, name=name: getattr(lax, name)(y[0]) for name in UNARY.split()},
    **{name: lambda y, name=name: getattr(lax, name)(y[0], y[1]) for name in BINARY.split()},
    **{f"x^{n}": lambda y, n=n: y[0] ** n for n in (-3, -2, -1, 0, 1, 2, 3, 4, 5, 0.5, 1.5, -1.5)},
    **{f"{name} of all": getattr(jnp, name) for name in ("sum", "max", "min")},
    **{name: lambda y, name=name: getattr(jax.nn, name)(y[0]) for name in ACTIVATIONS.split()},
    "prod": lambda y: jnp.prod(y[:2]),
    "clamp": lambda y: lax.clamp(y[0], y[1], y[2]),
    "clip": lambda y: jnp.clip(y[0], y[1], y[2]),
    "hypot": lambda y: jnp.hypot(y[0], y[1]),
    "hypot with a constant": lambda y: jnp.hypot(y[0], 2.0),
    "logaddexp": lambda y: jnp.logaddexp(y[0], y[1]),
    "maximum of a root": lambda y: jnp.maximum(0, jnp.sqrt(y[0])),
    "root of a choice": lambda y: jnp.sqrt(jnp.where(y[0] > 0, y[1], y[2])),
    "logic": lambda y: jnp.where(((y[0] > 0) & (y[1] > 0)) | ~jnp.isfinite(y[2]), y[0], y[1]),
    "stop_gradient": lambda y: y[0] * lax.stop_gradient(y[1]),
    "a force from its energy": lambda y: jax.grad(lambda x: jnp.maximum(x, y[1]) ** 3 + jnp.abs(x) * x)(y[0]),
    "a force from a network": lambda y: jax.grad(jnp.tanh)(y[0]),
    "dot": lambda y: y[:2] @ y[1:],
    "scan": scanned,
    "indexing": lambda y: y[np.array([2, 0])].at[np.array([1])].add(y[1:2])[1] + lax.dynamic_slice(y, (1,), (1,))[0],
    "layout": lambda y: jnp.pad(jnp.stack([y[::-1], y]).T.reshape(-1), 1)[jnp.arange(8)[3]] + jnp.split(y, 3)[1][0],
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_slopes_are_those_of_jax(name):
    def function(y):
        return jnp.asarray(CASES[name](y), float)

    kernel = NativePointwise(lambda _, y: function(y)[None], NoWeights(), POINTS[0])
    assert kernel.graph is not None
    with jax.enable_x64(True):
        # One point at a time, since XLA's reductions of many rows at once lose NaN.
        values, slopes = lax.map(jax.value_and_grad(function), POINTS)
    np.testing.assert_allclose(kernel(np.zeros(0), POINTS)[:, 0], values, rtol=1e-9, atol=1e-300)
    settled = ~np.isinf(POINTS).any(axis=1) | (name != "atan2")  # there JAX's own versions disagree
    found = kernel.slopes(np.zeros(0), POINTS)[1][:, 0]
    np.testing.assert_allclose(found[settled], slopes[settled], rtol=1e-11, atol=1e-14)


def test_every_rule_is_among_the_cases():
    def names(jaxpr):
        for equation in jaxpr.eqns:
            yield equation.primitive.name
            for inner in (value for value in equation.params.values() if hasattr(value, "eqns")):
                yield from names(inner)

    met = {name for case in CASES.values() for name in names(jax.make_jaxpr(case)(np.ones(3)))}
    rules = {*unrolling._elementwise(Graph(100)), *unrolling._REDUCTIONS}
    assert rules - met <= {"fabs", "one_minus_square"}  # the graph's own name for abs, and one that older JAX lacks
    assert len(met & set(LAYOUT)) > 6
