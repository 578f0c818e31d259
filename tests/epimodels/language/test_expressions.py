import math

import jax
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epimodels import InputError
from epimodels.language.expressions import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 / a + b ** 2", 9.5),
        ("-a * (b - 1)", -4),
        ("max(a, b, 1) - min(a, b)", 1),
        ("exp(log(a)) * cos(2 * pi)", 2),
        ("where(a > b, 1, 7) + (a <= b)", 8),
        ("lambda * sqrt(a)", 5 * math.sqrt(2)),
    ],
)
def test_arithmetic(text, expected):
    assert parse(text).evaluate({"a": 2, "b": 3, "lambda": 5}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("a.real", "only numbers"),
        ("[a][0]", "only numbers"),
        ("'a'", "only numbers"),
        ("a ^ 2", r"\*\*"),
        ("2 beta", "between factors"),
        ("exq(a)", "Did you mean 'exp'"),
        ("exp(a, a)", "takes 1"),
        ("a+" * 400 + "a", "deep"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize("text", ["I / N", "I ** p", "sqrt(I)", "log(I)", "I ** 0.5"])
def test_an_empty_compartment_has_a_finite_value_and_gradient(text):
    scope = {"I": 0.0, "N": 0.0, "p": 0.7}
    value, slopes = jax.value_and_grad(lambda s: parse(text).evaluate(s, {"I", "N"}))(scope)
    assert value == 0
    assert all(map(math.isfinite, slopes.values()))


@given(st.text("ab12+-*/(). ,e<_[]'", max_size=20))
def test_any_text_parses_or_is_refused_clearly(text):
    try:
        expression = parse(text)
    except InputError:
        return
    assert expression.evaluate(dict.fromkeys(expression.names, 1.5)).shape == ()
