"""A stage's equations for a reader: as written, normalised, and all that was derived from them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from dsopc.derive.algebra import neat
from dsopc.derive.records import Bellman, Fact, Function, StageDerivation, StepDerivation
from dsopc.derive.statement import Slack, Statement, stage_statement
from dsopc.derive.written import Chain, as_written, signed, times
from dsopc.report.document import Best, CertainMean, Mean, SmoothBest, Worth
from dsopc.spec.functions import primed, symbol
from dsopc.spec.model import Constraint, Expression, Model, Stage

ZERO, ONE = sp.S.Zero, sp.S.One


def inequalities(constraints: Iterable[Constraint | Slack]) -> list[Fact]:
    """As written. The limits that one implies, as by a `log` in it, have its text, and so are not shown."""
    facts: dict[str, Fact] = {}
    for each in constraints:
        slack = each.slack if isinstance(each, Constraint) else each.value
        if isinstance(link := as_written(Expression(slack, each.text, each.place)), Chain):
            (_, left), (sign, right) = signed(link)
            facts.setdefault(each.text, Fact("subject to", left, right, sign))
        else:
            facts.setdefault(each.text, Fact("subject to", slack, ZERO, ">" if each.strict else ">="))
    return list(facts.values())


def stage_equation(label: str, model: Model, statement: Statement, levels: bool) -> list[Fact]:
    """The whole stage's Bellman equation, and the laws of motion of the states that it changes."""
    stage, others = statement.stage, [*filter(None, [model.normalize if levels else None]), *model.discrete]
    through = [x for name, x in zip(stage.transitions, statement.transitions, strict=True) if name in stage.through]
    kept = {x: each for x, each in statement.transitions.items() if x in through and each.is_Symbol}
    moves = {x: each for x, each in statement.transitions.items() if x not in kept}
    utility, weight = statement.utility, statement.weight
    if levels:
        own = zip(statement.transitions, stage.transitions.values(), strict=True)
        moves = {x: as_written(each) for x, each in own if x not in kept}
        utility = as_written(stage.utility) if stage.utility else utility
        weight = as_written(stage.weight) if stage.weight else weight
    if levels and stage.growth and stage.growth.value != symbol(others[0]):
        moves[primed(others[0])] = as_written(stage.growth)
    moves |= {primed(name): as_written(each) for name, each in stage.sets.items()}
    passed = [primed(name) if primed(name) in moves or name in stage.advances else symbol(name) for name in others]
    goes_on = stage.transitions or not stage.received
    ahead = Worth(1, *[kept.get(x, x) for x in statement.transitions], *passed)
    ahead = ZERO if not goes_on else times(weight, ahead) if levels else weight * ahead
    mean = CertainMean if model.risk else Mean
    if statement.utility.has(*statement.draws):
        right = mean(utility + ahead, *statement.draws)
    else:
        right = utility + (mean(ahead, *statement.draws) if statement.draws and goes_on else ahead)
    choices = [symbol(each.name) for each in stage.choices]
    if stage.choice and stage.choice.taste_shocks:
        right = Best(right, *statement.controls) if statement.controls else right
        right = SmoothBest(right, stage.choice.taste_shocks.value, *choices)
    elif stage.decisions:
        right = Best(right, *choices, *statement.controls)
    right = mean(right, *map(symbol, stage.observes)) if stage.observes else right
    left = Worth(0, *statement.states, *map(symbol, others))
    return [Fact(label, left, right), *[Fact("where", name, value) for name, value in moves.items()]]


def written(model: Model, stage: Stage, extra: tuple[Constraint, ...] = ()) -> list[Fact]:
    statement = stage_statement(model, stage, extra)
    facts = stage_equation("Bellman equation", model, statement, levels=True)
    lets = [Fact("where", symbol(name), as_written(each)) for name, each in stage.lets.items()]
    limits = inequalities([slack for slack in statement.slacks if not slack.implicit])
    return [*facts, *lets, *limits]


def normalised(model: Model, derived: StageDerivation) -> list[Fact]:
    return shown(stage_equation("Normalised", model, derived.statement, levels=False), derived.stage)


def discrete_after(model: Model, stage: Stage) -> list[sp.Symbol]:
    return [primed(name) if name in stage.sets or name in stage.advances else symbol(name) for name in model.discrete]


def step_equation(bellman: Bellman, before: list[sp.Symbol], after: list[sp.Symbol]) -> list[Fact]:
    """With the discrete states on each side of the step."""
    ahead = bellman.weight * Worth(1, bellman.outgoing, *after)
    right = bellman.utility + bellman.mean(ahead)
    right = right if bellman.control is None else Best(right, bellman.control)
    moves = [] if bellman.outgoing == bellman.transition else [Fact("where", bellman.outgoing, bellman.transition)]
    return [Fact("This step solves", Worth(0, bellman.state, *before), right), *moves]


def does_nothing(step: StepDerivation) -> bool:
    """Whether a step only hands its state on. A discrete choice has no equation of its own either."""
    bellman = step.bellman
    return bellman is None or (
        (bellman.control, bellman.utility, bellman.weight, bellman.transition) == (None, ZERO, ONE, bellman.state)
        and not (bellman.random or step.facts)
    )


def derived_steps(model: Model, derived: StageDerivation) -> list[list[Fact]]:
    """Each step's facts. Its own Bellman equation comes first where that is not simply the stage's."""
    steps, found = [step for step in derived.steps if not does_nothing(step)], []
    before, after = [symbol(name) for name in model.discrete], discrete_after(model, derived.stage)
    for step in steps:
        assert step.bellman is not None
        own = (
            step_equation(step.bellman, before, after if step.leaves else before)
            if len(steps) > 1 or step.bellman.control not in (None, *derived.statement.controls)
            else []
        )
        functions: list[Function] = [member for member in step.members.values() if isinstance(member, Function)]
        members = [fact for function in functions for fact in function.facts]
        facts = shown([*members, *step.facts], derived.stage)
        found.append(shown(own, derived.stage) + [replace(f, left=neat(f.left), right=neat(f.right)) for f in facts])
    return found or [facts for facts in [shown(derived.general.facts, derived.stage)] if facts]


def with_lets(expr: sp.Expr, stage: Stage) -> sp.Expr:
    """With the file's own names for its `let` expressions, which the reader of models substituted away."""
    lets = {each.value: symbol(name) for name, each in stage.lets.items()}
    lets = {value: name for value, name in lets.items() if not value.is_Atom}
    return expr.xreplace({1 / value: 1 / name for value, name in lets.items() if not (1 / value).is_Atom} | lets)


def shown(facts: Iterable[Fact], stage: Stage) -> list[Fact]:
    return [replace(fact, left=with_lets(fact.left, stage), right=with_lets(fact.right, stage)) for fact in facts]
