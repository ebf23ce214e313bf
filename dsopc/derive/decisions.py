"""The first-order and envelope conditions of a continuous control, for endogenous gridpoints and for root-finding."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from dsopc.derive.algebra import (
    Power,
    affine,
    breaks,
    first_derivative,
    fresh,
    isolate,
    neat,
    power_form,
    tidy,
    without,
)
from dsopc.derive.limits import Limits, limit_facts, limit_members, limits_on, separated
from dsopc.derive.moves import all_breakpoints, expected_tail_facts, normalisation_members, tail_symbols
from dsopc.derive.problem import Problem
from dsopc.derive.records import Fact, Function, Member, StepDerivation, Value
from dsopc.derive.split import Reduced


def sorted_limits(problem: Problem) -> tuple[Limits, Limits, Limits]:
    """The limits on the incoming state, the control and the outgoing state."""
    x, c, following = problem.state, problem.control, problem.outgoing
    slacks = separated(problem.slacks, x, c, following)
    ahead = [slack for slack in slacks if slack.value.has(following) and not slack.value.has(x, c)]
    rest = [
        replace(slack, value=slack.value.xreplace({following: problem.transition}))
        for slack in slacks
        if slack not in ahead
    ]
    on_control = [slack for slack in rest if slack.value.has(c)]
    return (
        limits_on(x, [slack for slack in rest if slack not in on_control]),
        limits_on(c, on_control),
        limits_on(following, ahead),
    )


def state_limits(problem: Problem, limits: tuple[Limits, Limits, Limits]) -> tuple[dict[str, Member], tuple[Fact, ...]]:
    members = limit_members(("floor", "ceiling"), limits[0]) | limit_members(("next_floor", "next_ceiling"), limits[2])
    variables = problem.state, problem.control, problem.outgoing
    return members, tuple(
        fact for variable, each in zip(variables, limits, strict=True) for fact in limit_facts(variable, each)
    )


def control_member(reduced: Reduced) -> dict[str, Member]:
    """The user's control and its slope, where the decision is another variable."""
    problem, control = reduced.decision, reduced.control
    if control is None:
        return {}
    slope = fresh("slope", problem.names)
    results = {"control": control, "change": control.diff(problem.state) + control.diff(problem.control) * slope}
    fact = Fact("The control", sp.Symbol(str(problem.stage.control)), control)
    return {"control": Function((problem.state, problem.control, slope), results, (fact,))}


def why_uninvertible(reduced: Reduced) -> str:
    """Why endogenous gridpoints cannot solve a decision that has no draws, or an empty string."""
    problem = reduced.decision
    x, c, transition, utility = problem.state, problem.control, problem.transition, problem.utility
    state, control = reduced.quoted(x), reduced.quoted(c)
    line = affine(transition, x)
    if breaks(utility, x, c) or breaks(transition, c):
        return "its utility or transition has a break"
    if line is None or line[0] == 0 or line[0].has(c) or not transition.has(c):
        return f"the outgoing state and {control} do not give {state} by a linear equation"
    if isolate(transition, c, problem.outgoing) is None:
        return f"the transition has no closed inverse in {control}"
    cost = utility.diff(c) / transition.diff(c)
    if not cost.has(c):
        return f"the marginal cost of {control} is constant, so the first-order condition has no inverse"
    own, bounds, ahead = sorted_limits(problem)
    if any(bound is not None and bound.has(x) for bound in bounds):
        return f"a bound on {control} depends on {state}"
    # Spending out of a stock that is never negative gives only states that are not negative either.
    safe = (
        all(limit == 0 for limit in (bounds[0], ahead[0], line[1].xreplace({c: 0}))) and transition.diff(c).is_negative
    )
    safe = safe and own[1] is None and own[0] is not None and (own[0] == 0 or own[0].could_extract_minus_sign())
    if utility.has(x) and own != (None, None) and not safe:
        return f"utility depends on {state}, whose domain the endogenous grid might leave"
    return ""


def spending_facts(problem: Problem, power: Power) -> tuple[Fact, ...]:
    """Solve the first-order condition against the successor's perfect-foresight rule."""
    x, c, a = problem.state, problem.control, problem.outgoing
    level, wealth, next_level, next_wealth = tail_symbols(problem)
    kappa, ratio = fresh("mpc_min", problem.names), sp.Dummy()
    # With c + shift = ratio (a + h_next) and a from the budget, the slope in x follows.
    propensity = ratio * problem.transition.diff(x) / (1 - ratio * problem.transition.diff(c))
    price = -1 / problem.transition.diff(c)
    consumed = sp.Pow(next_level / (power.factor * price), -1 / power.curvature)
    human = problem.transition.xreplace({x: 0, c: -power.shift}) + next_wealth
    return (
        Fact("Perfect-foresight consumed function", c, consumed * (a + next_wealth) - power.shift),
        Fact("Lowest propensity to consume", kappa, propensity.xreplace({ratio: consumed})),
        Fact("Human wealth", wealth, human / problem.transition.diff(x)),
        Fact(
            "Perfect-foresight level",
            level,
            power.factor * price * problem.transition.diff(x) * kappa**-power.curvature,
        ),
    )


