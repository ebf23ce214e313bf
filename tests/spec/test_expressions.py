import math
from functools import reduce

import numpy as np
import pytest
import sympy as sp

from dsopc.spec import SpecError
from dsopc.spec import functions as fn
from dsopc.spec.evaluate import evaluate
from tests.spec.support import expression, marked

x, y, z = map(fn.symbol, "xyz")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3", sp.Rational(1, 1000)),
        ("-.5", -sp.S.Half),
        ("010", 10),
        ("1_000.", 1000),
        ("0e999999999", 0),
        ("1/3", sp.Rational(1, 3)),
        ("2^3^2", 512),
        ("-x^2", -(x**2)),
        ("x**-y * z", x**-y * z),
        ("x / y / z - y - z", x / (y * z) - y - z),
        ("x^(1-y)/(1-y)", x ** (1 - y) / (1 - y)),
        ("2 × x − y·z", 2 * x - y * z),
        ("sqrt(2) * sqrt(x)", sp.sqrt(2) * sp.sqrt(x)),
        ("sqrt(x^2)", fn.Absolute(x)),
        ("x > y", fn.Less(y, x)),
        ("x ≥ y", fn.LessEqual(y, x)),
        ("x != y", fn.Negation(fn.Equal(x, y))),
        ("x < y <= z", fn.Both(fn.Less(x, y), fn.LessEqual(y, z))),
        ("not x < y and y or z", fn.Either(fn.Both(fn.Negation(fn.Less(x, y)), y), z)),
        ("max(x, y, z)", fn.Maximum(fn.Maximum(x, y), z)),
        ("where(x < 0, exp(y), log(z))", fn.Where(fn.Less(x, 0), sp.exp(y), sp.log(z))),
        ("crra(x, y)", fn.Crra(x, y)),
        ("where(1 < 2, min(1/3, 1), x) + abs(-2)", sp.Rational(7, 3)),
    ],
)
def test_meaning(text, expected):
    assert expression(text).value == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.96^0.623456789", 0.96**0.623456789),
        ("(24 * x)^0.623456789", 48**0.623456789),
        ("exp(0.623456789 * log(24 * x))", 48**0.623456789),
        ("(24^x)^(0.623456789 / x)", 24**0.623456789),
        ("0.999^5001", 0.999**5001),
        ("(-0.999)^5001", -(0.999**5001)),
        ("(1 + 1e-9)^1e9", math.exp(1 - 5e-10)),
        ("exp(-" * 12 + "1" + ")" * 12, reduce(lambda value, _: math.exp(-value), range(12), 1)),
    ],
)
def test_a_constant_too_costly_to_keep_exact_is_rounded(text, expected):
    assert evaluate(expression(text).value, {"x": 2}) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("crra(1 - x, y) + log(y)", [1 - x]),
        ("sqrt(x)^2", [x]),
        ("log(exp(x))", [sp.exp(x)]),
        ("x^2 + (x + 1)^y + (x + 2)^-1 + y^x", [x + 1, x + 2]),
        ("1 / x", []),
        ("where(log(x) > 0, sqrt(x - 1), log(2 - x))", [x]),
    ],
)
def test_domains(text, expected):
    assert list(expression(text).domains) == expected


@pytest.mark.parametrize(
    ("text", "span", "says"),
    [
        ("0,96", ",", "write `0.96`"),
        ("2 x", "x", "write `2 * x`"),
        ("y(x)", "y", "write `y * (...)`"),
        ("x.real", ".", "not an expression"),
        ('__import__("os")', "__import__", "not an expression"),
        ("x if y else z", "if", "where(condition"),
        ("x[1]", "[", "no indexing"),
        ("x = 1", "=", "`==`"),
        ("5%", "%", "0.05"),
        ("(x + 1", "(", "never closed"),
        ("x + 1)", ")", "unexpected"),
        ("x +", "", "ends"),
        ("ln(x)", "ln", "`log(x)`"),
        ("sqr(x)", "sqr", "did you mean `sqrt`"),
        ("1 + X", "X", "did you mean `x`"),
        ("normal(0, 1)", "normal", "is a distribution"),
        ("crra(x)", "crra(x)", "crra(x, rho)"),
        ("crra(y, 2 * x)", "2 * x", "second argument"),
        ("1 + x / (y - y)", "x / (y - y)", "divides by zero"),
        ("0^-1", "0^-1", "divides by zero"),
        ("(-8)^(1/3)", "(-8)^(1/3)", "not a real number"),
        ("x * log(0)", "log(0)", "not a real number"),
        ("sqrt(-x^2)", "sqrt(-x^2)", "not a real number"),
        ("1e999999", "1e999999", "limit"),
        ("1e200 * 1e200", "1e200 * 1e200", "limit"),
        ("exp(exp(100))", "exp(exp(100))", "limit"),
        (".nan", ".", "not a finite number"),
    ],
)
def test_refusals(text, span, says):
    with pytest.raises(SpecError) as caught:
        expression(text)
    assert marked(caught.value) == span
    assert says in str(caught.value)


@pytest.mark.parametrize(("factor", "degree"), [(1, 2), (3, 2), (-1, 3), (-2, -1)])
def test_a_power_of_a_long_power_keeps_its_value(factor, degree):
    value = expression(f"({factor} * (1 - (x + x^y)^9)^{degree})^z").value
    expected = (factor * (1 - (0.8 + 0.8**2) ** 9) ** degree) ** 0.3
    assert evaluate(value, {"x": 0.8, "y": 2, "z": 0.3}) == pytest.approx(expected)


def test_nested_powers_of_ordinary_size_stay_as_written():
    value = expression("((z * x^((y - 1) / y) + (1 - x)^((y - 1) / y))^(y / (y - 1)))^(1 - z)").value
    assert value.exp == 1 - z


def test_evaluation_broadcasts_without_warnings():
    value = expression("where(x > 0 and y != 3, crra(x, y), (x < 0) + (x < 1))").value
    result = evaluate(value, {"x": [[-1], [2]], "y": np.array([1, 2])})
    np.testing.assert_allclose(result, [[2, 2], [math.log(2), -0.5]])
    assert math.isnan(evaluate(expression("sqrt(x)").value, {"x": -1}))
    assert evaluate(expression("x^-1 * exp(1)").value, {"x": 2}) == math.e / 2
