"""A policy that is interpolated between its perfect-foresight bounds. It has bends, but no jumps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.methods.moderation.bounds import Rules
from dsopc.runtime.methods.moderation.interpolant import Moderated
from dsopc.runtime.model.options import Options
from dsopc.runtime.numerics.arrays import Array, everywhere, largest, lone, pick, smallest
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.segments import Segments
from dsopc.runtime.numerics.tolerances import NEAREST, NEGLIGIBLE, SAME
from dsopc.runtime.steps.kinks import BEND, NARROW, Kinks
from dsopc.runtime.steps.polyline import Polyline

# A policy is moved inside its bounds by at most this, relatively. More would hide a fault.
BOUND_LEEWAY = 1e-4
# For fewer states than this, building an interpolant costs more than a slower search.
FEW_STATES = 2000


@dataclass(frozen=True, eq=False)
class ModeratedPolicy:
    rules: Rules
    options: Options
    risky: bool
    grid: Array
    knots: Knots
    line: Polyline | None = None
    sketch: Any = None  # a cheaper interpolant, while an infinite horizon is still iterating
    method = "moderation"
    concave = True

    @property
    def breaks(self) -> Array:
        return self.knots.state

    @property
    def endless(self) -> bool:
        return self.rules.budget.step.setting.calibration.blueprint.ages is None

    def gap(self, distance: Array) -> tuple[Array, tuple[Array, Array] | None]:
        """The distance from the pessimist to the nearest upper bound, and its slope at each end if it varies."""
        rules, tail = self.rules, self.rules.tail
        wide, steep = tail.mpc_min * (tail.wealth + rules.budget.start), tail.mpc_max - tail.mpc_min
        if not everywhere(wide < np.inf):
            # No optimist. A declared limit puts the first knot on the other bound, so that one is moved away.
            steep = np.where(rules.natural, steep, 2 * steep)
            return steep * distance, (steep, steep)
        if not (self.options.tighter_bound and rules.any_natural):
            return wide, None
        steep = steep if rules.all_natural else np.where(rules.natural, steep, 1 / NEAREST)
        tight = steep * distance
        first, last = (tight[0, 0], tight[0, -1]) if len(tight) == 1 else (tight[:, :1], tight[:, -1:])
        return np.minimum(tight, wide), (steep * (first < wide), steep * (last < wide))

    @lazy
    def spent(self) -> Any:
        """z as a function of the state."""
        rules, budget, options, (state, control, slope) = self.rules, self.rules.budget, self.options, self.knots[:3]
        spent, distance = (
            control + budget.step.equations.power.shift if budget.shifted else control,
            state - budget.start,
        )
        if not self.risky:
            # The policy is straight between its kinks, and ends on the optimist's rule itself. An agent may stay on a
            # kink for ever, and rounding must not decide which slope applies there.
            find = Segments(state - SAME * distance) if self.endless else None
            return Hermite(state, spent, slope, options.linear or self.line is not None, rules.tail.mpc_max, None, find)
        # Below the first knot only the tighter bound has the right shape, and a straight line is next best.
        exact = True if not options.tighter_bound else None if rules.all_natural else ~rules.natural
        knots = distance, spent, slope
        return Moderated(budget.start, knots, rules.tail.mpc_min, *self.gap(distance), exact, options.linear)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        budget = self.rules.budget
        spent, slope = (self.sketch if self.sketch is not None and self.sketch.covers(x) else self.spent)(x, rows)
        if smallest(spent) < 0:
            np.maximum(spent, 0.0, out=spent)
        return spent - budget.step.at(rows).power.shift if budget.shifted else spent, slope

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        budget = self.rules.budget
        # The moderated curve is positive by its form, and needs no guard.
        direct = self.risky and self.sketch is None and not budget.shifted
        return budget.step.at(rows).envelope(x, *(self.spent if direct else self)(x, rows))

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        budget, (spent, slope) = self.rules.budget, self.spent(x, rows)
        spent = self.held(spent, x, rows)
        if not budget.shifted and budget.step.equations.control is None:
            return spent, slope
        equations = budget.step.at(rows)
        control = spent - equations.power.shift
        return (control, slope) if equations.control is None else equations.control(x, control, slope)

    def level(self, x: Array, rows: Array | None = None) -> Array:
        budget, state = self.rules.budget, self.knots.state
        if budget.shifted or budget.step.equations.control is not None:
            return self.decide(x, rows)[0]
        if self.line is not None and x.size < FEW_STATES and not self.endless and largest(x) < state.item(-1):
            # A polyline starts where nothing is spent, and needs no cubics.
            return self.held(np.interp(x, *self.line.knots[:2]), x, rows)
        return self.held(self.spent.level(x, rows), x, rows)

    def held(self, spent: Array, x: Array, rows: Array | None) -> Array:
        """Within the bounds. Rounding must not spend more than all, which is 0 at the lowest state."""
        budget = self.rules.budget
        if smallest(distance := x - pick(budget.start, rows)) < 0:
            np.maximum(distance, 0.0, out=distance)
        if not (self.spent.whole if self.risky else not self.endless):
            spent = self.within_bounds(spent, distance, rows)
        return np.minimum(spent, pick(budget.most, rows) * distance)

    def within_bounds(self, spent: Array, distance: Array, rows: Array | None) -> Array:
        """Only a coarse grid, or an iteration's tolerance, can have put a plain segment outside them."""
        tail = self.rules.tail
        least = pick(tail.mpc_min, rows) * distance
        most = least + pick(tail.mpc_min * (tail.wealth + self.rules.budget.start), rows)
        if self.options.tighter_bound or not self.risky:
            most = np.fmin(most, pick(tail.mpc_max, rows) * distance)
        bounded, leeway = np.fmax(np.fmin(spent, most), least), np.inf if self.options.fixed else BOUND_LEEWAY
        return np.where(np.abs(bounded - spent) < leeway * least + SAME, bounded, spent)

    def binds(self) -> bool:
        return not self.rules.all_natural

    def kinks(self, value: Decided) -> Kinks | None:
        """The state at which the limit stops binding, and then each pair of gridpoints that follows a kink."""
        if not value.rough:
            return None
        rules, grid, (state, _, slope), effort = self.rules, self.grid, self.knots[:3], value.effort
        (left,) = (grid[1:] - grid[:-1] < NARROW * grid[1:] + NEGLIGIBLE * effort.scale).nonzero()
        if rules.all_natural and not len(left):
            return None
        right, count = left + 1, len(state)
        data: Array = np.empty((5, count, len(left) + 1))
        data[:2, :, 0], data[2, :, :1] = state[:, 0], (1 - lone(slope[:, :1]) / rules.budget.most) * ~rules.natural
        data[0, :, 1:], data[1, :, 1:] = state.take(left, 1), state.take(right, 1)
        np.abs(1 - slope.take(right, 1) / slope.take(left, 1), data[2, :, 1:])
        data[3], data[4] = BEND, 0 if count == 1 else np.arange(count)[:, None]
        data = data.reshape(5, -1)
        # A kink only weakens on its way back.
        return Kinks(data.compress(data[2] > effort.weakest_kink, 1) if self.risky else data)

    def tables(self) -> dict[str, Array]:
        state, control, slope = self.knots[:3]
        return {
            "grid": self.grid,
            "concave": True,
            "moderated": True,
            "state": state,
            "control": control,
            "slope": slope,
        }
