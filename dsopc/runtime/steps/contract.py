"""What a method is, and what a solved value offers to the step before it.

A stage compiles to steps: observing shocks, a discrete choice, a continuous decision, a move. Each goes through

    prepare    its equations at one age's parameters          -> a Step
    link       that, and its successor's Outlook              -> its own Outlook: limits and bounds
    solve      those, and its successor's Value, as a Problem -> its own Value

and knows nothing else about its neighbours. Every one of these records is frozen.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVarTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.edges import Edge
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.polyline import Polyline
from dsopc.runtime.steps.tails import Foresight, Level, Tail

# One array, of rows by points, for each continuous state.
States = TypeVarTuple("States")


class Limits(NamedTuple):
    """Where a step is feasible, with a column for each continuous state, and what its own equations do there."""

    lowest: Array
    highest: Array | None = None
    concave: bool = True  # whether they keep a concave value concave
    curved: bool = False  # whether they make it strictly so
    kinks: Kinks | None = None
    objective: Any = None  # a decision's `Objective`
    edge: Edge | None = None  # a further limit, on one of several states

    @property
    def region(self) -> "Limits":
        """The feasible states alone."""
        return Limits(self.lowest, self.highest, edge=self.edge)

    def holds(self, rows: Array, states: Sequence[Array]) -> Array:
        """Which states are feasible."""
        edge, found = self.edge, np.True_
        for axis, x in enumerate(states):
            found = found & (x >= self.lowest[rows, axis])
            found = found if self.highest is None else found & (x <= self.highest[rows, axis])
        return found & (edge.side * (states[edge.axis] - edge(states, rows)) >= 0) if edge else found


class Outlook(NamedTuple):
    """What is known of a step's value before anything is solved."""

    limits: Limits
    tail: Tail | None = None
    foresight: Foresight | None = None
    risky: bool = False  # whether there is any risk ahead
    nodes: int = 1  # that the step itself draws

    @property
    def lowest(self) -> Array:
        return self.limits.lowest

    @property
    def highest(self) -> Array | None:
        return self.limits.highest


class Valuation(NamedTuple):
    """The value of following the policy. `at` takes the states and `rows`."""

    at: Callable[..., Array]
    level: Level


class Value(Protocol[*States]):
    """A solved step, as a function of zero to three continuous states."""

    @property
    def outlook(self) -> Outlook: ...

    @property
    def concave(self) -> bool: ...

    @property
    def rough(self) -> bool:
        """Whether it has kinks, including those too weak to follow."""

    @property
    def valuation(self) -> Valuation:
        """Computed when first asked for, since a concave model is solved from derivatives alone."""

    def marginal(self, *states: *States, rows: Array | None = None) -> tuple[Array, ...]:
        """The first derivatives, and then the upper triangle of the second: with one state, v' and v''."""

    def kinks(self) -> Kinks | None:
        """Along the first state."""

    def polyline(self) -> Polyline | None:
        """The marginal value in closed form, where no risk lies ahead."""


class Step(Protocol):
    """A step's equations at given parameters. Ages with equal equations share one.

    Those of the one-state methods add `lowest`: the lowest feasible state, for several trials of the successor's.
    """

    @property
    def nodes(self) -> int: ...

    def limits(self, ahead: Limits, /) -> Limits: ...

    def size(self, limits: Limits, /) -> float:
        """A typical amount that this step adds to the state."""

    def logs(self, ahead: Array, /) -> Array:
        """The coefficient of the log of the `normalize` state in the value, from the successor's."""


class Problem(NamedTuple):
    """All that a method is given."""

    step: Any  # what its own `prepare` made
    outlook: Outlook
    successor: Value[Array]
    effort: Effort
    concave: bool  # as far as is known
    guide: Any = None  # a solution of the same decision, a period later or on another grid, to start a search from
    frozen: Any = None  # the grid, where an infinite horizon holds it still
    inherited: Kinks | None = None  # the successor's kinks, once the method has asked for them
    followed: Kinks | None = None  # the kinks in the variable of its grid

    @property
    def objective(self) -> Any:
        return self.outlook.limits.objective


class Method(NamedTuple):
    prepare: Callable[..., Step]  # from a `Setting`
    solve: Callable[[Problem], Value[Array]]
    # From a step, its limits and its successor's. Without it, or where it gives None, bounds end at this step.
    foresight: Callable[[Any, Limits, Limits], Foresight | None] | None = None
    # A method that keeps tables builds its value from them again.
    restore: Callable[[Problem, Mapping[str, Array]], Value[Array]] | None = None


def level_of(step: Step, outlook: Outlook, ahead: Outlook, level: Level) -> Level:
    """A step's level, from its successor's."""
    logs = step.logs(level.logs)
    if outlook.tail is None or outlook.foresight is None or ahead.tail is None:
        return Level(0 * logs, logs)
    return Level(outlook.foresight.constant(outlook.tail, ahead.tail, level), logs)
