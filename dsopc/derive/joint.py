"""Several states or controls: the derivatives from which the runtime builds its conditions, and those conditions."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import sympy as sp

from dsopc.derive.algebra import affine, breaks, first_derivative, fresh
from dsopc.derive.general import guarded, inequalities, numbered
from dsopc.derive.records import Expect, Fact, Function, Member, Partial, Tilted
from dsopc.derive.statement import Statement
from dsopc.spec.functions import Crra, Where, symbol
from dsopc.spec.model import Distribution
from dsopc.spec.scope import names_in


def why_unsmooth(statement: Statement) -> str:
    """Why first-order conditions cannot solve a stage, or an empty string."""
    parts = statement.utility, statement.weight, *statement.transitions.values(), *inequalities(statement)
    causes = {
        "receives or passes on no continuous state": not (
            statement.states and (statement.transitions or statement.stage.when)
        ),
        "has a distribution or a discrete state that depends on a continuous one": statement.late_shocks
        or statement.late_sets,
        "has a utility that depends on a shock, under an attitude to risk": statement.tilted
        and statement.utility.has(*statement.draws),
        "has a `where`, `min`, `max` or `abs` of a state or control": any(
            breaks(each, *statement.variables) for each in parts
        ),
    }
    return next((f"stage {statement.stage.name!r} {cause}" for cause, holds in causes.items() if holds), "")


def jet(label: str, expr: sp.Expr, statement: Statement) -> dict[str, sp.Expr]:
    """The expression, its first derivatives, and those of these in the controls, by the places of the variables."""
    variables, found = statement.variables, {label: guarded(expr, statement)}
    for i, variable in enumerate(variables):
        first = found[f"{label}_{i}"] = first_derivative(expr, variable)
        for j in range(max(i, len(statement.states)), len(variables)):
            found[f"{label}_{i}_{j}"] = first.diff(variables[j])
    return {key: each for key, each in found.items() if each != 0}


def budget(statement: Statement) -> dict[str, Member]:
    """The places of a state and of the one outgoing state that it enters, where the control is paid out of that.

    Endogenous gridpoints then apply along that state.
    """
    if len(statement.controls) != 1 or statement.draws or not statement.utility.has(*statement.controls):
        return {}
    transitions = list(statement.transitions.values())
    for (cash, state), (saving, written) in product(enumerate(statement.states), enumerate(transitions)):
        lines = [affine(written, each) for each in (state, *statement.controls)]
        straight = all(line and line[0] != 0 and not line[0].has(*statement.variables) for line in lines)
        if straight and sum(each.has(state) for each in statement.effects) == 1:
            return {"budget": (cash, saving)}
    return {}


def tame_states(statement: Statement) -> dict[str, Member]:
    """The places of the states in which the stage keeps a value concave, if its utility's power is concave.

    All is then affine in that state and the control, and nothing else that is passed on depends on them.
    """
    controls, transitions, found = statement.controls, list(statement.transitions.values()), []
    power = statement.utility.as_independent(*controls, as_Add=True)[1] if controls else sp.S.Zero
    simple = isinstance(power, Crra | sp.log) and power.args[0] in controls
    simple = power == 0 or (simple and all(names_in(each) <= statement.constants for each in power.args[1:]))
    if len(controls) > 1 or not simple or statement.tilted or statement.stage.choices:
        return {}
    rest = statement.utility - power, statement.weight, statement.growth, *statement.discrete_parts
    slacks = inequalities(statement)
    for axis, (state, own) in enumerate(zip(statement.states, transitions, strict=False)):
        lines = [affine(each, by) for each in (own, *slacks) for by in (state, *controls)]
        straight = all(line and not line[0].has(state, *controls) for line in lines)
        if straight and not any(
            each.has(state, *controls) for each in (*rest, *transitions[:axis], *transitions[axis + 1 :])
        ):
            found.append(axis)
    return {"tame": tuple(found)} if found else {}


def shock_by_shock(statement: Statement, jets: dict[str, sp.Expr]) -> dict[str, Member]:
    """A move as two, where one of its shocks only adds to one state a term in the other outgoing states.

    Each must carry one state to its own successor, so that a grid of the first makes a grid of the second.
    """
    stage, transitions, states = statement.stage, statement.transitions, statement.states
    if statement.controls or stage.observes or stage.choices or stage.sets or len(statement.draws) < 2:
        return {}
    if len(transitions) != len(states) or any(each.names - statement.constants for each in stage.shocks.values()):
        return {}
    for shock, (name, written) in product(map(symbol, reversed([*stage.shocks])), transitions.items()):
        others = {other: each for other, each in transitions.items() if other != name}
        early, term = sp.expand_mul(written).as_independent(shock, as_Add=True)
        term = term.subs([(each, other) for other, each in others.items()])
        firsts = {**transitions, name: early}
        alone = sum(each.has(shock) for each in (*statement.effects, *inequalities(statement))) == 1
        apart = all(each.free_symbols & {*states} == {x} for x, each in zip(states, firsts.values(), strict=True))
        if term != 0 and alone and apart and names_in(term) <= {*map(str, (*others, shock)), *statement.constants}:
            before = {key: each for key, each in jets.items() if not key.startswith("next")}
            after, passing = dict[str, sp.Expr](), replace(statement, states=tuple(transitions))
            for axis, (other, each) in enumerate(firsts.items()):
                before |= jet(f"next{axis}", each, statement)
                after |= jet(f"next{axis}", other + term * int(other == name), passing)
            return {"early": Function(states, before, keyed=True), "late": Function(passing.states, after, keyed=True)}
    return {}


def joint_members(statement: Statement) -> dict[str, Member]:
    variables, slacks = statement.variables, inequalities(statement)
    parts = {"utility": statement.utility} | ({} if statement.weight == 1 else {"weight": statement.weight})
    parts |= {f"next{axis}": each for axis, each in enumerate(statement.transitions.values())}
    parts |= {} if statement.growth == 1 else {"growth": sp.log(statement.growth)}
    jets = {key: each for label, expr in parts.items() for key, each in jet(label, expr, statement).items()}
    for k, slack in enumerate(slacks):
        # Only a constraint that a control enters has a multiplier.
        jets |= jet(f"slack{k}", slack, statement) if slack.has(*statement.controls) else {f"slack{k}": slack}
    implicit = inequalities(replace(statement, slacks=tuple(each for each in statement.slacks if each.implicit)))
    members: dict[str, Member] = {"jets": Function(variables, jets, keyed=True), "inequalities": len(slacks)}
    members |= budget(statement) | tame_states(statement) | shock_by_shock(statement, jets)
    members["domains"] = tuple(k for k, slack in enumerate(slacks) if slack in implicit)
    outgoing = tuple(statement.transitions)
    # A domain may be written in terms of a whole transition, as that of a power of the new stock is.
    named = {expr: name for name, expr in statement.transitions.items() if expr.has(*statement.controls)}
    written = [each.value.xreplace(named) for each in statement.slacks]
    leaving = [
        each
        for each in written
        if each.has(*outgoing) and names_in(each) <= {*map(str, outgoing), *statement.constants}
    ]
    return members | ({"leaving": numbered("slack", outgoing, leaving)} if leaving and variables != outgoing else {})


def conditions(statement: Statement) -> tuple[Fact, ...]:
    """For a reader: each control's first-order condition, and each state's envelope condition.

    A probability that depends on a state or control is a factor of its node, and so has a derivative too.
    """
    outgoing, stage = tuple(statement.transitions), statement.stage
    explicit = [each.value.xreplace(statement.transitions) for each in statement.slacks if not each.implicit]
    bounds = [each for each in explicit if each.has(*statement.controls)]
    prices = [fresh(f"lambda_{k + 1}" if len(bounds) > 1 else "lambda", statement.names) for k in range(len(bounds))]
    chance = sp.Mul(*[node_probability(name, stage.shocks[name]) for name in statement.late_shocks])
    worth = statement.utility + statement.weight * Partial(0, 1, *outgoing)

    def derivative(variable: sp.Symbol) -> sp.Expr:
        ahead = sp.Add(
            *[
                first_derivative(each, variable) * Partial(axis + 1, 1, *outgoing)
                for axis, each in enumerate(statement.transitions.values())
            ]
        )
        inside = statement.weight * ahead + first_derivative(statement.weight, variable) * Partial(0, 1, *outgoing)
        inside += worth * chance.diff(variable) / chance
        own = first_derivative(statement.utility, variable)
        own, inside = (sp.S.Zero, own + inside) if own.has(*statement.draws) else (own, inside)
        priced = sp.Add(*[price * first_derivative(each, variable) for price, each in zip(prices, bounds, strict=True)])
        return (
            own
            + ((Tilted if statement.tilted else Expect)(inside) if statement.draws and inside != 0 else inside)
            + priced
        )

    facts = [Fact(f"First-order condition in {each}", derivative(each), sp.S.Zero) for each in statement.controls]
    slacks = [each.value for each in statement.slacks if not each.implicit]
    slacks = [slack for slack, each in zip(slacks, explicit, strict=True) if each in bounds]
    for price, slack in zip(prices, slacks, strict=True):
        facts.append(Fact("Complementary slackness", sp.Mul(price, slack, evaluate=False), sp.S.Zero))
        facts.append(Fact("with", price, sp.S.Zero, ">="))
    label = "Envelope condition" if statement.controls else "Chain rule"
    return (
        *facts,
        *[
            Fact(label, Partial(axis + 1, 0, *statement.states), derivative(x))
            for axis, x in enumerate(statement.states)
        ],
    )


def node_probability(name: str, shock: Distribution) -> sp.Expr:
    """Up to a constant. It is NaN where the nodes themselves move, which the conditions as shown would leave out."""
    chance: Any = shock.arguments.get("p")
    return sp.nan if chance is None else Where(symbol(name), chance.value, 1 - chance.value)