def derive_egm(reduced: Reduced) -> StepDerivation:
    problem = reduced.decision
    x, c, a, utility, transition = problem.state, problem.control, problem.outgoing, problem.utility, problem.transition
    dv, d2v, slope = (fresh(name, problem.names) for name in ("dv_next", "d2v_next", "slope"))
    gain, tradeoff = transition.diff(x), transition.diff(c)
    origin, spent = isolate(transition, x, a), isolate(transition, c, a)
    du_x, du_c = first_derivative(utility, x), first_derivative(utility, c)
    cost = (-du_c / tradeoff).xreplace({x: origin})
    power = None if utility.has(x) else power_form(utility, c)
    inverse = isolate(cost, c, dv)
    if inverse is None and power is not None and not tradeoff.has(c):
        inverse = (-dv * tradeoff / power.factor) ** (-1 / power.curvature) - power.shift
    change = (d2v - cost.diff(a)) / cost.diff(c)
    marginal = du_x - du_c * gain / tradeoff
    curvature = marginal.diff(x) + marginal.diff(c) * slope
    shown = {dv: Value(1, 1, a), d2v: Value(2, 1, a)}

    def fact(label: str, left: sp.Expr, right: sp.Expr) -> tuple[Fact, ...]:
        return (Fact(label, left, right.xreplace(shown)),)

    members: dict[str, Member] = {
        "utility": Function((x, c), {"utility": utility}),
        "transition": Function((x, c), {"next": transition}),
        "first_order": Function(
            (a, c), {"cost": cost, "change": cost.diff(c)}, fact("First-order condition", cost, dv)
        ),
    }
    if inverse is not None:
        members["inverse"] = Function((a, dv), {"control": inverse}, fact("Its inverse", c, inverse))
    members |= {
        "origin": Function((a, c), {"origin": origin}, fact("Endogenous gridpoint", x, origin)),
        "slope": Function(
            (a, c, d2v), {"change": change}, fact("Slope of the consumed function", sp.Symbol(f"d{c}/d{a}"), change)
        ),
        "envelope": Function(
            (x, c, slope), {"dv": marginal, "d2v": curvature}, fact("Envelope condition", Value(1, 0, x), marginal)
        ),
        "spent": Function((x, a), {"control": spent}, fact("At a limit on the outgoing state", c, spent)),
        "tradeoff": Function((c,), {"tradeoff": tradeoff}),
    }
    if utility.has(x):
        members["felicity"] = Function((x, c), {"du": du_x, "d2u": du_x.diff(x)})
    limits = sorted_limits(problem)
    declared, facts = state_limits(problem, limits)
    members |= control_member(reduced) | {"gain": gain} | limit_members(("low", "high"), limits[1]) | declared
    members |= normalisation_members(problem, None) | ({} if tradeoff.has(c) else {"straight": True})
    bounded = power is not None and not tradeoff.has(c) and not tradeoff.is_positive and limits[1][0] is not None
    if power is not None and bounded:
        members["power"], facts = (
            power,
            (*facts, *[replace(fact, bound=True) for fact in spending_facts(problem, power)]),
        )
    method = "MODERATION" if bounded else "EGM"
    otherwise = derive_roots(reduced, "roots", False, None)
    return StepDerivation(
        "decision", method, problem.bellman, members, facts, False, otherwise, tame=not utility.has(x)
    )


def why_unbounded(reduced: Reduced) -> str:
    """Why a decision that endogenous gridpoints solve has no perfect-foresight bounds."""
    problem, control = reduced.decision, reduced.quoted(reduced.decision.control)
    if problem.utility.has(problem.state):
        return f"utility depends on {reduced.quoted(problem.state)}"
    if problem.transition.diff(problem.control).has(problem.control):
        return f"the budget is not linear in {control}"
    if not problem.transition.diff(problem.control).could_extract_minus_sign():
        return f"{control} adds to wealth, so its asymptote is not a bound"
    return f"{reduced.quoted(problem.utility)} is not a power of {control}, or of its distance from a floor"


