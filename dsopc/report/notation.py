"""Expressions in mathematical notation. The layout is decided here, once; a `Markup` only spells it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Generic, Protocol, TypeVar

import sympy as sp

from dsopc.derive.display import ATOM, COMPARISON, LOGIC, POWER, PRODUCT, SIGN, SUM, plain
from dsopc.derive.records import Certain, Expect, Fact, Partial, Tilted, Value
from dsopc.derive.written import Applied, Chain, Factors, Minus, Raised, Root, Terms, Verbatim, joined, signed
from dsopc.report.document import Best, CertainMean, Mean, SmoothBest, Worth
from dsopc.report.names import Name, parsed
from dsopc.spec import functions as fn

T = TypeVar("T")
RELATIONS = {"=": "=", "<": "<", ">": ">", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
COMPARISONS = {fn.Less: "<", fn.LessEqual: "<=", fn.Equal: "="}


class Markup(Protocol[T]):
    def letters(self, text: str, upright: bool = False) -> T: ...
    def number(self, text: str) -> T: ...
    def sign(self, text: str) -> T: ...
    def words(self, text: str) -> T: ...
    def row(self, *parts: T) -> T: ...
    def fraction(self, above: T, below: T) -> T: ...
    def root(self, inner: T) -> T: ...
    def scripts(self, base: T, below: T | None, above: T | None) -> T: ...
    def under(self, base: T, below: T) -> T: ...
    def accent(self, base: T, name: str) -> T: ...
    def fenced(self, inner: T, pair: str) -> T: ...
    def cases(self, rows: Sequence[tuple[T, T]]) -> T: ...


def is_numeral(factor: sp.Expr) -> bool:
    """Whether it starts with a digit."""
    base = factor.args[0] if factor.is_Pow or isinstance(factor, Raised) else factor
    return bool(base.is_Number) or isinstance(base, Verbatim)


class Typesetter(Generic[T]):
    def __init__(self, markup: Markup[T], names: Mapping[str, Name]) -> None:
        self.markup, self.names = markup, names

    def __call__(self, expr: sp.Expr) -> T:
        return self.set(expr)[0]

    def equation(self, fact: Fact) -> T:
        if not fact.relation:
            return self.test(fact.left) if isinstance(fact.left, fn.Condition) else self(fact.left)
        return self.markup.row(self(fact.left), self.markup.sign(RELATIONS[fact.relation]), self(fact.right))

    def inside(self, expr: sp.Expr, precedence: int) -> T:
        found, own = self.set(expr)
        return found if own >= precedence else self.markup.fenced(found, "()")

    def listed(self, parts: Sequence[T]) -> T:
        return self.markup.row(*[each for part in parts for each in (self.markup.sign(","), part)][1:])

    def set(self, expr: sp.Expr) -> tuple[T, int]:
        out = self.markup
        if isinstance(expr, Verbatim):
            return self.digits(expr.name)
        if isinstance(expr, Terms | Factors | Minus | Root):
            return self.written(expr)
        if expr.is_Symbol:
            return self.symbol(expr.name), POWER if expr.name.endswith("'") else ATOM
        if expr.is_Add:
            return self.sum(expr), SUM
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp < 0):
            return self.product(expr)
        if expr.is_Atom:
            return self.number(expr)
        if expr.is_Pow or isinstance(expr, Raised):
            base, power = expr.args[0], self.exponent(expr.args[1])
            if base.is_Symbol and base.name.isidentifier():
                return self.symbol(base.name, power), POWER
            return out.scripts(self.inside(base, ATOM), None, power), POWER
        if isinstance(expr, fn.Crra):
            x, rho = expr.args
            if rho in (1, Verbatim("1")):
                return self.set(sp.log(x, evaluate=False))
            power = 1 - (sp.Rational(rho.name.replace("_", "")) if isinstance(rho, Verbatim) else rho)
            return out.fraction(self(Raised(x, power)), self(power)), SIGN
        if isinstance(expr, fn.Condition):
            return out.row(out.letters("1", upright=True), out.fenced(self.test(expr), "[]")), POWER
        if isinstance(expr, fn.Where):
            return self.branches(expr), LOGIC
        if isinstance(expr, Best | SmoothBest):
            return self.best(expr), SUM
        return self.call(expr), ATOM if isinstance(expr, Value | Worth | fn.Absolute | sp.Abs) else POWER

    def written(self, expr: sp.Expr) -> tuple[T, int]:
        out = self.markup
        if isinstance(expr, Root):
            return out.root(self(expr.args[0])), POWER
        if isinstance(expr, Minus):
            return out.row(out.sign("-"), self.inside(expr.args[0], PRODUCT)), SUM
        (_, first), *rest = parts = signed(expr, "*")
        if isinstance(expr, Terms):
            later = [(out.sign(sign.replace("-", "−")), self.inside(part, PRODUCT)) for sign, part in rest]
            return out.row(self.inside(first, SUM), *itertools.chain(*later)), SUM
        if isinstance(first, Minus):
            return self.written(Minus(joined(Factors, [("*", first.args[0]), *rest])))
        divisions = [at for at, (sign, _) in enumerate(parts) if sign == "/"]
        if not divisions:
            return self.factors([part for _, part in parts], PRODUCT), PRODUCT
        # What follows the last division stays beside the fraction.
        within, after = parts[: divisions[-1] + 1], [part for _, part in parts[divisions[-1] + 1 :]]
        ratio = out.fraction(*[self.factors([part for sign, part in within if sign == side], LOGIC) for side in "*/"])
        if not after:
            return ratio, SIGN
        return out.row(ratio, out.sign("⋅" if is_numeral(after[0]) else " "), self.factors(after, SIGN)), PRODUCT

    def symbol(self, name: str, power: T | None = None) -> T:
        out = self.markup
        if derivative := re.fullmatch(r"d(.+)/d(.+)", name):
            above, below = (out.row(out.letters("d", upright=True), self.symbol(each)) for each in derivative.groups())
            return out.fraction(above, below)
        bare = name.rstrip("'")
        head, subscripts, accent = self.names.get(bare) or parsed(bare)
        base = out.accent(out.letters(head), accent) if accent else out.letters(head)
        parts = [out.number(each) if each.isdecimal() else out.letters(each, len(each) > 1) for each in subscripts]
        primes = out.sign("′" * (len(name) - len(bare))) if name != bare else power
        return out.scripts(base, self.listed(parts) if parts else None, primes)

    def number(self, expr: sp.Expr) -> tuple[T, int]:
        out, text = self.markup, plain(expr)
        if text.startswith("-"):
            return out.row(out.sign("-"), self(-expr)), SUM
        if not expr.is_Rational:
            return out.letters({sp.E: "e", sp.oo: "∞"}.get(expr, text), upright=True), ATOM
        if "/" in text:
            return out.fraction(out.number(str(expr.p)), out.number(str(expr.q))), SIGN
        return self.digits(text)

    def digits(self, text: str) -> tuple[T, int]:
        out, (digits, _, power) = self.markup, text.lower().replace("_", "").partition("e")
        if not power:
            return out.number(digits), ATOM
        return out.row(
            out.number(digits), out.sign("×"), out.scripts(out.number("10"), None, self(sp.S(int(power))))
        ), SIGN

    def exponent(self, expr: sp.Expr) -> T:
        """A stacked fraction is too small to read up there."""
        if isinstance(expr, Factors) and signed(expr)[-1][0] == "/":
            *before, (_, below) = signed(expr)
            above = joined(Factors, before)
            return self.markup.row(
                self.inside(above, SUM + isinstance(above, Terms)), self.markup.sign("/"), self.inside(below, POWER)
            )
        above, below = sp.fraction(expr)
        if below == 1 or expr.is_Number:
            return self(expr)
        return self.markup.row(self.inside(above, SUM + above.is_Add), self.markup.sign("/"), self.inside(below, POWER))

    def sum(self, expr: sp.Expr) -> T:
        def rank(term: sp.Expr) -> tuple[bool, bool]:
            # What is enjoyed now comes before what lies ahead.
            return term.has(Worth), term.could_extract_minus_sign()

        first, *rest = sorted(expr.as_ordered_terms(), key=rank)
        parts = [self.inside(first, SUM)]
        for term in rest:
            negative = term.could_extract_minus_sign()
            parts += [self.markup.sign("−" if negative else "+"), self.inside(-term if negative else term, PRODUCT)]
        return self.markup.row(*parts)

    def factors(self, factors: Sequence[sp.Expr], precedence: int) -> T:
        """Side by side, with a dot where a word or a number would run into its neighbour."""
        if len(factors) == 1:
            return self.inside(factors[0], precedence)
        parts = [self.inside(factors[0], SIGN)]
        for before, factor in itertools.pairwise(factors):
            dot = self.wordy(before) or self.wordy(factor) or is_numeral(factor)
            dot |= is_numeral(before) and isinstance(factor, fn.Condition)
            parts += [self.markup.sign("⋅" if dot else " "), self.inside(factor, SIGN)]
        return self.markup.row(*parts)

    def wordy(self, factor: sp.Expr) -> bool:
        base = factor.args[0] if factor.is_Pow or isinstance(factor, Raised) else factor
        if isinstance(base, Verbatim):
            return False
        return bool(base.is_Symbol) and len((self.names.get(base.name) or parsed(base.name.rstrip("'"))).head) > 1

    def product(self, expr: sp.Expr) -> tuple[T, int]:
        out, (coefficient, rest) = self.markup, expr.as_coeff_Mul()
        factors = rest.as_ordered_factors()
        inverted = [each for each in factors if each.is_Pow and each.exp.is_Integer and each.exp < 0]
        last = [each for each in factors if isinstance(each, Value | Partial | Worth | Expect | Mean | fn.Crra)]
        above, below = [each for each in factors if each not in inverted + last], [1 / each for each in inverted]
        size = abs(coefficient)
        if size.is_Rational and 1 < size.q < 10:
            size, below = sp.Integer(size.p), [sp.Integer(size.q), *below]
        above = [size] * (size != 1) + above
        if not below:
            found = self.factors(above + last, PRODUCT)
        elif not above or any(isinstance(each, Expect) for each in below):
            found = out.fraction(self.factors(above + last or [sp.S.One], LOGIC), self.factors(below, LOGIC))
        else:
            ratio = out.fraction(self.factors(above, LOGIC), self.factors(below, LOGIC))
            found = out.row(ratio, out.sign(" "), self.factors(last, SIGN)) if last else ratio
        return (out.row(out.sign("-"), found), SUM) if coefficient < 0 else (found, PRODUCT)

    def test(self, expr: sp.Expr) -> T:
        """A condition as a statement, rather than as the number 0 or 1."""
        out = self.markup
        if isinstance(expr, fn.Negation):
            return out.row(out.words("not "), out.fenced(self.test(expr.args[0]), "()"))
        if isinstance(expr, fn.Both | fn.Either):
            left, right = (
                out.fenced(self.test(each), "()")
                if isinstance(each, fn.Both | fn.Either) and each.func != expr.func
                else self.test(each)
                for each in expr.args
            )
            return out.row(left, out.words(" and " if isinstance(expr, fn.Both) else " or "), right)
        if isinstance(expr, Chain):
            links = [(out.sign(RELATIONS[sign]), self.inside(part, COMPARISON)) for sign, part in signed(expr, "=")]
            return out.row(*list(itertools.chain(*links))[1:])
        if not isinstance(expr, fn.Condition):
            return out.row(self(expr), out.sign("≠"), out.number("0"))
        (left, right), sign = expr.args, COMPARISONS[expr.func]
        if left.is_Number and not right.is_Number:
            left, right, sign = right, left, sign.replace("<", ">")
        return out.row(self.inside(left, COMPARISON), out.sign(RELATIONS[sign]), self.inside(right, COMPARISON))

    def branches(self, expr: sp.Expr) -> T:
        out, rows = self.markup, []
        while isinstance(expr, fn.Where):
            condition, yes, expr = expr.args
            rows.append((self(yes), out.row(out.words("if "), self.test(condition))))
        return out.cases([*rows, (self(expr), out.words("otherwise"))])

    def best(self, expr: sp.Expr) -> T:
        out, (value, *rest) = self.markup, expr.args
        if isinstance(expr, Best):
            head = out.under(out.letters("max", upright=True), self.listed([self(each) for each in rest]))
            return out.row(head, out.sign(" "), out.fenced(self(value), "{}"))
        scale, *choices = rest
        scaled = out.row(out.letters("exp", upright=True), out.fenced(out.fraction(self(value), self(scale)), "()"))
        parts = (
            self.inside(scale, SIGN),
            out.letters("log", upright=True),
            out.under(out.sign("∑"), self.listed([self(each) for each in choices])),
        )
        return out.row(*[each for part in parts for each in (part, out.sign(" "))], scaled)

    def call(self, expr: sp.Expr) -> T:
        out, arguments = self.markup, expr.args
        if isinstance(expr, Expect | Mean):
            over = self.listed([self(each) for each in arguments[1:]]) if arguments[1:] else None
            name = out.letters("CE" if isinstance(expr, Certain | CertainMean) else "𝔼", upright=True)
            star = out.sign("*") if isinstance(expr, Tilted) else None
            return out.row(out.scripts(name, over, star), out.fenced(self(arguments[0]), "[]"))
        if isinstance(expr, fn.Absolute | sp.Abs):
            return out.fenced(self(arguments[0]), "||")
        if isinstance(expr, Partial):
            place, following, *states = arguments
            value = out.scripts(out.letters("v", True), out.letters("next", True) if following else None, None)
            partial = out.sign("∂")
            return out.fraction(out.row(partial, value), out.row(partial, self(states[place - 1]))) if place else value
        if isinstance(expr, Value | Worth):
            order, following, *arguments = arguments if isinstance(expr, Value) else (0, *arguments)
            primes = out.sign("′" * int(order)) if order else None
            head = out.scripts(out.letters("v", upright=True), out.letters("next", True) if following else None, primes)
        elif isinstance(expr, Applied):
            name, *arguments = arguments
            head = out.letters(name.name, upright=True) if isinstance(name, Verbatim) else self(name)
        else:
            head = out.letters(plain.names[expr.func], upright=True)
        return out.row(head, out.fenced(self.listed([self(each) for each in arguments]), "()")) if arguments else head
