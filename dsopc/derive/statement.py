"""A stage as plain mathematics, with any number of states and controls."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from dsopc.derive.algebra import with_crra
from dsopc.spec.errors import Place
from dsopc.spec.functions import primed, symbol
from dsopc.spec.model import Constraint, Distribution, Expression, Model, Stage, expressions_in
from dsopc.spec.scope import names_in


@dataclass(frozen=True)
class Slack:
    """`value >= 0`. An implicit one comes from the domain of a function or of a distribution."""

    value: sp.Expr
    text: str
    place: Place
    implicit: bool = False
    strict: bool = False


@dataclass(frozen=True)
class Statement:
    stage: Stage
    names: frozenset[str]  # all that the model uses, which new variables must avoid
    constants: frozenset[str]  # the parameters and `age`
    states: tuple[sp.Symbol, ...]
    controls: tuple[sp.Symbol, ...]
    transitions: Mapping[sp.Symbol, sp.Expr]  # by outgoing state, which is primed if its name has another use
    utility: sp.Expr
    weight: sp.Expr
    slacks: tuple[Slack, ...]
    draws: tuple[sp.Symbol, ...] = ()  # what is drawn after the decision
    growth: sp.Expr = sp.S.One  # of the `normalize` state
    logs: sp.Expr = sp.S.Zero  # the coefficient of that state's log in utility
    scaled: frozenset[sp.Symbol] = frozenset()  # the states, controls and outgoing states that it divides
    tilted: bool = False  # whether the model has an attitude to risk

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return (*self.states, *self.controls)

    @property
    def late_shocks(self) -> tuple[str, ...]:
        """Those whose distributions depend on a continuous state or control."""
        names = {each.name for each in self.variables}
        return tuple(name for name, each in self.stage.shocks.items() if each.names & names)

    @property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        """All that is known only once the states and controls are."""
        return (*self.variables, *map(symbol, self.late_shocks))

    @property
    def late_sets(self) -> tuple[str, ...]:
        return tuple(name for name, each in self.stage.sets.items() if each.value.has(*self.arguments))

    @property
    def discrete_parts(self) -> list[sp.Expr]:
        """What sets the distributions and the discrete states."""
        drawn = [expr for each in self.stage.shocks.values() for expr in each.expressions]
        return drawn + [each.value for each in self.stage.sets.values()]

    @property
    def effects(self) -> list[sp.Expr]:
        """All the ways in which a decision can matter."""
        return [self.utility, self.weight, self.growth, *self.transitions.values(), *self.discrete_parts]

    def place(self, key: str) -> Place:
        written = getattr(self.stage, key)
        return written.place if written else self.stage.place


def model_names(model: Model) -> frozenset[str]:
    names = {"age", *model.parameters, *model.discrete, model.normalize}
    for stage in model.stages:
        names |= {*stage.received, *stage.transitions, *stage.decisions, *stage.observes, *stage.shocks, *stage.lets}
    return frozenset(filter(None, names))


def domains(*expressions: Expression | None) -> tuple[Slack, ...]:
    return tuple(
        Slack(domain, each.text, each.place, implicit=True) for each in expressions if each for domain in each.domains
    )


def support(shock: Distribution, variables: set[str]) -> list[Slack]:
    """What keeps a distribution that depends on some variables a distribution."""
    given = {key: expressions_in(argument) for key, argument in shock.arguments.items()}
    signed = ("p", "probs", "sd", "sigma", *["mean"] * (shock.family == "lognormal"))
    values = [each.value for key in signed for each in given.get(key, ())] + [
        1 - each.value for each in given.get("p", ())
    ]
    values += [high.value - low.value for high, low in zip(given.get("high", ()), given.get("low", ()), strict=True)]
    found = [Slack(value, shock.text, shock.place, implicit=True) for value in values if names_in(value) & variables]
    return [*found, *domains(*[each for part in given.values() for each in part])]


def written(expression: Expression | None, default: int) -> sp.Expr:
    return with_crra(expression.value) if expression else sp.Integer(default)


def stage_statement(model: Model, stage: Stage, extra: tuple[Constraint, ...] = ()) -> Statement:
    local = {*stage.received, *stage.decisions, *stage.shocks, *stage.observes, *stage.lets}
    outgoing = {name: primed(name) if name in local else symbol(name) for name in stage.transitions}
    slacks = [
        Slack(
            each.slack.xreplace({symbol(name): outgoing[name] for name in each.outgoing}),
            each.text,
            each.place,
            strict=each.strict,
        )
        for each in (*stage.constraints, *extra)
    ]
    slacks += domains(stage.utility, *stage.transitions.values(), stage.weight, stage.growth, *stage.sets.values())
    slacks += [slack for each in stage.shocks.values() for slack in support(each, {*stage.received, *stage.controls})]
    return Statement(
        stage=stage,
        names=model_names(model),
        constants=frozenset({"age", *model.parameters}),
        states=tuple(map(symbol, stage.received)),
        controls=tuple(map(symbol, stage.controls)),
        transitions={outgoing[name]: written(each, 0) for name, each in stage.transitions.items()},
        utility=written(stage.utility, 0),
        weight=written(stage.weight, 1),
        slacks=tuple(slacks),
        tilted=model.risk is not None,
        draws=(*map(symbol, stage.shocks), *map(primed, stage.advances)),
        growth=stage.growth.value if stage.growth else symbol(model.normalize) if model.normalize else sp.S.One,
    )
