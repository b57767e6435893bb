import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from censura.errors import InputError
from censura.parts.curves.expression import FUNCTIONS, Expression, written_out
from censura.parts.curves.named import NAMED_CURVES
from censura.parts.curves.syntax import parse

X = np.array([0.3, 0.9, 1.4])
UNARY = {
    **{
        name: getattr(np, name)
        for name in ["exp", "log", "log2", "log10", "log1p", "expm1", "sqrt", "abs"]
    },
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "tanh"]},
    **{"atan": np.arctan, "erfc": special.erfc, "pnorm": special.ndtr},
    **dict.fromkeys(("expit", "plogis"), special.expit),
}
BINARY = {"max": np.maximum, "min": np.minimum, "pmax": np.maximum, "pmin": np.minimum}


def evaluate(text, a=0.7, b=1.3, x=X):
    expression = Expression.of(written_out(parse(text)), ("a", "b"))
    columns = np.tile(x[:, None], len(expression.columns))
    return expression.evaluate(np.array([[a], [b]]), columns, slopes=True)


def check(text, truth):
    found, step = evaluate(text), 1e-6
    np.testing.assert_allclose(found[0], truth(0.7, 1.3), rtol=1e-10, atol=1e-12)
    by_a = (truth(0.7 + step, 1.3) - truth(0.7 - step, 1.3)) / (2 * step)
    by_b = (truth(0.7, 1.3 + step) - truth(0.7, 1.3 - step)) / (2 * step)
    np.testing.assert_allclose(found[1:], np.broadcast_arrays(by_a, by_b, X)[:2], 1e-5, 1e-6)


def test_every_function_and_its_slopes():
    assert set(FUNCTIONS) == {*UNARY, *BINARY, *NAMED_CURVES}
    for name, function in UNARY.items():
        check(f"b * {name}(a * x)", lambda a, b, f=function: b * f(a * X))
    for name, function in BINARY.items():
        check(f"{name}(b * x, a)", lambda a, b, f=function: f(b * X, a))


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("-a^2 + b", lambda a, b: -(a**2) + b),
        ("a ^ b ** x", lambda a, b: a ** (b**X)),
        ("2 ^ -a * b", lambda a, b: 2**-a * b),
        ("a - b - x", lambda a, b: a - b - X),
        ("a / b / `x y` * .5e1", lambda a, b: a / b / X * 5),
        ("a", lambda a, b: a),
    ],
)
def test_precedence(text, truth):
    check(text, truth)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.recursive(
        st.sampled_from(["a", "b", "x", "1.5"]),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
            | st.builds("{} / (2 + sin({}))".format, inner, inner)
            | st.builds("-tanh({})".format, inner)
        ),
        max_leaves=8,
    )
)
def test_any_arithmetic_agrees_with_numpy(text):
    check(text, lambda a, b: eval(text, {"a": a, "b": b, "x": X, "sin": np.sin, "tanh": np.tanh}))


@pytest.mark.parametrize("text", ["1 / (1 + (x / a) ^ -b)", "1 / (1 + exp((a - log(x)) / b))"])
def test_a_dose_of_zero_has_the_limit_of_the_slopes(text):
    np.testing.assert_array_equal(evaluate(text, x=np.zeros(1)), 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__(a)", "no function '__import__'"),
        ("a[0]", r"needs an operator where it has '\['"),
        ("exp('a')", "needs a number, a name or a bracket"),
        ("expp(a)", "Did you mean 'exp'"),
        ("exp(a, b)", "takes one argument"),
        ("2 a", "needs an operator"),
        ("(a + b", "closing bracket where it ends"),
        ("a + (a | g)", "groups="),
        ("logistic(x, a)", r"Write logistic\(x, Asym, xmid, scal\)"),
        ("(" * 50 + "a" + ")" * 50, "nested"),
        ("a + " * 300 + "a", "the most is 500"),
    ],
)
def test_what_is_no_curve_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


def test_the_longest_sum_is_within_pythons_recursion():
    assert evaluate("a" + "+a" * 249)[1, 0] == 250