def derive_roots(reduced: Reduced, role: str, leaves: bool, curvature: sp.Expr | None) -> StepDerivation:
    problem = reduced.decision
    x, c, utility, transition, weight = (
        problem.state,
        problem.control,
        problem.utility,
        problem.transition,
        problem.weight,
    )
    v, dv, d2v, expect = (fresh(name, problem.names) for name in ("v_next", "dv_next", "d2v_next", "expect"))

    def along(pair: tuple[sp.Expr, sp.Expr], variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """The total derivative of (a term outside the expectation, a term inside it)."""
        inside = pair[1].diff(variable) + (pair[1].diff(v) * dv + pair[1].diff(dv) * d2v) * transition.diff(variable)
        return pair[0].diff(variable), inside

    def whole(pair: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
        return pair[0] + (problem.expect(pair[1]) if problem.draws and pair[1] != 0 else pair[1])

    objective = utility, weight * v
    q_x, q_c = ((neat(outside), inside) for outside, inside in (along(objective, x), along(objective, c)))
    exposure = without(transition.diff(c) / x, x) if transition.has(c) else None
    divided = exposure is not None and not utility.has(c) and not weight.has(c)
    limits = sorted_limits(problem)
    sign = sp.S.One if limits[0][0] is not None and limits[0][0].is_nonnegative else sp.sign(x)
    gain = (sp.S.Zero, weight * dv * exposure) if divided else q_c
    results = [whole(each) * (sign if divided else 1) for each in (gain, along(gain, c), along(gain, x))]
    second = {"q_x": q_x, "q_xx": along(q_x, x), "q_c": q_c, "q_xc": along(q_x, c), "q_cc": along(q_c, c)}
    shown = {symbol: Value(order, 1, problem.outgoing) for order, symbol in enumerate((v, dv, d2v))}
    arguments = x, c, v, dv, d2v, expect
    members: dict[str, Member] = {"transition": Function((x, c), {"next": transition})}
    members["motion"] = Function((x, c), {"slope": transition.diff(c), "bend": transition.diff(c, 2)})
    if utility != 0:
        members |= {
            "utility": Function((x, c), {"utility": utility}),
            "bend": Function((x, c), {"bend": q_c[0].diff(c)}),
        }
    if weight != 1:
        members["weighting"] = Function((x, c), {"weight": weight})
    members["condition"] = Function(
        arguments,
        {"gain": results[0], "change": results[1]},
        (Fact("First-order condition", whole(gain).xreplace(shown), sp.S.Zero),),
    )
    members["envelope"] = Function(
        arguments,
        {name: whole(pair) for name, pair in second.items()} | {"drift": results[2]},
        (Fact("Envelope condition, off the corners", Value(1, 0, x), whole(q_x).xreplace(shown)),),
    )
    if problem.tilted and problem.draws:
        inside = {"in_state": q_x[1], "in_control": q_c[1], "in_gain": gain[1] * (sign if divided else 1)}
        members["tilting"] = Function((x, c, v, dv), inside)
    for name, bound in limit_members(("lower", "upper"), limits[1]).items():
        members[name] = Function((x,), {"bound": bound})
    if corners := all_breakpoints(problem, c):
        members["corners"] = Function((x,), {f"corner{i}": at for i, at in enumerate(corners)}, listed=True)
    if points := all_breakpoints(problem, x, c) + ([sp.S.Zero] if divided and sign != 1 else []):
        members["breakpoints"] = points
    declared, facts = state_limits(problem, limits)
    flags = {
        "straight": affine(transition, c) is not None,
        "steady": not any(bound is not None and bound.has(x) for bound in limits[1]),
        "valued": weight.has(x, c),
        "divided": divided,
    }
    members |= control_member(reduced) | declared | normalisation_members(problem, curvature)
    members |= {name: True for name, holds in flags.items() if holds}
    line = affine(transition, x)
    share = line is not None and not line[1].has(c) and utility == 0 and not flags["valued"]
    share = share and flags["straight"] and flags["steady"] and divided
    if line is not None and share:
        members |= {"returns": Function((c,), {"gain": tidy(line[0]), "excess": exposure}), "income": line[1]}
        if curvature is not None:
            limiting = Fact(
                "Limiting share", problem.expect(weight * exposure * line[0] ** -curvature), sp.S.Zero, bound=True
            )
            facts = (*facts, limiting, *expected_tail_facts(problem, *line, curvature))
    linear = (
        line is not None and flags["straight"] and not (line[0].has(c) or utility.has(x) or flags["valued"] or corners)
    )
    method = "PORTFOLIO" if share else "ROOT_FINDING"
    return StepDerivation(role, method, problem.bellman, members, facts, leaves, tame=(share and sign == 1) or linear)
