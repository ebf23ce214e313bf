"""A policy as cubics through given states, with a table of the marginal value beside it."""

from dataclasses import dataclass

import numpy as np

from dsopc.runtime.grids.decision import Decided, with_cliffs
from dsopc.runtime.grids.knots import Knots, hermite_misfit
from dsopc.runtime.grids.marginal_table import MarginalTable
from dsopc.runtime.grids.switches import corner_changes
from dsopc.runtime.grids.tabulation import (
    NEAREST_INCOMING,
    knot_tables,
    marginal_misfit,
    tabulate_marginal,
    within_floats,
)
from dsopc.runtime.methods.rootfind.objective import Maximand
from dsopc.runtime.numerics.arrays import Array, filled, smallest
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import Kinks, join_kinks, kinks_between

# A control within this share of its range from a bound is at it: rounding must not leave a corner a hair away.
AT_BOUND = 1e-11
# A marginal value that rises by this share between two knots shows that the value is not concave.
LEAST_RISE = 1e-3
# An error in a share costs only its square, so by default it may be this many times larger: if concave, and if not.
SHARE_LENIENCE, JUMPING_SHARE_LENIENCE = 3, 20


def at_bounds(control: Array, low: Array, high: Array, close: Array) -> Array:
    return np.where(control <= low + close, low, np.where(control >= high - close, high, control))


@dataclass(frozen=True, eq=False)
class RootPolicy:
    objective: Maximand
    effort: Effort
    grid: Array
    knots: Knots
    concave: bool
    marginal: MarginalTable
    paired: bool  # whether the grid may hold double knots that matter
    method = "rootfind"

    @property
    def breaks(self) -> Array:
        return self.knots.state

    @lazy
    def curve(self) -> Hermite:
        """The steps before this one need only its marginal value."""
        state, control, slope = self.knots[:3]
        if self.objective.step.equations.divided:
            # The amount held is nearly linear in wealth, where the share is not.
            control, slope = control * state, control + slope * state
        return Hermite(state, control, slope, self.effort.options.linear)

    def off_zero(self, x: Array) -> Array:
        least = NEAREST_INCOMING * self.effort.scale
        return x if smallest(x) >= least else np.where(np.abs(x) < least, least, x)

    def interpolated(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """Before it is held within its bounds."""
        if not self.objective.step.equations.divided:
            return self.curve(x, rows)
        x = self.off_zero(x)
        amount, slope = self.curve(x, rows)
        share = amount / x
        return share, (slope - share) / x

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        control, slope = self.interpolated(x, rows)
        low, high = self.objective.bounds(filled(x, control.shape), rows)
        close = AT_BOUND * (1 if self.objective.box else np.minimum(high - low, np.abs(control) + self.effort.scale))
        return at_bounds(control, low, high, close), slope

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        found, step = self(x, rows), self.objective.step
        return found if step.equations.control is None else step.setting.equations(rows, nodes=False).control(x, *found)

    def level(self, x: Array, rows: Array | None = None) -> Array:
        box, equations = self.objective.box, self.objective.step.equations
        if box is None or equations.control is not None:
            return self.decide(x, rows)[0]
        x = self.off_zero(x)
        return at_bounds(self.curve.level(x, rows) / x, box.low, box.high, AT_BOUND)

    def binds(self) -> bool:
        return corner_changes(self.knots)

    def kinks(self, value: Decided) -> Kinks | None:
        knots, own = self.knots, value.followed
        if not (self.paired or own):
            return None
        found = kinks_between(knots.state, knots.marginal, knots.curvature, value.outlook.lowest, self.effort.scale)
        return join_kinks(found, own if self.concave else with_cliffs(value, own))

    def tables(self) -> dict[str, Array]:
        return knot_tables(self.grid, self.knots, self.concave)


def fit_roots(problem: Problem, grid: Array, knots: Knots, paired: bool = True) -> RootPolicy:
    (grid, knots), concave = within_floats(problem, grid, knots), problem.concave
    if concave and problem.step.setting.plan.nonconcave is not None:
        marginal = knots.marginal
        concave = not (marginal[:, 1:] - marginal[:, :-1] > LEAST_RISE * np.abs(marginal[:, 1:])).any()
    return RootPolicy(
        problem.objective, problem.effort, grid, knots, concave, tabulate_marginal(problem, knots), paired
    )


def root_misfit(value: Decided, grid: Array, knots: Knots, width: Array) -> Array:
    error = hermite_misfit(value.policy.interpolated, knots[:3], width)
    error = error / value.objective.unit(knots.state, knots.control, value.effort.scale)
    if value.step.equations.divided and value.effort.options.accuracy is None:
        error /= SHARE_LENIENCE if value.concave else JUMPING_SHARE_LENIENCE
    return np.fmax(marginal_misfit(value.policy.marginal, knots, width), error)
