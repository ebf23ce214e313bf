"""Rewriting a stage with a control so that endogenous gridpoints can solve it.

Three changes of variable are tried, none of which alters the problem:
  - the post-decision state, through which alone the control reaches the shocks, as m - c does in R (m - c) + y;
  - the argument of utility as the decision, where the user's control is saving or next period's capital;
  - resources as the state, where the incoming state enters the budget through a production function.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from dsopc.derive.algebra import affine, breaks, fresh, groupings, isolate, without
from dsopc.derive.display import plain
from dsopc.derive.problem import Problem, Slack


@dataclass(frozen=True)
class Reduced:
    """A decision in its new variables, with the step that prepares its state and the user's control in terms of it."""

    decision: Problem
    resources: Problem | None = None
    control: sp.Expr | None = None
    meanings: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)  # of the new variables, in the file's own

    def quoted(self, expr: sp.Expr) -> str:
        """For a message, in which a reader would not know the new variables."""
        own = expr.xreplace(self.meanings)
        return plain(own) if own.is_Symbol else f"`{plain(own)}`"


def through(
    part: sp.Expr, name: sp.Symbol, expressions: list[sp.Expr], x: sp.Symbol, c: sp.Symbol
) -> list[sp.Expr] | None:
    """The expressions in terms of `name`, which stands for `part`, if x and c then drop out of them all."""
    for variable in (c, x):
        solved = isolate(part, variable, name)
        found = [
            None if solved is None else without(each.xreplace({part: name}).xreplace({variable: solved}), x, c)
            for each in expressions
        ]
        if None not in found:
            return found
    return None


def is_separable(transition: sp.Expr, x: sp.Symbol, c: sp.Symbol) -> bool:
    return not any(term.has(x) and term.has(c) for term in sp.Add.make_args(transition))


def post_decision(problem: Problem) -> tuple[Problem, Problem] | None:
    """The stage as a decision with no draws, and a move with no control; None if the two cannot be parted."""
    x, c, following, transition = problem.state, problem.control, problem.outgoing, problem.transition
    ahead = [slack for slack in problem.slacks if slack.value.has(following) and not slack.value.has(x, c)]
    rest = [
        replace(slack, value=slack.value.xreplace({following: transition}))
        for slack in problem.slacks
        if slack not in ahead
    ]
    late = [slack for slack in rest if slack.value.has(*problem.draws)]
    carried = [transition, problem.weight, problem.growth, *[slack.value for slack in late]]
    certain = not any(each.has(*problem.draws) for each in (transition, *[slack.value for slack in ahead + late]))
    if certain and not (problem.weight * problem.growth).has(x, c) and not breaks(transition, c):
        line = affine(transition, x)
        if is_separable(transition, x, c) or (line is not None and not line[0].has(c)):
            decision = replace(problem, weight=sp.S.One, growth=sp.S.One, draws=(), slacks=(*rest, *ahead))
            return decision, replace(problem, **move_fields(following), transition=following, slacks=())
    parts: list[sp.Expr] = groupings(transition, (x, c), problem.draws) if transition.has(x) else [c]
    ratio = without(transition.diff(c) / transition.diff(x), x, c, *problem.draws) if transition.diff(x) != 0 else None
    name = fresh("post", problem.names)
    parts += [] if ratio is None else [x + ratio * c]
    for part in parts:
        if (found := through(part, name, carried, x, c)) is None:
            continue
        if found[0].diff(name).could_extract_minus_sign() and not part.diff(x).is_positive:
            part, found = -part, [each.xreplace({name: -name}) for each in found]
        early = tuple(slack for slack in rest if slack not in late)
        decision = replace(
            problem, outgoing=name, transition=part, weight=sp.S.One, growth=sp.S.One, draws=(), slacks=early
        )
        slacks = (*ahead, *[replace(slack, value=value) for slack, value in zip(late, found[3:], strict=True)])
        move = replace(
            problem, **move_fields(name), transition=found[0], weight=found[1], growth=found[2], slacks=slacks
        )
        return decision, move
    return None


def move_fields(state: sp.Symbol) -> dict[str, Any]:
    return {"state": state, "control": None, "utility": sp.S.Zero, "logs": sp.S.Zero}


def substituted(problem: Problem, changes: dict[sp.Symbol, sp.Expr]) -> Problem:
    slacks = tuple(replace(slack, value=slack.value.xreplace(changes)) for slack in problem.slacks)
    return replace(problem, transition=problem.transition.xreplace(changes), slacks=slacks)


def felt_argument(problem: Problem) -> Reduced:
    """Make the decision the one quantity that utility depends on, if it mixes the state and the control."""
    x, c = problem.state, problem.control
    name = fresh("z", problem.names)
    for part in groupings(problem.utility, (x, c)):
        line = affine(part, c)
        if line is None or line[0].has(x):
            continue
        part = -part if part.diff(x).could_extract_minus_sign() else part
        control, utility = isolate(part, c, name), through(part, name, [problem.utility], x, c)
        if utility is not None and control is not None:
            changed = substituted(problem, {c: control})
            slacks = tuple(replace(slack, value=free_of(slack.value, x)) for slack in changed.slacks)
            decision = replace(changed, control=name, utility=utility[0], slacks=slacks)
            return Reduced(decision, None, control, {name: part})
    return Reduced(problem)


def free_of(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    found = without(expr, x)
    return expr if found is None else found


def on_outgoing(problem: Problem) -> Problem:
    """Rewrite each constraint that mixes the state and the control as one on the outgoing state, where it is that."""
    slacks: list[Slack] = []
    for slack in problem.slacks:
        found = None
        if slack.value.has(problem.state) and slack.value.has(problem.control):
            found = through(problem.transition, problem.outgoing, [slack.value], problem.state, problem.control)
        slacks.append(slack if found is None else replace(slack, value=found[0]))
    return replace(problem, slacks=tuple(slacks))


def with_resources(reduced: Reduced) -> Reduced:
    """Give the part of the budget that is not affine in the state a step of its own."""
    problem, x, c = reduced.decision, reduced.decision.state, reduced.decision.control
    if (
        affine(problem.transition, x) is not None
        or problem.utility.has(x)
        or not is_separable(problem.transition, x, c)
    ):
        return reduced
    spent, made = problem.transition.as_independent(x, as_Add=True)
    name = fresh("resources", problem.names)
    control = reduced.control
    if control is not None:
        ratio = without(control.diff(x) / made.diff(x), x)
        remainder = None if ratio is None else without(control - ratio * made, x)
        if remainder is None:
            return reduced
        control = ratio * name + remainder
    early = tuple(slack for slack in problem.slacks if slack.value.has(x))
    if any(slack.value.has(c) for slack in early):
        return reduced
    resources = replace(problem, **move_fields(x), outgoing=name, transition=made, slacks=early)
    later = tuple(slack for slack in problem.slacks if slack not in early)
    decision = replace(problem, state=name, transition=name + spent, slacks=later)
    return Reduced(decision, resources, control, {**reduced.meanings, name: made})


def reduce_decision(problem: Problem) -> Reduced:
    reduced = felt_argument(problem)
    return with_resources(replace(reduced, decision=on_outgoing(reduced.decision)))
