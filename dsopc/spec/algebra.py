"""sympy's constructors, held to results that are real, finite and of bounded size.

sympy evaluates as it builds, and exactly: left alone it would write out 9^9^9, or factor 24^623456789 to simplify
24^0.623456789. So a constant that would be costly to keep exact is rounded to 20 digits before sympy sees it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from dsopc.spec import functions as fn
from dsopc.spec.evaluate import OPERATIONS, evaluate
from dsopc.spec.limits import MAX_DIGITS, MAX_EXPONENT, MAX_EXPONENT_DEPTH, MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_SIZE

_MAX_BITS = int(MAX_DIGITS * math.log2(10))
_OUT_OF_RANGE = "is beyond the limit on numbers, which is 1e-308 to 1e308 in size"
_TOO_LONG = f"needs more digits than the limit of {MAX_DIGITS}"


class Refusal(Exception):
    """Its text completes a sentence that starts with the expression."""


class Measure(NamedTuple):
    size: int
    depth: int
    constant: bool


def number(text: str) -> sp.Expr:
    if len(text) > MAX_DIGITS:
        raise Refusal(_TOO_LONG)
    if not text.lower().partition("e")[0].strip("0._"):
        return sp.S.Zero
    if not 1e-308 <= float(text) < math.inf:
        raise Refusal(_OUT_OF_RANGE)
    return sp.Rational(*Decimal(text).as_integer_ratio())


def apply(operation: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    """`operation(*arguments)`, checked."""
    _check_size(sum(measure(argument).size for argument in arguments))
    result = operation(*arguments)
    if result.has(sp.Abs):  # sympy's reading of sqrt(x^2)
        result = result.replace(sp.Abs, fn.Absolute)
    if measure(result).constant:
        value = evaluate(result, {})
        if not math.isfinite(value):
            raise Refusal("is not a real number" if math.isnan(value) else _OUT_OF_RANGE)
        if isinstance(result, fn.Condition):
            return sp.Integer(int(value))
        if isinstance(result, fn.Kinked):
            return next(x for x in (*result.args, -result.args[0]) if evaluate(x, {}) == value)
        if measure(result).depth > 3:  # sympy's tests of a constant's sign double in cost with each level
            return _rounded(result)
    return result


@lru_cache(maxsize=1 << 15)
def measure(expr: sp.Expr) -> Measure:
    if expr.is_Rational:
        if _bits(expr) > _MAX_BITS:
            raise Refusal(_TOO_LONG)
        if abs(expr.p) >> 1023 >= expr.q * 2:
            raise Refusal(_OUT_OF_RANGE)
        return Measure(1 + _bits(expr) // 32, 0, True)
    if expr.is_Symbol or expr is sp.E:
        return Measure(1, 0, expr is sp.E)
    if expr.func not in OPERATIONS:
        raise Refusal("is not a real number")
    parts = [measure(argument) for argument in expr.args]
    size, depth = 1 + sum(part.size for part in parts), 1 + max(part.depth for part in parts)
    _check_size(size)
    if depth > MAX_EXPRESSION_DEPTH:
        raise Refusal(f"is nested deeper than the limit of {MAX_EXPRESSION_DEPTH} levels, with `let` substituted")
    if expr.is_Pow:
        _check_exponent(expr.exp)
        # sympy may take 2^n out of 2^(x + n).
        if expr.base.is_Rational and abs(expr.exp.as_coeff_Add()[0]) * _bits(expr.base) > 1_000_000:
            raise Refusal(_OUT_OF_RANGE)
    return Measure(size, depth, all(part.constant for part in parts))


def reciprocal(x: sp.Expr) -> sp.Expr:
    return power(x, sp.S.NegativeOne)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    root, inner = base.as_base_exp()
    if not measure(inner).constant and measure(root).constant and evaluate(root, {}) > 0:
        return exponential(inner * exponent) if root is sp.E else power(root, apply(sp.Mul, inner, exponent))
    _check_exponent(exponent, literal=not measure(base).constant)
    if not exponent.is_Integer and (inner_power := next(filter(_is_costly_power, sp.Mul.make_args(base)), None)):
        return _unnested(base, inner_power, exponent)
    if not measure(exponent).constant:
        return sp.Pow(base, exponent)
    factor, rest = _split(base)
    if factor == 0:
        if evaluate(exponent, {}) < 0:
            raise Refusal("divides by zero")
        return sp.S.One if exponent == 0 else sp.S.Zero
    if rest == -1 and not exponent.is_Integer:
        raise Refusal("is not a real number")
    simple = factor.is_Rational and exponent.is_Rational and exponent.q <= 4
    if factor == 1 or exponent in (1, -1) or simple and _bits(factor) * abs(exponent.p) * exponent.q**2 <= _MAX_BITS:
        return sp.Pow(base, exponent)
    if abs(evaluate(exponent, {}) * math.log10(evaluate(factor, {}))) > 308:
        raise Refusal(_OUT_OF_RANGE)
    return _rounded(sp.Pow(factor, exponent, evaluate=False)) * sp.Pow(rest, exponent)


def exponential(x: sp.Expr) -> sp.Expr:
    # sympy would turn exp(n log 2) into 2^n, at any cost.
    logarithms = {}
    for logarithm in x.atoms(sp.log):
        factor, rest = _split(logarithm.args[0])
        if factor not in (0, 1):
            logarithms[logarithm] = _rounded(sp.log(factor)) + sp.log(rest)
    return sp.exp(x.xreplace(logarithms))


def logarithm(x: sp.Expr) -> sp.Expr:
    if measure(x).constant and evaluate(x, {}) <= 0:
        raise Refusal("is not a real number")
    return sp.log(x)


def where(condition: sp.Expr, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
    if measure(condition).constant:
        return yes if evaluate(condition, {}) else no
    return fn.Where(condition, yes, no)


def _is_costly_power(x: sp.Expr) -> bool:
    """To raise a power to a power, sympy multiplies out the real part of the inner base."""
    if not x.is_Pow or measure(x).constant:
        return False
    exponents = [part.exp for part in x.base.atoms(sp.Pow) if part.exp.is_Rational and not part.base.is_Atom]
    return measure(x.base).size > 80 or sum(abs(exponent.p) + exponent.q for exponent in exponents) > 6


def _unnested(base: sp.Expr, inner: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent with the factor `inner` taken out. By the rule on domains, only a whole power hides a sign."""
    root, degree = inner.args
    rest = sp.Mul(*(part for part in sp.Mul.make_args(base) if part != inner))
    if degree.is_Integer and (degree.is_even or rest != 1):
        root, degree, rest = fn.Absolute(root), degree - degree % 2, rest * root ** (degree % 2)
    return power(root, apply(sp.Mul, degree, exponent)) * power(rest, exponent)


