"""From inequalities to lower and upper limits on one variable."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import sympy as sp

from dsopc.derive.algebra import affine, isolate, nodes, tidy
from dsopc.derive.records import Fact, LowerLimit, Member, UpperLimit
from dsopc.derive.statement import Slack
from dsopc.spec.errors import SpecError
from dsopc.spec.functions import Absolute, Kinked, Maximum, Minimum, Where

Limits = tuple[sp.Expr | None, sp.Expr | None]


def separated(slacks: Iterable[Slack], *variables: sp.Symbol) -> list[Slack]:
    """Each `x >= max(a, b)`, and the like, as one inequality for each argument."""
    found: list[Slack] = []
    waiting = list(slacks)
    while waiting:
        slack = waiting.pop(0)
        for each in nodes(slack.value):
            if not (isinstance(each, Kinked) and each.has(*variables)):
                continue
            marker = sp.Dummy()
            line = affine(slack.value.xreplace({each: marker}), marker)
            if (
                line
                and line[0].is_Number
                and (line[0] > 0) == isinstance(each, Minimum)
                and len(found) + len(waiting) < 64
            ):
                parts = (each.args[0], -each.args[0]) if isinstance(each, Absolute) else each.args
                waiting += [replace(slack, value=line[0] * part + line[1]) for part in parts]
                break
        else:
            found.append(slack)
    return found


def essential(value: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    """Without the factors that cannot be negative, which say nothing of the sign."""

    def positive(factor: sp.Expr) -> bool:
        return isinstance(factor, sp.exp) or (factor.is_Pow and not factor.exp.is_Integer and factor.has(*variables))

    return sp.Mul(*[factor for factor in sp.Mul.make_args(value) if not positive(factor)])


def limits_on(x: sp.Symbol, slacks: Iterable[Slack]) -> Limits:
    """The tightest lower and upper limits. Where a parameter decides which a constraint is, the code tests its sign."""
    lows: list[sp.Expr] = []
    highs: list[sp.Expr] = []
    for slack in slacks:
        value = essential(slack.value, x)
        if isinstance(value, Where) and not value.args[0].has(x):
            sides = [limits_on(x, [replace(slack, value=part)]) for part in value.args[1:]]
            for found, ends, infinite in zip((lows, highs), zip(*sides, strict=True), (-sp.oo, sp.oo), strict=True):
                if ends != (None, None):
                    found.append(Where(value.args[0], *[infinite if end is None else end for end in ends]))
            continue
        if not value.has(x):
            continue
        root = isolate(value, x, sp.S.Zero)
        if root is None or root.has(sp.zoo, sp.nan, sp.I):
            # Outside a domain that has no closed form the objective is NaN, which the solver refuses.
            if slack.implicit:
                continue
            message = f"`{slack.text}` cannot be solved for `{x.name.rstrip(chr(39))}`"
            raise SpecError(slack.place, message, "write the limit itself, with that variable alone on one side")
        root = tidy(root)
        slope = value.diff(x).xreplace({x: root})
        if slope.has(sp.zoo, sp.nan):
            slope = value.diff(x).xreplace({x: root + 1})
        if slope.is_number:
            (lows if slope > 0 else highs).append(root)
        else:
            lows.append(LowerLimit(root, slope))
            highs.append(UpperLimit(root, slope))
    return tightest(lows, Maximum), tightest(highs, Minimum)


def tightest(limits: list[sp.Expr], combine: type[Kinked]) -> sp.Expr | None:
    numbers = [limit for limit in limits if limit.is_Number]
    limits = ([(max if combine is Maximum else min)(numbers)] if numbers else []) + [
        limit for limit in dict.fromkeys(limits) if not limit.is_Number
    ]
    return reduce(combine, limits) if limits else None


def limit_members(names: tuple[str, str], limits: Limits) -> dict[str, Member]:
    return {name: limit for name, limit in zip(names, limits, strict=True) if limit is not None}


def limit_facts(x: sp.Symbol, limits: Limits) -> tuple[Fact, ...]:
    """The limits for display. One whose side depends on a parameter is shown as the lower."""
    low, high = (None if limit is None else limit.replace(LowerLimit, lambda root, _: root) for limit in limits)
    facts = [] if low is None else [Fact("Limit", x, low, ">=")]
    return tuple(facts + ([] if high is None or high.has(UpperLimit) else [Fact("Limit", x, high, "<=")]))
