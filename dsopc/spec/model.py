"""The checked, immutable form of a model file: all that later passes know of it.

Mappings keep the file's order. Numbers in expressions are exact rationals. Every `let` is already substituted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Parameter:
    """An expression in other parameters and `age`, or one number for each age (from a list or a file)."""

    place: Place
    expression: Expression | None = None
    by_age: tuple[float, ...] | None = None


# A number, a list, a matrix, or the word given as `rule`.
Argument = Expression | tuple[Expression, ...] | tuple[tuple[Expression, ...], ...] | str


@dataclass(frozen=True)
class Distribution:
    """A shock or a discrete state. Arguments are those given, by name; `values(0, 1)` has the one named `values`."""

    family: str
    arguments: Mapping[str, Argument]
    text: str
    place: Place


@dataclass(frozen=True)
class Constraint:
    """`slack >= 0`. A chain gives one of these for each link."""

    slack: sp.Expr  # the larger side less the smaller
    strict: bool
    text: str
    place: Place
    # Whether `slack` names the outgoing state, by its own symbol. A name that is both in and out is the incoming one.
    on_outgoing: bool = False


@dataclass(frozen=True)
class Choice:
    name: str
    values: tuple[Expression, ...]
    taste_shocks: Expression | None


@dataclass(frozen=True)
class Stage:
    """In `transition`, `growth`, `sets` and `weight`, a state in `advances` appears as `primed(name)`."""

    name: str
    place: Place
    states: tuple[str, ...]  # continuous, as listed
    state: str  # the continuous state received, apart from the `normalize` state
    outgoing: str | None  # the one passed on; None where life ends with this stage
    transition: Expression | None
    growth: Expression | None  # the `normalize` state passed on, if this stage sets it
    sets: Mapping[str, Expression]  # discrete states passed on
    observes: Mapping[str, Distribution]
    control: str | None
    choice: Choice | None
    shocks: Mapping[str, Distribution]
    advances: tuple[str, ...]
    lets: Mapping[str, Expression]  # kept for simulation; primed unless used before the draw
    utility: Expression | None
    weight: Expression | None
    constraints: tuple[Constraint, ...]
    when: Expression | None


@dataclass(frozen=True)
class Terminal:
    """`value` is in the outgoing state of `after`, discrete states, the `normalize` state and parameters.

    `constraints` may also name that stage's control and incoming state. They are None where the file gives none.
    A name that is both incoming and outgoing is the outgoing one in `value`, and in a constraint without the control.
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
