import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import value_of

from epithresh.model.expressions import ExpressionError, parse, symbol
from epithresh.model.printing import name_to_latex, to_latex, to_text


def read(text):
    return parse(text, lambda token: symbol(token.text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("x**-1", 1 / 3),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("x² − 1", 8),
        ("2×x·x", 18),
        ("1.5e-1 + .5 + 2.", 2.65),
        ("min(x, 2, 5) + max(x, 4)", 6),
        ("if(and(x > 1, not(x == 2)), 10, 20)", 10),
        ("exp(log(x)) + sqrt(x + 1) + sin(0) + cos(0)", 6),
        ("12^0.123456789", 12**0.123456789),
    ],
)
def test_grammar(text, expected):
    assert value_of(text, {"x": 3}) == approx(expected, rel=1e-14)


def test_names_that_other_systems_reserve_are_the_users():
    names = ["lambda", "beta", "gamma", "E", "I", "N", "S", "Q", "pi", "exp", "β", "ν₁", "None"]
    assert value_of(" + ".join(names), dict.fromkeys(names, 2)) == 2 * len(names)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9^9^9^9", "exponent"),
        ("((2*x)^900)^900", "too large|exponent"),
        ("exp(exp(exp(100)))", "too large"),
        ("exp(1e9*log(9))", "too large"),
        ("1e999", "too large"),
        ('__import__("os")', "unknown function"),
        ("x.real", "unexpected"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("x+" * 150_000 + "x", "longer"),
        ("1/0", "divides by zero"),
        ("sqrt(-1)", "not a real number"),
        ("x/log(tanh(1e300))", "no real value|zero"),
        ("9^(x + 1e15)", "exponent"),
        ("2x", "operator is missing"),
        ("0,5", "unexpected"),
        ("(x", "not closed"),
        ("", "ends too early"),
        ("x > 1", "condition"),
        ("exp(1, 2)", "argument"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(ExpressionError, match=words):
        read(text)


PIECES = [
    *"+-*/^(),<>xy t0129.e_%²−β",
    "**",
    "==",
    "1e300",
    "0.1234567",
    "exp(",
    "log(",
    "sqrt(",
    "min(",
    "if(",
    "abs(",
]


@settings(max_examples=1000)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_any_text_is_refused_or_survives_printing(text):
    with suppress(ExpressionError):
        expression = read(text)
        assert to_latex(expression).isascii()
        try:
            again = read(to_text(expression))
        except ExpressionError as error:
            pytest.fail(f"{to_text(expression)}: {error}")
        assert again.free_symbols == expression.free_symbols


def _binary(parts):
    (left, a), sign, (right, b) = parts
    return f"({left} {sign} {right})", {"+": a + b, "-": a - b, "*": a * b}[sign]


def _unary(parts):
    kind, (text, value) = parts
    return [
        (f"sin({text})", math.sin(value)),
        (f"1/(1 + ({text})^2)", 1 / (1 + value**2)),
        (f"max({text}, y)", max(value, -0.7)),
    ][kind]


TREES = st.recursive(
    st.sampled_from([("x", 1.3), ("y", -0.7), ("2", 2), ("0.15", 0.15)]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map(_binary) | st.tuples(st.integers(0, 2), inner).map(_unary)
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(TREES)
def test_random_expressions_have_the_value_of_plain_arithmetic(tree):
    text, expected = tree
    for form in (text, to_text(read(text))):
        assert value_of(form, {"x": 1.3, "y": -0.7}) == approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("nu1", r"\nu_{1}"),
        ("ν₁", r"\nu_{1}"),
        ("Sh", "S_{h}"),
        ("beta_hv", r"\beta_{\mathrm{hv}}"),
        ("input", r"\mathit{input}"),
    ],
)
def test_names_are_typeset(name, latex):
    assert name_to_latex(name) == latex
