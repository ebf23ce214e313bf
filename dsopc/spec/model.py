"""The checked, immutable form of a model file: all that later passes know of it.

Mappings keep the file's order. Numbers in expressions are exact rationals. Every `let` is already substituted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from dsopc.spec.errors import Place
from dsopc.spec.nodes import Node


@dataclass(frozen=True)
class Expression:
    value: sp.Expr
    text: str  # as written, on one line
    place: Place
    # Implicit constraints, each `expression >= 0`, read from the text before sympy could cancel them.
    domains: tuple[sp.Expr, ...] = ()


def with_survival(weight: Expression | None, survival: Expression | None) -> Expression | None:
    """The text keeps the two apart, since a fingerprint must."""
    if survival is None:
        return weight
    value, text, domains = (sp.S.One, "1", ()) if weight is None else (weight.value, weight.text, weight.domains)
    place = (weight or survival).place
    return Expression(value * survival.value, f"({text}) * ({survival.text})", place, (*domains, *survival.domains))


@dataclass(frozen=True)
class Parameter:
    """An expression in other parameters and `age`, or one number for each age (from a list or a file)."""

    place: Place
    expression: Expression | None = None
    by_age: tuple[float, ...] | None = None
    # For `long_run`: the chains over which the expression is averaged.
    over: Mapping[str, Distribution] = field(default_factory=dict)


@dataclass(frozen=True)
class Series:
    """`integers` or `linspace`, in place of a list."""

    function: str
    arguments: tuple[Expression, ...]
    text: str


Listing = tuple[Expression, ...] | Series
# A number, a list, a matrix, or the word given as `rule`.
Argument = Expression | Listing | tuple[Listing, ...] | str


def expressions_in(argument: Argument) -> list[Expression]:
    if isinstance(argument, Series):
        return list(argument.arguments)
    if isinstance(argument, tuple):
        return [expression for each in argument for expression in expressions_in(each)]
    return [] if isinstance(argument, str) else [argument]


@dataclass(frozen=True)
class Distribution:
    """A shock or a discrete state. Arguments are those given, by name; `values(0, 1)` has the one named `values`."""

    family: str
    arguments: Mapping[str, Argument]
    text: str
    place: Place

    @property
    def expressions(self) -> list[sp.Expr]:
        return [each.value for argument in self.arguments.values() for each in expressions_in(argument)]

    @property
    def names(self) -> set[str]:
        return {each.name for expr in self.expressions for each in expr.free_symbols}


@dataclass(frozen=True)
class Constraint:
    """`slack >= 0`. A chain gives one of these for each link."""

    slack: sp.Expr  # the larger side less the smaller
    strict: bool
    text: str
    place: Place
    # The names in `slack` that mean outgoing states. A name that is both in and out is otherwise the incoming one.
    outgoing: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Choice:
    name: str
    values: Listing
    taste_shocks: Expression | None  # the same for all the choices of a stage


@dataclass(frozen=True)
class Stage:
    """In `transitions`, `growth`, `sets` and `weight`, a state in `advances` appears as `primed(name)`.

    `received` and `transitions` hold the continuous states but the `normalize` one, with those that pass through.
    They are in the order of the wiring: each state passed on is the one that the next stage receives in that place.
    """

    name: str
    place: Place
    states: tuple[str, ...]  # continuous: as listed, and then those that pass through
    received: tuple[str, ...]
    transitions: Mapping[str, Expression]
    growth: Expression | None  # the `normalize` state passed on, if this stage sets it
    sets: Mapping[str, Expression]  # discrete states passed on
    observes: Mapping[str, Distribution]
    controls: tuple[str, ...]
    choices: tuple[Choice, ...]
    shocks: Mapping[str, Distribution]
    advances: tuple[str, ...]
    lets: Mapping[str, Expression]  # kept for simulation; primed unless used before the draw
    utility: Expression | None
    weight: Expression | None
    constraints: tuple[Constraint, ...]
    when: Expression | None
    through: tuple[str, ...] = ()
    unwired: tuple[str, ...] = ()  # stages that could follow this one at other parameters, but cannot be wired to it
    # To the solver survival is one more weight, so `weight` is the product of these two.
    survival: Expression | None = None
    written_weight: Expression | None = None

    @property
    def decisions(self) -> tuple[str, ...]:
        return (*[each.name for each in self.choices], *self.controls)

    # The first of each kind, which is all that the one-state methods know of.

    @property
    def state(self) -> str:
        return next(iter(self.received), "")

    @property
    def outgoing(self) -> str | None:
        return next(iter(self.transitions), None)

    @property
    def transition(self) -> Expression | None:
        return next(iter(self.transitions.values()), None)

    @property
    def control(self) -> str | None:
        return next(iter(self.controls), None)

    @property
    def choice(self) -> Choice | None:
        return next(iter(self.choices), None)


@dataclass(frozen=True)
class Terminal:
    """`value` is in the outgoing states of `after`, discrete states, the `normalize` state and parameters.

    `constraints` may also name that stage's decisions and incoming states. They are None where the file gives none.
    A name that is both incoming and outgoing is the outgoing one in `value`, and in a constraint without a decision.
    """

    after: str
    value: Expression | None
    constraints: tuple[Constraint, ...] | None
    place: Place


@dataclass(frozen=True)
class Simulation:
    agents: int | None
    periods: int | None
    seed: int | None
    initial: Mapping[str, Distribution | Expression]


@dataclass(frozen=True)
class Risk:
    aversion: Expression
    curvature: Expression | None  # None for `exponential`
    discount: Expression | None  # as written
    text: str


@dataclass(frozen=True)
class Statistic:
    """A call of a population's method, such as `quantile(a, 0.5, age=40)`."""

    function: str
    variables: tuple[str, ...]
    share: Expression | None  # for `quantile` and `lorenz`
    ages: range | None
    place: Place


@dataclass(frozen=True)
class Condition:
    """`left == right`. Each statistic stands in them as a symbol whose name is its text."""

    left: sp.Expr
    right: sp.Expr
    statistics: Mapping[str, Statistic]
    text: str
    place: Place


@dataclass(frozen=True)
class Economy:
    unknowns: Mapping[str, tuple[float, float]]  # parameters, with their brackets
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class Model:
    name: str
    description: str
    place: Place
    ages: range | None  # None for an infinite horizon
    parameters: Mapping[str, Parameter]  # each after those that it uses
    discrete: Mapping[str, Distribution]
    stages: tuple[Stage, ...]  # in `order`
    discount: Expression
    terminal: Terminal  # for an infinite horizon, the end of the finite ones whose limit it is
    normalize: str | None
    solver: Mapping[str, Any]  # checked options of `solve`, as plain Python values
    simulation: Simulation
    estimation: Node | None  # read by `dsopc.estimation`
    # Where each key's value stands, by its path, such as ("stages", "income", "shocks", "theta") or ("horizon",).
    places: Mapping[tuple[str, ...], Place]
    risk: Risk | None = None
    survival: Expression | None = None  # after the last stage; `discount` includes it
    equilibrium: Economy | None = None
