"""A policy as plain cubics through endogenous gridpoints. The marginal value follows by the envelope theorem."""

from dataclasses import dataclass

import numpy as np

from dsopc.runtime.grids.decision import Decided, with_cliffs
from dsopc.runtime.grids.knots import Knots, underflows
from dsopc.runtime.grids.marginal_table import MarginalTable
from dsopc.runtime.grids.switches import corner_changes
from dsopc.runtime.methods.egm.inversion import Inversion
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import CLIFF, Kinks, kinks_between
from dsopc.runtime.steps.polyline import Polyline

# A limit binds if a gridpoint within the first share of the scale from it is chosen more than the second above it.
AT_LIMIT, BINDING_RANGE = 1e-8, 1e-3


@dataclass(frozen=True, eq=False)
class CubicPolicy:
    inversion: Inversion
    scale: float
    grid: Array
    knots: Knots
    concave: bool
    whole: Knots  # with the corners, and less what an upper envelope dropped
    breaks: Array
    curve: Hermite
    marginals: MarginalTable | None  # only where a bound on the control can bind, and the policy says nothing of them
    line: Polyline | None = None
    method = "egm"

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        (control, slope), equations = self.curve(x, rows), self.inversion.step.at(rows)
        if equations.low is not None:
            np.maximum(control, equations.low, out=control)
        if equations.high is not None:
            np.minimum(control, equations.high, out=control)
        return control, slope

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        found, step = self(x, rows), self.inversion.step
        return found if step.equations.control is None else step.at(rows).control(x, *found)

    def level(self, x: Array, rows: Array | None = None) -> Array:
        return self.decide(x, rows)[0]

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.marginals is not None and self.marginals.exponent is not None:
            return self.marginals(x, rows)
        control, slope = self(x, rows)
        found = self.inversion.step.at(rows).envelope(x, control, slope)
        if self.marginals is None:
            return found
        # Where the table has no inverse marginal utility to work with, the policy is the better guide.
        held = self.marginals(x, rows)
        return np.where(slope == 0, held[0], found[0]), np.where(slope == 0, held[1], found[1])

    def binds(self) -> bool:
        axis, width = self.inversion.axis, self.knots.state[:, :1] - self.inversion.base
        reached = axis.bounded and self.grid[0] < AT_LIMIT * self.scale
        limited = reached and bool(((width > BINDING_RANGE * self.scale) & (width < np.inf)).any())
        return limited or axis.top is not None or corner_changes(self.knots)

    def kinks(self, value: Decided) -> Kinks | None:
        whole, thrifty = self.whole, self.inversion.step.thrifty
        if self.marginals is None:
            shown = whole.control - np.where(np.isfinite(thrifty), thrifty, 0.0), whole.slope
        else:
            shown = whole.marginal, whole.curvature
        found = kinks_between(self.breaks, *shown, value.outlook.lowest, self.scale)
        return with_cliffs(value, found) if value.followed and (value.followed.order == CLIFF).any() else found

    def tables(self) -> dict[str, Array]:
        fields = {name: field for name, field in self.whole._asdict().items() if field is not None}
        return {"grid": self.grid, "concave": self.concave, "moderated": False, **fields}


def with_marginals(problem: Problem, knots: Knots) -> Knots:
    """With the decision's own marginal value and its slope, in place of any that are the successor's.

    They go through the successor at a bound on the control; and wherever its own are known, since a control that is
    beside a pole has lost its digits.
    """
    equations, (state, control, slope, _, ahead, bend) = problem.step.equations, knots
    if ahead is not None and equations.felicity is None:
        passed = problem.objective.passed_on(control, slope)
        return Knots(state, control, slope, None, ahead * equations.gain, bend * equations.gain * passed)
    marginal, curvature = equations.envelope(state, control, slope)
    if anywhere(held := slope == 0):
        ahead, bend = problem.successor.marginal(problem.objective.outgoing(state, control))
        own = (0.0, 0.0) if equations.felicity is None else equations.felicity(state, control)
        marginal = np.where(held, own[0] + ahead * equations.gain, marginal)
        curvature = np.where(held, own[1] + bend * equations.gain**2, curvature)
    return Knots(state, control, slope, None, filled(marginal, state.shape), filled(curvature, state.shape))


def cubic_policy(
    problem: Problem, grid: Array, knots: Knots, whole: Knots, concave: bool, line: Polyline | None = None
) -> CubicPolicy:
    """`whole` has a `marginal` only if that is the decision's own, as when it was saved."""
    linear, state, marginals = problem.effort.options.linear, np.maximum.accumulate(whole.state, 1), None
    if problem.step.clips:
        whole = with_marginals(problem, whole) if whole.marginal is None else whole
        kept = (np.isfinite(whole.marginal + whole.curvature) & ~underflows(whole.marginal)).all(0)
        x, marginal, curvature = (each.compress(kept, 1) for each in (state, whole.marginal, whole.curvature))
        marginals = MarginalTable(x, marginal, curvature, linear)
    curve = Hermite(state, whole.control, whole.slope, linear)
    return CubicPolicy(
        problem.objective, problem.effort.scale, grid, knots, concave, whole, state, curve, marginals, line
    )
