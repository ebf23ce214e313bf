"""A solved stage as its users see it, whichever method solved it.

Its functions take an array of lines by points for each continuous state, or one that nothing reads, and `rows`.
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.layouts import Draws, StageLayouts
from dsopc.runtime.model.blueprint import Stage
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.steps.contract import Limits


class SolvedStage(NamedTuple):
    """By the one-state methods."""

    stage: Stage
    draws: Draws
    layouts: StageLayouts
    arrival: Any  # the value on arrival
    choice: Any
    deciding: Any  # the first value that knows all that the control depends on
    decision: Any
    continuation: Any  # the value of what it passes on

    @property
    def inner(self) -> Layout:
        """The rows once shocks are observed and the discrete choice is made."""
        return self.layouts.inner

    @property
    def inversion(self) -> Any:
        """The decision as endogenous gridpoints see it, even if roots were asked for; None if they cannot."""
        return self.decision and self.decision.objective.inversion

    @property
    def taste(self) -> float:
        return self.choice.step.taste

    def limits(self, chosen: bool) -> Limits:
        """Once the shocks are observed: after the discrete choice, or before it."""
        return (self.deciding if chosen else self.choice).outlook.limits

    def control(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        """The continuous control and its slope, in the stage's own incoming state."""
        if self.deciding is self.decision:
            return self.decision.policy.decide(x, rows)
        resources, _, gain = self.deciding.propagate(x, np.zeros(len(x), int) if rows is None else rows)
        control, slope = self.decision.policy.decide(resources[:, 0], rows)
        return control, slope * gain[:, 0]

    def controls(self, x: Array, rows: Array) -> Array:
        """Lines by controls by points."""
        own = self.deciding is self.decision
        return filled(self.decision.policy.level(x, rows) if own else self.control(x, rows)[0], x.shape)[:, None]

    def slopes(self, x: Array, rows: Array, axis: int) -> Array:
        return filled(self.control(x, rows)[1], x.shape)[:, None]

    def worths(self, x: Array, rows: Array) -> Array:
        """Lines by choices by points. These rows are those before the choice."""
        return self.choice.worths(x, rows)[1]

    def probabilities(self, x: Array, rows: Array) -> Array:
        return self.choice.probabilities(x, rows)

    def idle(self, place: int, rows: Array) -> Array:
        """Where a control has no effect. These methods are not used for a model in which one may have none."""
        return np.False_


class WholeStage(NamedTuple):
    """As one step. It offers the same."""

    stage: Stage
    draws: Draws
    layouts: StageLayouts
    arrival: Any
    continuation: Any
    inversion: None = None

    @property
    def inner(self) -> Layout:
        return self.layouts.inner

    @property
    def taste(self) -> float:
        return self.arrival.step.taste

    def idle(self, place: int, rows: Array) -> Array:
        idle = self.arrival.step.idle
        return idle[place, rows] if len(idle) else np.False_

    def __getattr__(self, name: str) -> Any:
        """`limits`, `controls`, `slopes`, `worths` and `probabilities` are those of its decisions."""
        return getattr(self.arrival.decisions, name)
