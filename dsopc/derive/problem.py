"""A stage as plain mathematics, which derivation rewrites: normalised, split, or with a variable changed."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from dsopc.derive.algebra import with_crra
from dsopc.derive.records import Bellman
from dsopc.spec.errors import Place
from dsopc.spec.functions import primed, symbol
from dsopc.spec.model import Constraint, Expression, Model, Stage


@dataclass(frozen=True)
class Slack:
    """`value >= 0`. An implicit one comes from the domain of a function."""

    value: sp.Expr
    text: str
    place: Place
    implicit: bool = False
    strict: bool = False


@dataclass(frozen=True)
class Problem:
    stage: Stage
    names: frozenset[str]  # all that the model uses, which new variables must avoid
    state: sp.Symbol
    control: sp.Symbol | None
    outgoing: sp.Symbol
    utility: sp.Expr
    transition: sp.Expr
    weight: sp.Expr
    slacks: tuple[Slack, ...]
    draws: tuple[sp.Symbol, ...] = ()  # what is drawn after the decision
    growth: sp.Expr = sp.S.One  # of the `normalize` state
    logs: sp.Expr = sp.S.Zero  # the coefficient of that state's log in utility
    control_scales: bool = False

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return (self.state,) if self.control is None else (self.state, self.control)

    @property
    def bellman(self) -> Bellman:
        return Bellman(
            self.state, self.control, self.utility, self.weight, self.outgoing, self.transition, bool(self.draws)
        )

    def place(self, key: str) -> Place:
        written = getattr(self.stage, key)
        return written.place if written else self.stage.place


def model_names(model: Model) -> frozenset[str]:
    names = {"age", *model.parameters, *model.discrete, model.normalize}
    for stage in model.stages:
        names |= {stage.state, stage.outgoing, stage.control, *stage.observes, *stage.shocks, *stage.lets}
        names |= {stage.choice.name} if stage.choice else set()
    return frozenset(filter(None, names))


def domains(*expressions: Expression | None) -> tuple[Slack, ...]:
    return tuple(
        Slack(domain, each.text, each.place, implicit=True) for each in expressions if each for domain in each.domains
    )


def written(expression: Expression | None, default: int) -> sp.Expr:
    return with_crra(expression.value) if expression else sp.Integer(default)


def stage_problem(model: Model, stage: Stage, extra: tuple[Constraint, ...] = ()) -> Problem:
    name = stage.outgoing or stage.state
    reused = name in (stage.state, stage.control, *stage.shocks, *stage.observes, *stage.lets)
    outgoing = primed(name) if reused else symbol(name)
    slacks = [
        Slack(
            each.slack.xreplace({symbol(name): outgoing} if each.on_outgoing else {}),
            each.text,
            each.place,
            strict=each.strict,
        )
        for each in (*stage.constraints, *extra)
    ]
    return Problem(
        stage=stage,
        names=model_names(model),
        state=symbol(stage.state),
        control=symbol(stage.control) if stage.control else None,
        outgoing=outgoing,
        utility=written(stage.utility, 0),
        transition=written(stage.transition, 0),
        weight=written(stage.weight, 1),
        slacks=(*slacks, *domains(stage.utility, stage.transition, stage.weight, stage.growth)),
        draws=(*map(symbol, stage.shocks), *map(primed, stage.advances)),
        growth=stage.growth.value if stage.growth else symbol(model.normalize) if model.normalize else sp.S.One,
    )
