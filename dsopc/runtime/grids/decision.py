"""A step that is solved exactly at gridpoints, and interpolated between them.

Three parts make one. An `Objective` is its economics, at any control. A `Policy` is its interpolant. A `Sampler`
holds the functions that lead from the first to the second, which is all that refinement and Newton steps need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsopc.runtime.grids.carried_value import carried_value
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.placement import Axis
from dsopc.runtime.grids.value_table import UNBOUNDED_REACH, ValueKnots, ValueTable, value_knots
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Problem, Valuation
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import CLIFF, CLIFF_HARM, FOLDING_KINK, JUMP, NARROW, Kinks, kinks_at
from dsopc.runtime.steps.polyline import Polyline
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# A rise in the value is a cliff if its slope would need this share of the scale to make it.
LEAST_CLIFF = 1e-6


class Objective(Protocol):
    """The right side of a decision's Bellman equation, within its limits."""

    @property
    def axis(self) -> Axis: ...

    def worth(self, x: Array, control: Array, rows: Array | None, ahead: Valuation, /) -> Array: ...

    def unit(self, x: Array, control: Array, scale: float, /) -> Array:
        """What an error in the control is measured against."""

    def propagate(self, x: Array, policy: tuple[Array, Array], rows: Array, scale: float, /) -> tuple[Array, ...]:
        """Next states (rows by nodes by points), their rows, and how much their marginal values count in this one."""


class Policy(Protocol):
    """A decision's interpolant. It holds no reference to any other step."""

    @property
    def method(self) -> str: ...

    @property
    def grid(self) -> Array: ...

    @property
    def knots(self) -> Knots:
        """The exact solutions on the grid."""

    @property
    def breaks(self) -> Array:
        """The states at which the interpolant changes its formula."""

    @property
    def concave(self) -> bool: ...

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The decision and its slope."""

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The same for the user's own control, which the decision may stand for."""

    def level(self, x: Array, rows: Array | None = None) -> Array:
        """That without its slope, which is all that most callers want."""

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]: ...

    def binds(self) -> bool:
        """Whether some limit binds over a range of states, which puts a kink in the policy."""

    def kinks(self, value: Any, /) -> Kinks | None:
        """Those of the `Decided` value that has this policy."""

    def tables(self) -> dict[str, Array]:
        """The arrays from which its method's `restore` builds it again."""


class Sampler(NamedTuple):
    sample: Callable[[Problem, Array], Knots]  # exact solutions on any grid
    fit: Callable[[Problem, Array, Knots], Policy]
    # A value's relative error at the exact solutions for some gridpoints, which lie in intervals of given widths.
    misfit: Callable[[Any, Array, Knots, Array], Array]
    # Where gridpoints are outgoing states: the solutions there, given the marginal value ahead and its slope.
    invert: Callable[[Problem, Array, Array, Array], Knots] | None = None
    # Better derivatives for the value's table than the policy's own, and a better function than that table.
    value_slopes: Callable[[Any, Array], tuple[Array, Array]] | None = None
    finish_value: Callable[[Any, ValueTable, Valuation, Level], Callable[..., Array]] | None = None


