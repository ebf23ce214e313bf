"""Steps with no control: the chain rule through a transition, and the perfect-foresight recursions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from dsopc.derive.algebra import affine, breakpoints, breaks, first_derivative, fresh, isolate, power_form
from dsopc.derive.limits import limit_facts, limit_members, limits_on, separated
from dsopc.derive.problem import Problem
from dsopc.derive.records import Fact, Function, Member, StepDerivation, Value
from dsopc.spec.errors import SpecError


def all_breakpoints(problem: Problem, x: sp.Symbol, ignoring: sp.Symbol | None = None) -> list[sp.Expr]:
    found = []
    for key in ("transition", "utility", "weight"):
        points = breakpoints(getattr(problem, key), x, ignoring)
        if points is None:
            raise SpecError(
                problem.place(key),
                f"the point at which this {key} switches has no closed form",
                "compare a state itself with a limit, by `<` or `>`, or give the compared quantity a stage of its own",
            )
        found += points
    return list(dict.fromkeys(found))


def normalisation_members(problem: Problem, curvature: sp.Expr | None) -> dict[str, Member]:
    """The growth of the unit of a normalised model, whether the compiler divided it out or the user did."""
    members: dict[str, Member] = {}
    if problem.growth != 1:
        members["growth"] = sp.nan if problem.growth.has(*problem.variables) else problem.growth
    if problem.logs != 0:
        members["logs"] = problem.logs
    powers = [each for each in sp.Mul.make_args(problem.weight) if each.is_Pow and curvature is not None]
    trend = (
        sp.Mul(*[each.base for each in powers if each.exp + curvature == 1]) if problem.growth == 1 else problem.growth
    )
    return members | ({} if trend == 1 or trend.has(*problem.variables) else {"trend": trend})


def tail_symbols(problem: Problem) -> tuple[sp.Symbol, ...]:
    """K and h in v'(x) = K (x + h)^-curvature, here and in the next step."""
    return tuple(fresh(name, problem.names) for name in ("K", "h", "K_next", "h_next"))


def expected_tail_facts(problem: Problem, gain: sp.Expr, income: sp.Expr, curvature: sp.Expr) -> tuple[Fact, ...]:
    """Put the perfect-foresight rule in for the successor, and expand in 1 / x."""
    level, wealth, next_level, next_wealth = tail_symbols(problem)
    small, scaled = sp.Dummy(), sp.Dummy()
    term = problem.weight * next_level * scaled * (scaled + small * (income + next_wealth)) ** -curvature
    first, second = (
        sp.powsimp(each.subs(small, 0)).xreplace({scaled: gain}) for each in (term, -term.diff(small) / curvature)
    )
    # The next level varies over the nodes only with the discrete state.
    varies = problem.stage.advances or problem.stage.sets

    def mean(expr: sp.Expr) -> sp.Expr:
        return (
            expr
            if not problem.draws
            else problem.expect(expr)
            if varies
            else next_level * problem.expect(expr / next_level)
        )

    return (
        Fact("At large wealth", Value(1, 0, problem.state), level * (problem.state + wealth) ** -curvature, bound=True),
        Fact("Perfect-foresight level", level, mean(first), bound=True),
        Fact("Human wealth", wealth, mean(second) / mean(first), bound=True),
    )


def derive_move(problem: Problem, role: str, leaves: bool, curvature: sp.Expr | None) -> StepDerivation:
    x, following, transition, weight, utility = (
        problem.state,
        problem.outgoing,
        problem.transition,
        problem.weight,
        problem.utility,
    )
    slacks = separated(problem.slacks, x, following)
    ahead = [slack for slack in slacks if following != x and slack.value.has(following) and not slack.value.has(x)]
    own = [
        replace(slack, value=slack.value.xreplace({following: transition})) for slack in slacks if slack not in ahead
    ]
    limits, next_limits = limits_on(x, own), limits_on(following, ahead)

    slope, du = first_derivative(transition, x), first_derivative(utility, x)
    inside = weight * slope * Value(1, 1, following) + weight.diff(x) * Value(0, 1, following)
    chain_rule = Fact("Chain rule", Value(1, 0, x), du + (problem.expect(inside) if problem.draws else inside))
    members: dict[str, Member] = {"transition": Function((x,), {"next": transition}, (chain_rule,))}
    facts: Sequence[Fact] = (*limit_facts(x, limits), *limit_facts(following, next_limits))
    if utility != 0:
        members["utility"] = Function((x,), {"utility": utility})
    power = power_form(utility, x)
    if utility.has(x):
        members["felicity"] = Function((x,), {"du": du, "d2u": du.diff(x)})
    line = affine(transition, x)
    straight = line is not None and not (weight.has(x) or breaks(utility, x))
    inverse = None if breaks(transition, x) or following == x else isolate(transition, x, following)
    if inverse is not None and inverse != following:
        facts = (*facts, Fact("Inverted transition, which gives the natural limit", x, inverse))
    if line is not None and straight:
        members |= {"gain": line[0], "income": line[1]} | ({"power": power} if power else {})
        if curvature is not None and transition != x:
            facts = (*facts, *expected_tail_facts(problem, *line, curvature))
    else:
        members["motion"] = Function((x,), {"slope": slope, "bend": slope.diff(x)})
        if inverse is not None and line is None:
            members["origin"] = Function((following,), {"origin": inverse})
        if points := all_breakpoints(problem, x):
            members["breakpoints"] = points
            facts = (*facts, *[Fact("Breakpoint", x, point) for point in points])
    if weight.has(x):
        members["weighting"] = Function((x,), {"weight": weight, "slope": weight.diff(x), "bend": weight.diff(x, 2)})
    elif weight != 1:
        members["weight"] = weight
    members |= limit_members(("floor", "ceiling"), limits) | limit_members(("next_floor", "next_ceiling"), next_limits)
    return StepDerivation(
        role,
        "EXPECTATION" if straight else "CURVED_EXPECTATION",
        problem.bellman,
        members | normalisation_members(problem, curvature),
        tuple(facts),
        leaves,
        tame=straight and (power is not None or not utility.has(x)),
    )
