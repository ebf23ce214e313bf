"""The little algebra that derivation needs, each piece with a cost bounded by the size of its input."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, product

import sympy as sp

from dsopc.spec.functions import Condition, Crra, Equal, Kinked, Less, LessEqual, Where, symbol

# Nothing with more nodes than this is simplified.
SMALL = 60
MOST_BRANCHES = 32


def nodes(expr: sp.Expr) -> Iterator[sp.Expr]:
    return sp.preorder_traversal(expr)


def is_small(expr: sp.Expr) -> bool:
    """Whether multiplying out is cheap: few nodes, and no high power of a sum."""
    found = list(islice(nodes(expr), SMALL + 1))
    return len(found) <= SMALL and not any(each.is_Pow and each.exp.is_Number and abs(each.exp) > 4 for each in found)


def size(expr: sp.Expr) -> int:
    return sum(1 for _ in nodes(expr))


def derivative_size(expr: sp.Expr, *variables: sp.Symbol) -> int:
    """About how large the derivative would be, without taking it."""
    parts = [part for part in expr.args if part.has(*variables)]
    return sum(derivative_size(part, *variables) for part in parts) + (1 if expr.is_Add else len(parts) * size(expr))


def fresh(name: str, taken: Iterable[str]) -> sp.Symbol:
    """A symbol that is none of the model's."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return symbol(name)


def multiplied_out(expr: sp.Expr) -> sp.Expr:
    return sp.expand_mul(expr) if is_small(expr) else expr


def without(expr: sp.Expr, *variables: sp.Symbol) -> sp.Expr | None:
    """The expression in a form that is free of the variables, if they cancel."""
    if expr.has(*variables):
        expr = multiplied_out(expr)
    if expr.has(*variables):
        expr = sp.factor_terms(expr) if is_small(expr) else expr
    return None if expr.has(*variables) else expr


def tidy(expr: sp.Expr) -> sp.Expr:
    """The expression multiplied out, if that makes it shorter."""
    return min(expr, multiplied_out(expr), key=size)


def neat(expr: sp.Expr) -> sp.Expr:
    """With the powers of one base gathered, and no minus sign in front of every term of a denominator."""
    if expr.is_Atom:
        return expr
    parts = [neat(part) for part in expr.args]
    if not expr.is_Mul:
        return expr.func(*parts)
    powers: dict[sp.Expr, sp.Expr] = {}
    sign = 1
    for base, power in (factor.as_base_exp() for factor in parts):
        if base.is_Add and power == -1 and all(term.could_extract_minus_sign() for term in base.args):
            base, sign = -base, -sign
        if base.is_Add and power.is_Integer and -base in powers:
            base, sign = -base, sign * (-1) ** power
        powers[base] = powers.get(base, sp.S.Zero) + power
    # sympy spreads a division by a product over its factors, but keeps a power of that product whole.
    for base in [base for base in powers if base.is_Mul]:
        if all(powers.get(factor) == -1 for factor in base.args):
            powers |= {base: powers[base] - 1} | dict.fromkeys(base.args, sp.S.Zero)
    return sp.Mul(sign, *[base**power for base, power in powers.items()])


def first_derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """With its powers gathered. A second derivative is left as sympy gives it, which reuses the first's power."""
    return neat(expr.diff(x))


def breaks(expr: sp.Expr, *variables: sp.Symbol) -> bool:
    """Whether a `where`, `min`, `max`, `abs` or comparison switches on any of the variables."""
    return any(isinstance(each, Condition | Kinked) and each.has(*variables) for each in nodes(expr)) or any(
        isinstance(each, Where) and each.args[0].has(*variables) for each in nodes(expr)
    )


