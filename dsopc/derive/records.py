"""What derivation gives to the passes after it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from dsopc.derive.algebra import Power
from dsopc.derive.statement import Statement
from dsopc.spec.model import Model, Stage


class Expect(sp.Function):
    """The expectation over a step's nodes."""

    nargs = 1


class Tilted(Expect):
    """Likewise, with the probabilities that an attitude to risk gives."""


class Certain(Expect):
    """The certainty equivalent of a value."""


class Value(sp.Function):
    """A value function in a displayed equation: the order of its derivative, 1 if it is the next one, and the state."""

    nargs = 3


class Partial(sp.Function):
    """Likewise of several states: the place of the one that it is a derivative in, from 1, or 0; and so on."""


class LowerLimit(sp.Function):
    """The root of a constraint where its slope there is positive, and otherwise minus infinity."""

    nargs = 2


class UpperLimit(sp.Function):
    """The root of a constraint where its slope there is negative, and otherwise infinity."""

    nargs = 2


@dataclass(frozen=True)
class Fact:
    """A derived equation, for comments, `explain` and the appendix."""

    label: str
    left: sp.Expr
    right: sp.Expr
    relation: str = "="
    bound: bool = False  # whether it holds only where perfect-foresight bounds exist


@dataclass(frozen=True)
class Function:
    """A function in the generated code. Its results come back as a tuple, a list if `listed`, or a dict if `keyed`."""

    arguments: tuple[sp.Symbol, ...]
    results: Mapping[str, sp.Expr]
    facts: tuple[Fact, ...] = ()
    listed: bool = False
    keyed: bool = False


Member: TypeAlias = Function | Power | sp.Expr | list[sp.Expr] | bool | int | tuple[int, ...]


@dataclass(frozen=True)
class Bellman:
    """v(state) = max over control of utility + E[weight v_next(transition)], with what is absent left out."""

    state: sp.Symbol
    control: sp.Symbol | None
    utility: sp.Expr
    weight: sp.Expr
    outgoing: sp.Symbol
    transition: sp.Expr
    random: bool
    tilted: bool = False

    def mean(self, value: sp.Expr) -> sp.Expr:
        return (Certain if self.tilted else Expect)(value) if self.random else value


@dataclass(frozen=True)
class StepDerivation:
    role: str
    method: str  # the runtime's `Method` that solves it, whose docstrings name the members
    bellman: Bellman | None
    members: Mapping[str, Member]
    facts: tuple[Fact, ...] = ()  # those that belong to no one member
    leaves: bool = False
    otherwise: StepDerivation | None = None
    tame: bool = True  # whether it keeps a concave value concave at any parameters that it accepts


@dataclass(frozen=True)
class Event:
    """A condition on a continuous shock, whose nodes may give it the wrong probability."""

    shock: str
    condition: sp.Expr
    fixed: bool  # whether it is free of continuous states and controls


@dataclass(frozen=True)
class StageDerivation:
    stage: Stage
    statement: Statement  # normalised
    general: StepDerivation
    events: tuple[Event, ...]
    steps: tuple[StepDerivation, ...] = ()  # for the one-state methods, if those apply to the model
    decides_outgoing: bool = False
    convex_term: str = ""
    uninvertible: str = ""
    unbounded: str = ""
    blocks_bounds: bool = False


@dataclass(frozen=True)
class Derivation:
    model: Model
    stages: tuple[StageDerivation, ...]
    last_stage: StageDerivation | None  # where terminal constraints on the decision make it differ
    bequest: StepDerivation  # the terminal value, for the general method
    degrees: tuple[sp.Expr, ...] = ()  # of the value in the `normalize` state; all must be equal
    terminal: StepDerivation | None = None  # and for the one-state methods
    underivable: str = ""  # why those do not apply
    joint: bool = False  # whether its general steps have the derivatives for Newton steps
    unsmooth: str = ""  # why not, if it has several states or controls

    @property
    def tame(self) -> bool:
        stages = (*self.stages, *filter(None, [self.last_stage]))
        return bool(self.terminal and self.terminal.tame) and all(step.tame for stage in stages for step in stage.steps)
