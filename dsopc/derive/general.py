"""A whole stage as one step for the general method, which needs no condition: only bounds on the controls."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from itertools import islice, product

import sympy as sp

from dsopc.derive.algebra import affine, fresh
from dsopc.derive.limits import essential, separated
from dsopc.derive.records import Event, Function, Member, StepDerivation
from dsopc.derive.risk import risk_members
from dsopc.derive.statement import Statement
from dsopc.spec.evaluate import evaluate
from dsopc.spec.functions import Both, Condition, Crra, Either, Equal, Less, LessEqual, Maximum, Where, symbol


class Edge(sp.Function):
    """Marks an argument that must not be negative."""

    nargs = 1


# Idle controls are looked for under at most so many combinations of choices.
MOST_COMBINATIONS = 64


def discrete_members(statement: Statement, degrees: tuple[sp.Expr, ...]) -> tuple[dict[str, Member], Statement]:
    """What concerns the discrete choices alone, and the statement without the constraints among that."""
    others = (*statement.transitions, *statement.variables, *statement.draws)
    own, choice = [slack for slack in statement.slacks if not slack.value.has(*others)], statement.stage.choice
    members: dict[str, Member] = {}
    if choice is None:
        return members, statement
    if own:
        members["allowed"] = reduce(Both, [(Less if slack.strict else LessEqual)(0, slack.value) for slack in own])
    if choice.taste_shocks:
        members["taste"] = choice.taste_shocks.value
        members |= {"degree": degrees[0]} if degrees else {}
    return members, replace(statement, slacks=tuple(slack for slack in statement.slacks if slack not in own))


def settled(expr: sp.Expr) -> sp.Expr:
    """With the conditions that hold no name decided."""
    if not expr.args:
        return expr
    expr = expr.func(*map(settled, expr.args))
    if isinstance(expr, Condition) and not expr.free_symbols:
        return sp.Integer(int(evaluate(expr, {})))
    if isinstance(expr, Where) and not expr.args[0].free_symbols:
        return expr.args[1 if evaluate(expr.args[0], {}) else 2]
    return expr


def idleness(statement: Statement) -> list[sp.Expr]:
    """For each control, the condition on the choices under which it has no effect."""
    choices = {symbol(each.name): each.values for each in statement.stage.choices}
    listed = {name: [each.value for each in values] for name, values in choices.items() if isinstance(values, tuple)}
    listed |= {name: [sp.S.Zero] for name in choices if name not in listed}
    found: list[list[sp.Expr]] = [[] for _ in statement.controls]
    for values in islice(product(*listed.values()), MOST_COMBINATIONS) if listed and found else ():
        chosen = dict(zip(listed, values, strict=True))
        effects = [settled(each.xreplace(chosen)) for each in statement.effects]
        for control, conditions in zip(statement.controls, found, strict=True):
            if not any(each.has(control) for each in effects):
                conditions.append(reduce(Both, [Equal(*pair) for pair in chosen.items()]))
    return [reduce(Either, conditions) if conditions else sp.S.Zero for conditions in found]


def inequalities(statement: Statement) -> list[sp.Expr]:
    """The constraints in the incoming states and the controls, each as simply as it can be put."""
    slacks = [replace(slack, value=slack.value.xreplace(statement.transitions)) for slack in statement.slacks]
    values = [essential(slack.value, *statement.variables) for slack in separated(slacks, *statement.variables)]
    return [value for value in dict.fromkeys(values) if not (value.is_Number and value >= 0)]


def guarded(expr: sp.Expr, statement: Statement) -> sp.Expr:
    """At the edge of a domain, rounding could make the argument of a power negative, and minus infinity plus."""
    edges = {slack.value for slack in statement.slacks if slack.implicit and not slack.value.is_Symbol}
    return expr.replace(
        lambda each: isinstance(each, Crra | sp.log | sp.Pow) and each.args[0].replace(Edge, lambda x: x) in edges,
        lambda each: each.func(Edge(each.args[0]), *each.args[1:]),
    ).replace(Edge, lambda x: Maximum(x, 0))


def numbered(label: str, arguments: tuple[sp.Symbol, ...], results: Iterable[sp.Expr]) -> Function:
    return Function(arguments, {f"{label}{index}": each for index, each in enumerate(results)}, listed=True)


def bound_members(statement: Statement, arguments: tuple[sp.Symbol, ...]) -> dict[str, Member]:
    """A constraint that is affine in the last control that it names bounds that one. The rest are searched."""
    controls, late = statement.controls, statement.arguments[len(statement.variables) :]
    lines, owners, rest = list[sp.Expr](), list[int](), list[sp.Expr]()
    for value in inequalities(statement):
        owner = max([index for index, each in enumerate(controls) if value.has(each)], default=0)
        # Where probabilities vary, so do the nodes at which a constraint must hold.
        line = None if not controls or (late and value.has(*statement.draws)) else affine(value, controls[owner])
        if line is None:
            rest.append(value)
        else:
            lines, owners = [*lines, line[1], line[0]], [*owners, owner]
    members: dict[str, Member] = {"lines": numbered("term", arguments, lines), "owners": tuple(owners)} if lines else {}
    members |= {"slacks": numbered("slack", arguments, rest)} if rest else {}
    fixed = controls and not (late or statement.late_sets)
    motions = [affine(each, controls[-1]) if fixed else None for each in statement.transitions.values()]
    members |= (
        {"moved": tuple(axis for axis, each in enumerate(statement.transitions.values()) if each.has(controls[-1]))}
        if controls and len(motions) > 1
        else {}
    )
    if any(motions):
        members["motion"] = numbered("slope", arguments, [line[0] if line else sp.S.Zero for line in motions])
        members["affine"] = tuple(axis for axis, line in enumerate(motions) if line)
    return members


def derive_general(statement: Statement, degrees: tuple[sp.Expr, ...], method: str = "VFI") -> StepDerivation:
    members, statement = discrete_members(statement, degrees)
    arguments = (*[fresh("unused", statement.names)] * (not statement.states), *statement.arguments)
    members |= {"states": len(statement.states), "controls": len(statement.controls)}
    for key, expr, neutral in (
        ("utility", statement.utility, 0),
        ("weighting", statement.weight, 1),
        ("expansion", statement.growth, 1),
    ):
        members |= {} if expr == neutral else {key: Function(arguments, {key: guarded(expr, statement)})}
    members["transition"] = numbered(
        "next", arguments, [guarded(each, statement) for each in statement.transitions.values()] or [sp.S.Zero]
    )
    members |= bound_members(statement, arguments)
    idle = idleness(statement)
    members |= {"idle": idle} if any(each != 0 for each in idle) else {}
    members |= {"logs": statement.logs} if statement.logs != 0 else {}
    members |= {"valued": True} if statement.weight.has(*statement.arguments) else {}
    return StepDerivation("general", method, None, members | risk_members(statement), leaves=True)


def events(statement: Statement) -> tuple[Event, ...]:
    stage, found = statement.stage, []
    continuous = {
        name: each.family
        for name, each in {**stage.observes, **stage.shocks}.items()
        if each.family in ("uniform", "normal", "lognormal") and each.names <= statement.constants
    }
    for condition in sp.ordered(set().union(*[each.atoms(Less, LessEqual) for each in statement.effects])):
        random = [each.name for each in {*statement.draws, *map(symbol, stage.observes)} if condition.has(each)]
        if len(random) == 1 and random[0] in continuous:
            fixed = not condition.has(*statement.variables)
            if fixed or (
                continuous[random[0]] == "uniform"
                and set(condition.args) & {symbol(random[0])}
                and condition.has(*statement.controls)
            ):
                found.append(Event(random[0], condition, fixed))
    return tuple(found)
