"""A stage with one state and at most one control, which derivation rewrites: split, or with a variable changed."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from dsopc.derive.records import Bellman, Expect, Tilted
from dsopc.derive.statement import Slack, Statement
from dsopc.spec.errors import Place
from dsopc.spec.functions import primed
from dsopc.spec.model import Stage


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
    tilted: bool = False  # whether the model has an attitude to risk

    def expect(self, terms: sp.Expr) -> sp.Expr:
        return (Tilted if self.tilted else Expect)(terms)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return (self.state,) if self.control is None else (self.state, self.control)

    @property
    def bellman(self) -> Bellman:
        return Bellman(
            self.state,
            self.control,
            self.utility,
            self.weight,
            self.outgoing,
            self.transition,
            bool(self.draws),
            self.tilted,
        )

    def place(self, key: str) -> Place:
        written = getattr(self.stage, key)
        return written.place if written else self.stage.place


def single(statement: Statement) -> Problem:
    """A stage that passes nothing on is taken to pass on 0."""
    (state,), control = statement.states, next(iter(statement.controls), None)
    outgoing, transition = next(iter(statement.transitions.items()), (primed(state.name), sp.S.Zero))
    shared = {
        key: getattr(statement, key)
        for key in ("stage", "names", "utility", "weight", "slacks", "draws", "growth", "logs", "tilted")
    }
    return Problem(state=state, control=control, outgoing=outgoing, transition=transition, **shared)
