"""The method of endogenous gridpoints: invert the decision on a grid of outgoing states, and interpolate."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, largest, pick
from dsopc.runtime.hermite import Hermite, MarginalTable, hermite_at
from dsopc.runtime.inversion import Inversion
from dsopc.runtime.kinks import CLIFF, Kinks, kinks_between
from dsopc.runtime.knots import Knots, hermite_misfit, join_knots, underflows
from dsopc.runtime.roots import first_true
from dsopc.runtime.step import prepare_values


class EndogenousGrid(Inversion):
    method = "egm"
    sated = False  # whether the grid has been fitted to a marginal value that falls to 0
    marginals: MarginalTable | None = None  # only where a bound on the control can bind

    def grid_kinks(self) -> Kinks | None:
        return self.successor.kinks()

    def signal(self, grid: Array) -> tuple[Array, Array]:
        return self.successor.marginal(self.states(grid))

    def sample(self, grid: Array) -> Knots:
        self.placed, outgoing = grid, self.states(grid)
        return self.invert(outgoing, *self.successor.marginal(outgoing))

    def absorb(self, grid: Array, marginal: Array, curvature: Array) -> None:
        self.fit(grid, self.invert(self.states(grid), marginal, curvature))

    def usable(self, grid: Array, knots: Knots) -> tuple[Array, Knots, Array]:
        """Drop the gridpoints at which marginal utility leaves the range of floats, and mark the rest that fail."""
        size = np.abs(knots.marginal)
        valid = np.isfinite(knots.state + knots.slope)
        lost = underflows(size)
        lost |= np.minimum.accumulate(~(size < 1e250) | (~valid & (size > 0)), 1)
        kept = ~lost.any(0)
        if kept.sum() < 2:
            raise self.error("marginal utility is not a finite number at these parameters", "utility")
        return grid[kept], knots.take(kept), valid[:, kept]

    def fit(self, grid: Array, knots: Knots) -> None:
        grid, knots, valid = self.usable(grid, knots)
        self.grid, self.knots = grid, knots
        # Where nothing more that is passed on has any worth, all further resources are spent.
        idle = np.minimum.accumulate((~valid & (knots.marginal <= 0))[:, ::-1], 1)[:, ::-1]
        if self.concave and not self.sated and (idle[:, -1] & ~idle[:, 0]).any():
            self.sated, more = True, self.approach(grid, idle)
            return self.fit(*self.with_points(grid, knots, more, self.sample(more)))
        idle &= self.concave | idle[:, :1]
        knots = self.spending_all(grid, knots, idle) if idle.any() else knots
        scale = np.abs(knots.state[:, 1:]) + self.effort.scale
        # Before a concave value, only the step's own utility can fold the grid. The rest is a cubic's overshoot.
        folds = self.equations.felicity is not None and (np.diff(knots.state) < -1e-4 * scale).any()
        if folds or not (valid | idle).all():
            self.concave = False
        if self.concave or idle.all():
            whole = [self.with_stretches(grid, knots) if self.has_jumps() else knots]
            if self.bounded:
                whole.insert(0, self.first_corner(knots))
            if self.top is not None and not idle.all():
                whole.append(self.corner_above(knots.state[:, -1:], self.states(grid[-1:])))
            self.interpolate(join_knots(*whole))
        elif self.setting.plan.nonconcave is None:
            raise self.error("the first-order condition has no unique solution at these parameters", "utility")
        else:
            prepare_values(self.successor)
            self.interpolate(self.setting.plan.nonconcave(self, grid, knots))
        return None

    def approach(self, grid: Array, idle: Array) -> Array:
        """Gridpoints that close in on the outgoing state beyond which the marginal value is 0."""
        (rows,) = (idle[:, -1] & ~idle[:, 0]).nonzero()
        first, origin = idle[rows].argmax(1)[:, None], pick(self.origin, rows)
        edge = first_true(lambda at: self.successor.marginal(origin + at, rows)[0] <= 0, grid[first - 1], grid[first])
        more = np.unique(edge - self.effort.scale * np.geomspace(1e-9, 1, 80))
        return more[more > grid[0]]

    def spending_all(self, grid: Array, knots: Knots, idle: Array) -> Knots:
        """With the idle knots moved to the corner at the last outgoing state that is worth reaching."""
        if idle[:, 0].any() and not self.bounded:
            raise self.error("nothing limits the control, so the objective has no maximum", "constraints")
        count = (~idle).sum(1, keepdims=True)
        last, place = np.maximum(count - 1, 0), (np.arange(len(grid)) - count) / np.maximum(len(grid) - count - 1, 1)
        start = np.where(count, np.take_along_axis(knots.state, last, 1), np.maximum(self.base, self.origin))
        state = start + 1e-6 * self.effort.scale * (1e14**place - (count > 0))
        corner = self.pinned(state, self.origin + np.where(count, grid[last], 0.0))
        return Knots(*[np.where(idle, new, old) for new, old in zip(corner[:3], knots[:3], strict=True)])

    def binds(self) -> bool:
        width = self.knots.state[:, :1] - self.base
        limited = (
            self.bounded
            and self.grid[0] < 1e-8 * self.effort.scale
            and (width > 1e-3 * self.effort.scale) & (width < np.inf)
        )
        return bool(np.any(limited)) or self.top is not None or super().binds()

    def tables(self) -> dict[str, Array]:
        marginals = {} if self.marginals is None else dict(zip(("marginal", "curvature"), self.shown, strict=True))
        return {
            "grid": self.grid,
            "concave": self.concave,
            **dict(zip(Knots._fields, self.whole[:3], strict=False)),
            **marginals,
        }

    def restore(self, tables: dict[str, Array]) -> None:
        self.grid, self.concave = tables["grid"], bool(tables["concave"])
        self.interpolate(Knots(*[tables.get(name) for name in Knots._fields]))

    def interpolate(self, knots: Knots) -> None:
        linear = self.effort.options.linear
        self.breaks = state = np.maximum.accumulate(knots.state, 1)
        self.whole = knots
        self.curve: Any = Hermite(state, knots.control, knots.slope, linear)
        self.shown = knots.control - np.where(np.isfinite(self.thrifty), self.thrifty, 0.0), knots.slope
        if self.clips:
            self.shown = self.marginals_at(knots) if knots.curvature is None else (knots.marginal, knots.curvature)
            kept = (np.isfinite(self.shown[0] + self.shown[1]) & ~underflows(self.shown[0])).all(0)
            self.marginals = MarginalTable(state[:, kept], self.shown[0][:, kept], self.shown[1][:, kept], linear)

    def marginals_at(self, knots: Knots) -> tuple[Array, Array]:
        """The envelope conditions. At a bound on the control, they must go through the successor."""
        equations, state, control = self.equations, knots.state, knots.control
        ahead, bend = self.successor.marginal(np.maximum(equations.transition(state, control), self.least))
        own = (0.0, 0.0) if equations.felicity is None else equations.felicity(state, control)
        marginal, curvature = equations.envelope(state, control, knots.slope)
        held = knots.slope == 0
        return (
            np.where(held, own[0] + ahead * equations.gain, marginal),
            np.where(held, own[1] + bend * equations.gain**2, curvature),
        )

    def misfit(self, knots: Knots, width: Array) -> Array:
        width = width / np.abs(self.passed_on(knots))
        if self.concave:
            error = hermite_misfit(self.interpolated, knots[:3], width)
        else:
            error = self.local_misfit(knots)
        error = error / self.unit(*knots[:2]) * (knots.state >= self.lowest)
        if self.marginals is not None and self.concave:
            exact, bend = self.marginals_at(knots)
            missed = hermite_misfit(self.marginal, (knots.state, exact, bend), width)
            error = np.fmax(error, missed / self.marginals.size(exact) * (self.marginals.exponent or 1.0))
        return np.where(np.abs(knots.marginal) > 1e-250, error, 0.0)

    def unit(self, x: Array, control: Array) -> Array:
        low, high = self.low, self.high
        distance = np.minimum(control - low, high - control)
        if not self.clips and everywhere(np.isfinite(distance)):
            return distance + 1e-8 * (largest(self.origin) + np.abs(control))
        return np.minimum(high - low, np.abs(control) + self.effort.scale)

    def local_misfit(self, knots: Knots) -> Array:
        """The error against the neighbouring gridpoints alone, since the envelope may have dropped this branch."""
        right = np.clip(self.grid.searchsorted(self.placed), 1, len(self.grid) - 1)
        ends = self.knots.take(right - 1), self.knots.take(right)
        state, control, slope = zip(ends[0][:3], ends[1][:3], strict=True)
        error = hermite_misfit(lambda x: hermite_at(x, state, control, slope), knots[:3], np.abs(state[1] - state[0]))
        # Where the states run backwards the solution is a minimum, and only the turns need to be found.
        rising = [self.passed_on(each) > 0 for each in (*ends, knots)]
        error = np.where(
            rising[0] & rising[1] & rising[2], error, np.minimum(error, np.abs(control[1] - control[0]) / 30)
        )
        return np.where(rising[0] | rising[1] | rising[2] | (state[1] > state[0]), error, 0.0)

    def interpolated(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.curve(x, rows)

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        control, slope = self.interpolated(x, rows)
        equations = self.at(rows)
        if equations.low is not None:
            np.maximum(control, equations.low, out=control)
        if equations.high is not None:
            np.minimum(control, equations.high, out=control)
        return control, slope

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.marginals is not None and self.marginals.exponent is not None:
            return self.marginals(x, rows)
        control, slope = self.policy(x, rows)
        found = self.at(rows).envelope(x, control, slope)
        if self.marginals is None:
            return found
        # Where the table has no inverse marginal utility to work with, the policy is the better guide.
        held = self.marginals(x, rows)
        return np.where(slope == 0, held[0], found[0]), np.where(slope == 0, held[1], found[1])

    def value_slopes(self, x: Array) -> tuple[Array, Array]:
        marginal, curvature = self.marginal(x)
        if not (self.effort.options.fixed and self.concave and self.marginals is None):
            return marginal, curvature
        # On a coarse grid the policy misses its first-order condition, and the envelope theorem with it.
        knots = Knots(x, *self.policy(x))
        ahead = self.successor.marginal(np.maximum(self.equations.transition(x, knots.control), self.least))[0]
        cost = self.equations.first_order(self.equations.transition(x, knots.control), knots.control)[0]
        change = self.passed_on(knots)
        return marginal + np.where(np.abs(change) > 1e-6, (ahead - cost) * change, 0.0), curvature

    def worth(self, x: Array, control: Array, rows: Array | None) -> Array:
        equations = self.at(rows)
        outgoing = np.maximum(equations.transition(x, control), pick(self.least, rows))
        return equations.utility(x, control) + self.successor.value(outgoing, rows)

    def objective(self, x: Array, rows: Array | None = None) -> Array:
        return self.worth(x, self.policy(x, rows)[0], rows)

    def kinks(self) -> Kinks | None:
        found = kinks_between(self.breaks, *self.shown, self.lowest, self.effort.scale)
        return self.with_cliffs(found) if self.ahead and (self.ahead.order == CLIFF).any() else found

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        equations, (control, slope) = self.at(rows), self.policy(x, rows)
        change = equations.gain + equations.tradeoff(control) * slope
        return equations.transition(x, control)[:, None], rows[:, None], change[:, None]

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        found, equations = self.policy(x, rows), self.at(rows)
        return found if equations.control is None else equations.control(x, *found)

    def euler_errors(self, x: Array) -> tuple[Array, Array]:
        """The relative distance from the decision that the first-order condition asks for, and where limits bind."""
        control = self.policy(x)[0]
        outgoing = self.equations.transition(x, control)
        asked = self.consumed(outgoing, filled(self.successor.marginal(np.maximum(outgoing, self.least))[0], x.shape))
        change = self.propagate(x, np.arange(self.count))[2][:, 0]
        bound = (np.abs(change) < 1e-7) | (control <= self.low) | (control >= self.high)
        # Beside a pole, the condition magnifies the least error in the policy.
        errors = np.where(outgoing > self.least + 1e-4 * self.effort.scale, np.abs(asked - control), np.nan)
        return errors / self.unit(x, control), bound