@dataclass(frozen=True, eq=False)
class Decided(Solved):
    effort: Effort
    sampler: Sampler
    policy: Any
    frozen: Array | None
    inherited: Kinks | None
    followed: Kinks | None
    mended: float = 0.0  # the largest error that refinement found
    unresolved: float = 0.0  # the largest that it left
    extra: Array = None  # the gridpoints that it added, here or at later ages
    hints: Any = None  # whatever else its method wants of a guide
    own_table: Callable[[], ValueTable] | None = None  # where its values are a fixed point, and not a backward step

    @property
    def objective(self) -> Any:
        return self.outlook.limits.objective

    def problem(self) -> Problem:
        """The problem that it solves, to be sampled again with itself as the guide."""
        known = self.frozen, self.inherited, self.followed
        return Problem(self.step, self.outlook, self.successor, self.effort, self.concave, self, *known)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.policy.marginal(x, rows)

    def kinks(self) -> Kinks | None:
        kinks = self.policy.kinks(self)
        if self.concave or not (kinks and self.outlook.risky):
            return kinks
        # A kink only weakens on its way back, so one that is too weak for knots now always will be.
        return kinks.take(kinks.strength > self.effort.weakest_kink * FOLDING_KINK)

    def polyline(self) -> Polyline | None:
        return getattr(self.policy, "line", None)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, ...]:
        return self.objective.propagate(x, self.policy(x, rows), rows, self.effort.scale)

    def worth(self, x: Array, rows: Array | None, ahead: Valuation) -> Array:
        """The right side of the Bellman equation, under the policy."""
        return self.objective.worth(x, self.policy(x, rows)[0], rows, ahead)

    def value_slopes(self, x: Array) -> tuple[Array, Array]:
        return self.sampler.value_slopes(self, x) if self.sampler.value_slopes else self.marginal(x)

    @lazy
    def value_knots(self) -> ValueKnots:
        breaks, limits = self.policy.breaks, self.outlook.limits
        knots = filled(breaks, (len(limits.lowest), breaks.shape[1]))
        return value_knots(self.value_slopes, knots, limits, self.effort.scale)

    def value_table(self, ahead: Valuation) -> ValueTable:
        return ValueTable(self.value_knots, self.worth(self.value_knots.states, None, ahead))

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        if self.step.setting.attitudes.drawing and not self.own_table and (carried := carried_value(self, ahead)):
            return carried
        table = self.own_table() if self.own_table else self.value_table(ahead)
        return self.sampler.finish_value(self, table, ahead, level) if self.sampler.finish_value else table


def decided(
    problem: Problem, sampler: Sampler, policy: Policy, rough: bool | None = None, hints: Any = None
) -> Decided:
    step, outlook, successor, effort, _, _, frozen, inherited, followed = problem
    rough = successor.rough or policy.binds() if rough is None else rough
    known = effort, sampler, policy, frozen, inherited, followed
    return Decided(step, outlook, successor, policy.concave, rough, *known, hints=hints)


def kinks_ahead(problem: Problem) -> Kinks | None:
    if problem.effort.most_kinks:
        return problem.successor.kinks()
    return problem.guide and problem.guide.inherited


def with_cliffs(value: Decided, kinks: Kinks | None) -> Kinks | None:
    """The kinks, each marked as a cliff if and only if the value does jump there."""
    if not kinks:
        return None
    scale = value.effort.scale
    sides = kinks.sides.T + NEGLIGIBLE * (np.abs(kinks.left[:, None]) + scale) * np.array([-1, 1])
    values = value.worth(sides, kinks.rows, value.successor.valuation)
    steepest = np.abs(value.marginal(sides, kinks.rows)[0]).max(1)
    jumps = np.abs(np.diff(values)[:, 0]) > steepest * (10 * np.diff(sides)[:, 0] + LEAST_CLIFF * scale)
    strength, order = np.where(jumps, CLIFF_HARM, kinks.strength), np.where(jumps, CLIFF, np.maximum(kinks.order, JUMP))
    return kinks_at(strength > 0, kinks.left, kinks.right, strength, order, kinks.rows)


def policy_distance(value: Decided, other: Decided) -> float:
    """The largest relative difference between two solutions' policies, at and between the first one's knots."""
    left, right, scale = value.policy.breaks[:, :-1], value.policy.breaks[:, 1:], value.effort.scale
    x = np.concatenate((left, 0.5 * (left + right)), 1)
    control = value.policy(x)[0]
    errors = np.abs(other.policy(x)[0] - control) / value.objective.unit(x, control, scale)
    # A jump that moves by a hair would count in full at the knots beside it.
    wide = right - left > (NARROW if value.concave else 100 * NARROW) * (np.abs(left) + scale)
    counted = np.concatenate((wide & value.concave, wide), 1)
    counted &= x > np.maximum(value.outlook.lowest, -UNBOUNDED_REACH * scale)
    return float(np.fmax.reduce(errors[counted], initial=0.0))
