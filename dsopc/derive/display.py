"""Expressions as text in the model language. The emitter specialises the same printer to NumPy."""

from __future__ import annotations

from fractions import Fraction

import sympy as sp

from dsopc.derive.algebra import neat
from dsopc.derive.records import Bellman, Certain, Expect, Fact, LowerLimit, Partial, Tilted, UpperLimit, Value
from dsopc.derive.written import Applied, Chain, Factors, Minus, Raised, Root, Terms, Written, signed
from dsopc.spec import functions as fn

LOGIC, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(7)
Text = tuple[str, int]


def with_roots_rounded(expr: sp.Expr) -> sp.Expr:
    """sympy writes 0.523^0.619 exactly, as roots of numbers with hundreds of digits. Those become one decimal."""
    factors = sp.Mul.make_args(expr)
    if not any(each.is_Pow and each.base.is_Rational and each.exp.is_Rational and each.exp.q > 4 for each in factors):
        return expr
    constant = sp.Mul(*[each.evalf(20) for each in factors if each.is_number])
    rest = [each for each in factors if not each.is_number]
    return sp.Mul(sp.Rational(repr(float(constant))), *rest, evaluate=not rest) if constant.is_Float else expr


class Printer:
    """Gives each part with its precedence, so that only the parentheses that are needed appear."""

    power = "^"
    names: dict[type, str] = {  # noqa: RUF012
        sp.exp: "exp",
        sp.log: "log",
        sp.Abs: "abs",
        fn.Crra: "crra",
        fn.Where: "where",
        fn.Minimum: "min",
        fn.Maximum: "max",
        fn.Absolute: "abs",
        Root: "sqrt",
        LowerLimit: "lower_limit",
        UpperLimit: "upper_limit",
    }

    def __call__(self, expr: sp.Expr) -> str:
        return self.text(sp.S(expr))[0]

    def inside(self, expr: sp.Expr, precedence: int) -> str:
        text, own = self.text(expr)
        return text if own >= precedence else f"({text})"

    def text(self, expr: sp.Expr) -> Text:
        if expr.is_Symbol:
            return self.symbol(expr), ATOM
        if isinstance(expr, Written | Chain):
            return self.written(expr)
        expr = with_roots_rounded(expr)
        if expr.is_Atom:
            return self.number(expr)
        if expr.is_Add:
            return self.sum(expr)
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp < 0):
            return self.product(expr)
        if expr.is_Pow:
            return f"{self.inside(expr.base, ATOM)}{self.power}{self.inside(expr.exp, SIGN)}", POWER
        if isinstance(expr, fn.Condition):
            return self.condition(expr)
        return self.call(expr), ATOM

    def written(self, expr: sp.Expr) -> Text:
        if isinstance(expr, Applied):
            return f"{self(expr.args[0])}({', '.join(map(self, expr.args[1:]))})", ATOM
        if isinstance(expr, Minus):
            return "-" + self.inside(expr.args[0], POWER), SIGN
        if isinstance(expr, Raised):
            return f"{self.inside(expr.args[0], ATOM)}{self.power}{self.inside(expr.args[1], SIGN)}", POWER
        own = {Chain: COMPARISON, Terms: SUM, Factors: PRODUCT}.get(expr.func)
        if own is None:
            return self.call(expr), ATOM
        (_, first), *rest = signed(expr)
        later = "".join(f" {sign} {self.inside(part, own + 1)}" for sign, part in rest)
        return self.inside(first, max(own, SUM)) + later, own

    def symbol(self, expr: sp.Symbol) -> str:
        return expr.name

    def number(self, expr: sp.Expr) -> Text:
        if not expr.is_Rational:
            return {sp.E: "exp(1)", sp.oo: "inf", -sp.oo: "-inf"}.get(expr, "nan"), SIGN if expr == -sp.oo else ATOM
        decimal = repr(expr.p / expr.q)
        if expr.is_Integer and abs(expr) < 10**15:
            decimal = str(expr.p)
        elif Fraction(decimal) != Fraction(expr.p, expr.q) and expr.q < 1000 and abs(expr.p) < 10**15:
            return f"{expr.p} / {expr.q}", PRODUCT
        return decimal, SIGN if expr < 0 else ATOM

    def sum(self, expr: sp.Expr) -> Text:
        terms = sorted(
            expr.as_ordered_terms(), key=lambda term: (term.could_extract_minus_sign(), isinstance(term, Expect))
        )
        text = self.inside(terms[0], SUM)
        for term in terms[1:]:
            text += (
                f" - {self.inside(-term, PRODUCT)}"
                if term.could_extract_minus_sign()
                else f" + {self.inside(term, SUM)}"
            )
        return text, SUM

    def product(self, expr: sp.Expr) -> Text:
        coefficient, rest = expr.as_coeff_Mul()
        above, below = [], []
        for factor in sorted(rest.as_ordered_factors(), key=self.rank):
            if factor.is_Pow and factor.exp.is_Integer and factor.exp < 0:
                below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False))
            else:
                above.append(factor)
        size = abs(coefficient)
        if self.number(size)[1] == PRODUCT:
            size, below = sp.Integer(size.p), [sp.Integer(size.q), *below]
        above = above if size == 1 and above else [size, *above]
        text = " * ".join(self.inside(factor, SIGN) for factor in above)
        if below:
            divisor = " * ".join(self.inside(factor, SIGN) for factor in below)
            text += f" / ({divisor})" if len(below) > 1 else f" / {divisor}"
        if coefficient < 0:
            return "-" + text, PRODUCT if below or len(above) > 1 else SIGN
        return text, PRODUCT

    def rank(self, factor: sp.Expr) -> int:
        return 0

    def comparison(self, expr: sp.Expr) -> Text:
        left, right = expr.args
        sign = {fn.Less: "<", fn.LessEqual: "<=", fn.Equal: "=="}[expr.func]
        if left.is_Number and not right.is_Number:
            left, right, sign = right, left, sign.replace("<", ">")
        return f"{self.inside(left, SUM)} {sign} {self.inside(right, SUM)}", COMPARISON

    def condition(self, expr: sp.Expr) -> Text:
        if isinstance(expr, fn.Negation):
            return f"not {self.inside(expr.args[0], COMPARISON)}", LOGIC
        if isinstance(expr, fn.Both | fn.Either):
            word = " and " if isinstance(expr, fn.Both) else " or "
            return word.join(self.inside(part, COMPARISON) for part in expr.args), LOGIC
        return self.comparison(expr)

    def call(self, expr: sp.Expr) -> str:
        if isinstance(expr, Value):
            order, following, state = expr.args
            return "v" + "_next" * int(following) + "'" * int(order) + f"({self(state)})"
        if isinstance(expr, Partial):
            place, following, *states = expr.args
            value = "v" + "_next" * int(following)
            return f"d{value}/d{self(states[place - 1])}" if place else value
        if isinstance(expr, Expect):
            return f"{ {Tilted: 'E*', Certain: 'CE'}.get(expr.func, 'E') }[{self(expr.args[0])}]"
        return f"{self.names[expr.func]}({', '.join(map(self, expr.args))})"


plain = Printer()


def bellman_right(bellman: Bellman) -> sp.Expr:
    return bellman.mean(bellman.weight * Value(0, 1, bellman.outgoing))


def bellman_text(bellman: Bellman) -> str:
    right = " + ".join(plain(part) for part in (bellman.utility, bellman_right(bellman)) if part != 0)
    best = right if bellman.control is None else f"max over {bellman.control} of {right}"
    moves = (
        "" if bellman.outgoing == bellman.transition else f", where {bellman.outgoing} = {plain(bellman.transition)}"
    )
    return f"v({bellman.state}) = {best}{moves}"


def fact_text(fact: Fact) -> str:
    return f"{fact.label}: {plain(neat(fact.left))} {fact.relation} {plain(neat(fact.right))}"
