"""Expressions for display alone, in the order and the digits in which they were written. sympy leaves them be."""

from __future__ import annotations

from decimal import Decimal
from itertools import permutations
from pathlib import Path

import sympy as sp

from dsopc.spec import functions as fn
from dsopc.spec.errors import SpecError
from dsopc.spec.model import Expression
from dsopc.spec.nodes import Node
from dsopc.spec.syntax import Term, parse

MOST_DIGITS = 12  # of a number under a root; a longer one was hardly typed


class Verbatim(sp.Symbol):
    """A number's digits, a sign, or the name of a function."""


class Written(sp.Function):
    pass


class Terms(Written):
    """A sum: terms, with a sign between each two."""


class Factors(Written):
    """A product, likewise."""


class Minus(Written):
    pass


class Raised(Written):
    pass


class Root(Written):
    pass


class Applied(Written):
    """A function's name, and then its arguments."""


class Chain(fn.Condition):
    """Comparisons: sides, with a sign between each two."""


_JOINED = {"sum": Terms, "product": Factors, "compare": Chain}
_PAIRED = {"and": fn.Both, "or": fn.Either}
_APPLIED = {
    "negative": Minus,
    "power": Raised,
    "not": fn.Negation,
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": Root,
    "abs": fn.Absolute,
    "where": fn.Where,
    "crra": fn.Crra,
}


def signed(expr: sp.Expr, first: str = "") -> list[tuple[str, sp.Expr]]:
    """The parts of a sum, a product or a chain, each with the sign before it."""
    return list(zip([first, *[sign.name for sign in expr.args[1::2]]], expr.args[::2], strict=True))


def joined(kind: type[sp.Function], parts: list[tuple[str, sp.Expr]]) -> sp.Expr:
    pieces = [piece for sign, part in parts for piece in (Verbatim(sign), part)][1:]
    return kind(*pieces) if len(pieces) > 1 else pieces[0]


def times(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    return right if left == 1 else joined(Factors, [("", left), ("*", right)])


def as_written(expression: Expression) -> sp.Expr:
    """With a prime on each state whose new value is meant."""
    place, names = expression.place, {each.name for each in expression.value.free_symbols}
    try:
        term = parse(Node(expression.text, place, Path(), place), "an expression")
    except SpecError:  # the compiler's own description of something implied
        return expression.value
    if term.kind == "number" and expression.value in (0, 1):
        return expression.value
    return _built(term, {name[:-1] for name in names if name.endswith("'")})


def _built(term: Term, primed: set[str]) -> sp.Expr:
    if term.kind == "number":
        return Verbatim(term.text)
    if term.kind == "name":
        return fn.primed(term.text) if term.text in primed else fn.symbol(term.text)
    kind = term.text if term.kind == "call" else term.kind
    parts = [_built(part, set() if kind == "long_run" else primed) for part in term.parts]
    if kind in _JOINED:
        pairs = list(zip(("", *term.signs), parts, strict=True))
        # Survival without a weight is written as 1 times it.
        return joined(_JOINED[kind], pairs[(term.parts[0].text, term.signs[0]) == ("1", "*") :])
    if kind in _PAIRED:
        while len(parts) > 1:
            parts[:2] = [_PAIRED[kind](*parts[:2])]
        return parts[0]
    if kind not in _APPLIED:
        return Applied(Verbatim(kind), *parts)
    return _APPLIED[kind](*parts, evaluate=False)


def with_powers_cancelled(expr: sp.Expr) -> sp.Expr:
    """(G psi)^a (R / (G psi))^b as (G psi)^(a - b) R^b. The base of a power that need not be whole is positive."""
    parts = [with_powers_cancelled(part) for part in expr.args]
    expr = expr if tuple(parts) == expr.args else expr.func(*parts)
    powers = [each for each in sp.Mul.make_args(expr) if each.is_Pow and not each.exp.is_Integer]
    for first, second in permutations(powers, 2):
        if {1 / each for each in sp.Mul.make_args(first.base)} <= set(sp.Mul.make_args(second.base)):
            rest = [each for each in expr.args if each not in (first, second)]
            inverse = sp.Mul(*[1 / each for each in sp.Mul.make_args(first.base)])
            return sp.Mul(first.base ** (first.exp - second.exp), (second.base / inverse) ** second.exp, *rest)
    return expr


def with_roots_whole(expr: sp.Expr) -> sp.Expr:
    """sympy splits sqrt(0.0106) into sqrt(106) / 100. This puts it together again."""
    factors = sp.Mul.make_args(expr)
    roots = [each for each in factors if each.is_Pow and each.base.is_Integer and each.exp == sp.S.Half]
    coefficient = expr.as_coeff_Mul()[0]
    if len(roots) == 1 and coefficient.is_Rational:
        square = coefficient**2 * roots[0].base
        decimal = Decimal(square.p) / square.q
        if sp.Rational(str(decimal)) == square and len(decimal.as_tuple().digits) <= MOST_DIGITS:
            rest = [with_roots_whole(each) for each in factors if each not in (coefficient, *roots)]
            return sp.Mul(sp.sign(coefficient), Root(square), *rest)
    parts = [with_roots_whole(part) for part in expr.args]
    return expr if tuple(parts) == expr.args else expr.func(*parts)