def affine(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """The slope and the intercept, if the expression is affine in x."""
    if breaks(expr, x):
        return None
    slope = without(expr.diff(x), x)
    if slope is None:
        return None
    intercept = expr.xreplace({x: sp.S.Zero})
    if intercept.has(sp.nan, sp.zoo):
        intercept = without(expr - slope * x, x)
    return None if intercept is None else (slope, tidy(intercept))


def isolate(expr: sp.Expr, x: sp.Symbol, target: sp.Expr) -> sp.Expr | None:
    """The x at which the expression equals the target, by undoing one operation at a time; or None."""
    while expr != x:
        if not expr.has(x):
            return None
        if (line := affine(expr, x)) is not None:
            slope, intercept = line
            if slope.could_extract_minus_sign():
                return (intercept - target) / -slope
            return (target - intercept) / slope if slope != 0 else None
        if expr.is_Add or expr.is_Mul:
            rest, inner = expr.as_independent(x, as_Add=expr.is_Add)
            if inner == expr:
                inner = sp.powsimp(expr, combine="exp") if expr.is_Mul and is_small(expr) else expr
                if inner == expr:
                    return None
            expr, target = inner, target - rest if expr.is_Add else target / rest
        elif expr.is_Pow and not expr.base.has(x):
            expr, target = expr.exp, sp.log(target) / sp.log(expr.base)
        # The base of any other power is not negative, so it has one root.
        elif expr.is_Pow and not expr.exp.has(x) and not (expr.exp.is_Integer and expr.exp > 0):
            expr, target = expr.base, sp.Pow(target, 1 / expr.exp, evaluate=expr.exp == -1)
        elif isinstance(expr, sp.exp):
            expr, target = expr.args[0], sp.log(target)
        elif isinstance(expr, sp.log):
            expr, target = expr.args[0], sp.exp(target)
        else:
            return None
    return target


def branches(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The smooth expressions that this one equals on its pieces."""
    if not breaks(expr, x):
        return [expr]
    if isinstance(expr, Kinked):
        return branches(expr.as_where(), x)
    if isinstance(expr, Condition):
        return [sp.S.Zero, sp.S.One]
    if isinstance(expr, Where):
        found = [each for part in expr.args[1:] for each in branches(part, x)]
    else:
        found = [
            expr.func(*parts)
            for parts in islice(product(*[branches(part, x) for part in expr.args]), MOST_BRANCHES + 1)
        ]
    return list(dict.fromkeys(found))[: MOST_BRANCHES + 1]


def breakpoints(expr: sp.Expr, x: sp.Symbol, ignoring: sp.Symbol | None = None) -> list[sp.Expr] | None:
    """Every x at which the expression may switch, or None if one of them has no closed form."""
    found = []
    for each in nodes(expr):
        test = each.as_where().args[0] if isinstance(each, Kinked) else each
        if isinstance(each, Where) and each.args[0].has(x) and not isinstance(each.args[0], Condition):
            return None
        if (
            not isinstance(test, Less | LessEqual | Equal)
            or not test.has(x)
            or (ignoring is not None and test.has(ignoring))
        ):
            continue
        pieces = branches(test.args[0] - test.args[1], x)
        if isinstance(test, Equal) or len(pieces) > MOST_BRANCHES:
            return None
        found += [isolate(piece, x, sp.S.Zero) for piece in pieces if piece.has(x)]
    return (
        None
        if None in found
        else [at for at in dict.fromkeys(found) if at is not None and not at.has(sp.zoo, sp.nan, sp.I)]
    )


def with_crra(expr: sp.Expr) -> sp.Expr:
    """Write x^(1 - rho) / (1 - rho), with or without a 1 taken from the power, so that it is log(x) at rho = 1."""
    if not expr.args:
        return expr
    expr = expr.func(*map(with_crra, expr.args))
    for power in expr.args if expr.is_Mul else ():
        # A power alone, or less a constant.
        constant, term = power.as_coeff_Add() if power.is_Add else (sp.S.Zero, power)
        sign, term = term.as_coeff_Mul()
        if not (term.is_Pow and constant in (0, -sign)) or term.exp.is_Number:
            continue
        one, rest = term.exp.as_coeff_Add()
        rho = -rest if one == 1 and rest.could_extract_minus_sign() else 1 - term.exp
        for divisor in (term.exp, -term.exp):
            if 1 / divisor in expr.args and (one == 1 and rest.could_extract_minus_sign() or constant):
                shift = Where(Equal(rho, 1), 0, 1 / term.exp) if constant else 0
                others = sp.Mul(*[each for each in expr.args if each not in (power, 1 / divisor)])
                return others * sign * (1 if divisor == term.exp else -1) * (Crra(term.base, rho) - shift)
    return expr


def log_slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative of the log, without the powers that would cancel."""
    if not expr.has(x):
        return sp.S.Zero
    if expr.is_Mul:
        return sp.Add(*[log_slope(factor, x) for factor in expr.args])
    if expr.is_Pow and not expr.exp.has(x):
        return expr.exp * log_slope(expr.base, x)
    return expr.diff(x) / expr


@dataclass(frozen=True)
class Power:
    """`factor` crra(x + `shift`, `curvature`) + `constant`."""

    curvature: sp.Expr
    factor: sp.Expr
    shift: sp.Expr
    constant: sp.Expr


def power_form(utility: sp.Expr, x: sp.Symbol) -> Power | None:
    """The utility as a shifted power, which it is exactly when its risk tolerance -u'/u'' rises linearly in x."""
    marginal = utility.diff(x)
    if breaks(utility, x) or not marginal.has(x):
        return None
    marginal = sp.factor_terms(marginal) if marginal.is_Add and is_small(marginal) else marginal
    aversion = -log_slope(marginal, x)
    if not is_small(aversion):
        return None
    line = affine(1 / (sp.factor_terms(aversion) if aversion.is_Add else aversion), x)
    if line is None or line[0] == 0 or (line[0].is_Number and line[0] < 0):
        return None
    curvature, shift = 1 / line[0], tidy(line[1] / line[0])

    def at_one(expr: sp.Expr) -> sp.Expr:
        expr = expr.xreplace({x: 1 - shift})
        return expr.replace(
            lambda each: each.is_Add and is_small(each), lambda each: min(each, sp.cancel(each), key=size)
        )

    factor = at_one(marginal)
    if factor.has(sp.I, sp.zoo, sp.nan) or any(each.is_Pow and each.base.is_negative for each in nodes(factor)):
        return None
    constant = (at_one(utility) - factor * Crra(1, curvature)).replace(
        lambda each: isinstance(each, Crra) and each.args[0] == 1 and each.args[1].is_Number,
        lambda each: 1 / (1 - each.args[1]) if each.args[1] != 1 else sp.S.Zero,
    )
    return Power(curvature, factor, shift, tidy(constant))


def groupings(expr: sp.Expr, variables: tuple[sp.Symbol, ...], excluded: Iterable[sp.Symbol] = ()) -> list[sp.Expr]:
    """Parts of an expression through which the variables might act together, smallest first."""
    excluded, found = tuple(excluded), []
    for each in nodes(expr):
        if each.is_Add or each.is_Mul:
            part = each.func(*[term for term in each.args if term.has(*variables)])
            found.append(sp.factor_terms(part).as_independent(*variables, as_Add=False)[1] if is_small(part) else part)
            found.append(part)
    usable = [
        part for part in dict.fromkeys(found) if all(part.has(each) for each in variables) and not part.has(*excluded)
    ]
    return sorted(usable, key=size)[:8]