def _split(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The size of the constant factor, and the rest with the sign."""
    factor = sp.Mul(*(part for part in sp.Mul.make_args(x) if measure(part).constant))
    rest = sp.Mul(*(part for part in sp.Mul.make_args(x) if not measure(part).constant))
    value = evaluate(factor, {})
    if not math.isfinite(value) or value == 0 and not measure(x).constant:
        raise Refusal(_OUT_OF_RANGE)
    return (factor, rest) if value > 0 else (-factor, -rest) if value < 0 else (sp.S.Zero, rest)


def _rounded(constant: sp.Expr) -> sp.Expr:
    """By sympy's own arithmetic where it can, since that gives the same digits on every machine."""
    value = constant.evalf(20)
    if not value.is_Float:
        return sp.Rational(repr(evaluate(constant, {})))
    if math.isinf(float(value)):
        raise Refusal(_OUT_OF_RANGE)
    return sp.Rational(str(value)) if float(value) else sp.S.Zero


def _bits(rational: sp.Expr) -> int:
    return int(max(abs(rational.p), rational.q).bit_length())


def _check_size(size: int) -> None:
    if size > MAX_EXPRESSION_SIZE:
        raise Refusal(f"is larger than the limit of {MAX_EXPRESSION_SIZE:,} operations, with `let` substituted")


def _check_exponent(exponent: sp.Expr, literal: bool = True) -> None:
    if measure(exponent).depth > MAX_EXPONENT_DEPTH:
        raise Refusal(f"has an exponent nested deeper than the limit of {MAX_EXPONENT_DEPTH} levels")
    if literal and exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
        raise Refusal(f"has an exponent above the limit of {MAX_EXPONENT:,}")
