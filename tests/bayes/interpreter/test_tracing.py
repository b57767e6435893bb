"""The interpreter runs only variables and ops that are held to PyTensor here."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from censura.bayes.interpreter.density import TESTED_PRIORS, Density
from censura.bayes.interpreter.program import Program
from censura.bayes.interpreter.scalars import scalar_rules

pytestmark = pytest.mark.bayes

ARGUMENTS = {"Flat": (), "HalfFlat": (), "Uniform": (-1.0, 3.0)}
ARGUMENTS |= dict.fromkeys(("HalfNormal", "HalfCauchy", "Exponential"), (2.0,))
SCALARS = {
    **{name: getattr(pt, name.lower()) for name in ("Exp", "Expm1", "Log", "Log1p", "Sqrt", "Sqr")},
    **{name: getattr(pt, name.lower()) for name in ("Softplus", "Sigmoid", "GammaLn", "Erfc")},
    **{
        name: getattr(pt, name.lower())
        for name in ("Neg", "Reciprocal", "Identity", "Sin", "ArcTan")
    },
    "Abs": lambda x: pt.abs(x - 1),
    "Sign": lambda x: pt.sign(x - 1) * x,
    "Add": lambda x: pt.add(x, x[::-1], 2.0),
    "Sub": lambda x: x - x[0],
    "Mul": lambda x: pt.mul(x, x[::-1], 2.0),
    "TrueDiv": lambda x: x / x[::-1],
    "Pow": lambda x: x ** x[::-1] + x**2,
    "Minimum": lambda x: pt.minimum(x, 1.0),
    "Maximum": lambda x: pt.maximum(x, 1.0),
    "Switch": lambda x: pt.switch(x > 1, x, -2 * x),
    "Kve": lambda x: pt.kve(0.8, x),
    "IsNan": lambda x: pt.isnan(x) + x,
    "Invert": lambda x: ~(x > 1) * x,
    "AND": lambda x: ((x > 0.5) & (x < 2)) * x,
    "OR": lambda x: ((x < 1) | (x < 2)) * x,
}
SCALARS |= {
    name: lambda x, name=name: getattr(pt, name.lower())(x, 1.5) * x
    for name in ("LT", "LE", "GT", "GE", "EQ", "NEQ")
}
ARRAYS = {
    "reshape": lambda x: x.reshape((2, 2)).T.ravel(),
    "diagonal": lambda x: pt.diag(x.reshape((2, 2))),
    "gather": lambda x: x[[3, 0, 0]] + x.reshape((2, 2))[[0, 1, 1], [1, 0, 1]],
    "set": lambda x: pt.set_subtensor(x[1:3], x[:2]) + pt.set_subtensor(x[[3, 0]], x[1:3]),
    "increment": lambda x: pt.inc_subtensor(x[1:3], x[:2]) * pt.inc_subtensor(x[[3, 0]], x[1]),
    "join": lambda x: pt.concatenate([x, np.ones(1), pt.stack([x[0], x[2]])]),
    "dot": lambda x: x.reshape((2, 2)) @ x[:2] + (x.reshape((2, 2)) @ x.reshape((2, 2)))[0],
    "reduce": lambda x: x.reshape((2, 2)).sum(axis=0) * (x > 0).all() * (x > 2).any(),
    "broadcast": lambda x: pt.broadcast_to(x[0], (3,)) + pt.full_like(x[1:], x[1]),
}


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def assert_agrees(model, x):
    value, gradient = model.compile_fn([model.logp(), model.dlogp()])({model.value_vars[0].name: x})
    traced = Density(model, ["x"]).logp.gradient(x)
    assert traced[0] == pytest.approx(value, rel=1e-6)
    assert_allclose(traced[1], gradient, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("kind", TESTED_PRIORS, ids=lambda kind: kind.__name__)
def test_each_prior_agrees_with_pytensor(kind):
    with pm.Model() as model:
        x = kind("x", *ARGUMENTS.get(kind.__name__, (2.0, 1.5)), shape=2)
        pm.Potential("slope", x.sum())
    assert_agrees(model, np.array([-0.7, 1.3]))


@pytest.mark.parametrize("name", [*scalar_rules(Program(0)), *ARRAYS])
def test_each_op_agrees_with_pytensor(name):
    with pm.Model() as model:
        result = (SCALARS | ARRAYS)[name](pm.Flat("x", shape=4))
        pm.Potential("weighted", (result * pt.arange(1, result.size + 1)).sum())
    assert_agrees(model, np.array([0.3, 1.5, 2.5, 0.8]))


@pytest.mark.parametrize(
    "variable",
    [
        lambda: pm.Poisson("x", 3),
        lambda: pm.Gumbel("x", 0, 1),
        lambda: pm.Potential("p", pt.floor(pm.Normal("x"))),
        lambda: pm.Potential("p", pm.Normal("x").astype("int64") * 1.0),
        lambda: pm.Potential("p", pt.inc_subtensor(pm.Normal("x", shape=2)[[0, 0]], 1.0).sum()),
    ],
)
def test_all_else_is_left_to_pytensor(variable):
    with pm.Model() as model:
        variable()
    with pytest.raises(NotImplementedError):
        Density(model, ["x"])
