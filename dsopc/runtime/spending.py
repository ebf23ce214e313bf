"""A decision with perfect-foresight bounds, between which the method of moderation interpolates it."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, anywhere, everywhere, largest, lone, pick, smallest
from dsopc.runtime.foresight import Foresight
from dsopc.runtime.grids import Effort
from dsopc.runtime.hermite import Hermite, Segments
from dsopc.runtime.inverse_value import moderated_value
from dsopc.runtime.kinks import BEND, NARROW, Kinks
from dsopc.runtime.knots import Knots
from dsopc.runtime.moderation import Moderated
from dsopc.runtime.polyline import Polyline
from dsopc.runtime.sketch import PATIENT, Sketch


class Spending(Foresight):
    built: Any = None

    @property
    def moderated(self) -> bool:
        """If so, the policy has bends but no jumps."""
        return self.method == "moderation"

    def gap(self, distance: Array) -> tuple[Array, tuple[Array, Array] | None]:
        """The distance from the pessimist to the nearest upper bound, and its slope at each end if it varies."""
        wide = self.mpc_min * (self.tail.wealth + self.start)
        steep = self.mpc_max - self.mpc_min
        if not everywhere(wide < np.inf):
            # No optimist. A declared limit puts the first knot on the other bound, so that one is moved away.
            steep = np.where(self.natural, steep, 2 * steep)
            return steep * distance, (steep, steep)
        if not (self.effort.options.tighter_bound and self.naturals):
            return wide, None
        if self.naturals < self.count:
            steep = np.where(self.natural, steep, 1e100)
        tight = steep * distance
        first, last = (tight[0, 0], tight[0, -1]) if self.count == 1 else (tight[:, :1], tight[:, -1:])
        return np.minimum(tight, wide), (steep * (first < wide), steep * (last < wide))

    def solve(self, effort: Effort) -> None:
        tail, options = self.tail, effort.options
        if tail is not None and self.successor.tail.curvature is None:
            # Nothing ahead has any worth, so all is spent.
            self.effort, self.grid = effort, effort.scale * np.array([0.0, 1.0])
            self.knots = self.pinned(self.base + self.grid, self.least)
            self.line = self.all_spent(self.start + 1) if self.count == 1 else None
            return self.interpolate(self.knots)
        exact = tail is not None and self.saves and self.count == 1 and not self.risky and options.method != "egm"
        line = self.successor.polyline(tail.curvature) if exact else None
        if line is not None:
            return self.follow(line, effort)
        limited = effort.sketch and tail is not None and self.saves and self.count == 1 and not self.naturals
        table = self.successor.tabulated() if limited and self.frozen is None else None
        return None if table and self.adopt(table, effort) else super().solve(effort)

    def adopt(self, table: tuple[Array, Array, Array], effort: Effort) -> bool:
        """Use the successor's own knots as gridpoints, which saves interpolating it, if they will do."""
        self.effort, (outgoing, marginal, curvature) = effort, table
        grid = outgoing[0] - self.origin[0, 0]
        if not (abs(grid[0]) < 1e-6 * effort.scale and len(grid) >= len(self.base_grid(effort))):
            return False
        # The first knot must be at the limit itself.
        marginal, outgoing = marginal.copy(), outgoing.copy()
        marginal[0, 0] -= curvature[0, 0] * grid[0]
        outgoing[0, 0], grid[0] = self.origin[0, 0], 0.0
        self.rough, self.paired, self.concave = True, True, self.concave and self.successor.concave
        self.fit(grid, self.invert(outgoing, marginal, curvature))
        return True

    def all_spent(self, end: float) -> Array:
        """The two knots of the stretch, up to a state, on which nothing is saved."""
        return np.array([[self.start, end], [0.0, self.most * (end - self.start)], [self.most, self.most]])

    def follow(self, ahead: Polyline, effort: Effort) -> None:
        """Without risk the policy is straight between its kinks, so those are the only gridpoints that it needs."""
        self.effort, least, power, price = effort, self.least[0, 0], self.equations.power, self.price
        line = ahead.through(1.0, 0.0, self.cost ** (1 / self.curvature)).between(least, 1e4 * effort.scale)
        state, spent, slope = line[0, 2:], line[1, 2:], line[2, 2:]
        grid = state - least
        if self.naturals:
            spent[0] = 0
        np.divide(spent + price * state - self.income, self.most, state)
        np.divide(self.most * slope, slope + price, slope)
        line[:, :2] = self.all_spent(state[0])
        self.line = line[:, 2:] if self.naturals else line
        self.moderate(grid, Knots(state[None], (spent - power.shift if self.shifted else spent)[None], slope[None]))
        self.rough = self.line.shape[1] > 2

    def polyline(self, curvature: float) -> Polyline | None:
        return None if self.line is None else Polyline(self.line, 1.0, 0.0, self.unit_worth ** (-1 / curvature))

    def fit(self, grid: Array, knots: Knots) -> None:
        if self.tail is None or self.effort.options.method == "egm" or not self.saves or not self.concave:
            return super().fit(grid, knots)
        states = knots.state.ravel()
        # Laid end to end, the states should fall only from one row to the next.
        rises = np.count_nonzero(states[1:] >= states[:-1]) == len(states) - self.count
        if not (rises and largest(knots.slope) < np.inf):
            grid, knots, valid = self.usable(grid, knots)
            state = np.maximum.accumulate(knots.state, 1)
            if not valid.all() or (state - knots.state > 1e-9 * (state - self.base)).any():
                return super().fit(grid, knots)
            knots = knots._replace(state=state)
        return self.moderate(grid, knots)

    def interpolate(self, knots: Knots) -> None:
        self.method, self.sketch = "egm", None
        super().interpolate(knots)

    def methods(self) -> tuple[str, ...]:
        return ("egm", "moderation") if self.tail is not None and self.saves else ("egm",)

    def tables(self) -> dict[str, Array]:
        return super().tables() | {"moderated": self.moderated}

    def restore(self, tables: dict[str, Array]) -> None:
        if not tables["moderated"]:
            return super().restore(tables)
        return self.moderate(tables["grid"], Knots(tables["state"], tables["control"], tables["slope"]))

    def moderate(self, grid: Array, knots: Knots) -> None:
        self.method, self.grid, self.breaks = "moderation", grid, knots.state
        self.knots = self.whole = knots
        self.built = self.sketch = None
        if self.effort.sketch and self.may_sketch():
            first = (self.start, 0.0 - self.equations.power.shift, self.mpc_max) if self.naturals else self.most
            self.sketch = Sketch(knots, first, self.effort.scale)

    def may_sketch(self) -> bool:
        kinked = not self.naturals or (self.naturals == self.count and (self.rough or self.effort.draft))
        return self.risky and kinked and everywhere(self.mpc_min > PATIENT * self.most)

    @property
    def spent(self) -> Any:
        """z as a function of the state. It is built when first asked for, which a sketch puts off."""
        if self.built is None:
            options, (state, control, slope) = self.effort.options, self.knots[:3]
            spent = control + self.equations.power.shift if self.shifted else control
            if self.risky:
                distance = state - self.start
                exact = ~self.natural if self.naturals < self.count else None
                # Below the first knot only the tighter bound has the right shape, and a straight line is next best.
                exact = exact if options.tighter_bound else True
                knots = distance, spent, slope
                self.built = Moderated(self.start, knots, self.mpc_min, *self.gap(distance), exact, options.linear)
            else:
                # Without risk the policy is straight between its kinks, and ends on the optimist's rule itself.
                self.built = Hermite(state, spent, slope, options.linear, self.mpc_max)
                # A polyline has a knot at each end of each stretch, with one slope.
                if np.array_equal(slope[:, ::2], slope[:, 1::2]) and everywhere(state[:, 1:-1:2] == state[:, 2::2]):
                    self.built.degree = 1
                if self.endless:
                    # An agent may stay on a kink for ever, and rounding must not decide which slope applies there.
                    self.built.find = Segments(state - 1e-12 * (state - self.start))
        return self.built

    def interpolated(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if not self.moderated:
            return super().interpolated(x, rows)
        if self.sketch is not None and self.sketch.covers(x):
            return self.sketch(x, rows)
        spent, slope = self.spent(x, rows)
        return spent - self.at(rows).power.shift if self.shifted else spent, slope

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.sketch is not None and self.sketch.covers(x):
            control, slope = self.sketch(x, rows)
            if self.shifted or smallest(control) < 0:
                np.maximum(control, self.at(rows).low, out=control)
            return self.at(rows).envelope(x, control, slope)
        if self.moderated and not self.shifted and (self.risky or not self.naturals):
            return self.at(rows).envelope(x, *self.spent(x, rows))
        return super().marginal(x, rows)

    def binds(self) -> bool:
        return bool(self.naturals < self.count) if self.moderated else super().binds()

    def kinks(self) -> Kinks | None:
        if not self.moderated:
            return super().kinks()
        grid, (state, _, slope) = self.grid, self.knots[:3]
        if not self.rough or (self.naturals == self.count and not self.paired):
            return None
        # The state at which the limit stops binding, and then each pair of gridpoints that follows a kink.
        (left,) = (grid[1:] - grid[:-1] < NARROW * grid[1:] + 1e-9 * self.effort.scale).nonzero()
        right = left + 1
        data = np.empty((5, self.count, len(left) + 1))
        data[:2, :, 0], data[2, :, :1] = state[:, 0], (1 - lone(slope[:, :1]) / self.most) * ~self.natural
        data[0, :, 1:], data[1, :, 1:] = state.take(left, 1), state.take(right, 1)
        np.abs(1 - slope.take(right, 1) / slope.take(left, 1), data[2, :, 1:])
        data[3], data[4] = BEND, 0 if self.count == 1 else np.arange(self.count)[:, None]
        kinks = Kinks(data.reshape(5, -1))
        # A kink only weakens on its way back.
        return kinks.take(kinks.strength > self.effort.weakest_kink) if self.risky else kinks

    def within_bounds(self) -> bool:
        return self.spent.whole if self.risky else not self.endless

    def choose(self, x: Array, rows: Array | None = None) -> Array:
        if not (self.moderated and self.within_bounds()) or self.shifted or self.equations.control is not None:
            return super().choose(x, rows)
        control = self.spent.level(x, rows)
        if anywhere(empty := x <= pick(self.start, rows)):
            np.copyto(control, 0.0, where=empty)
        return control

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if not self.moderated:
            return super().decide(x, rows)
        equations, (control, slope) = self.at(rows), self.interpolated(x, rows)
        if not self.within_bounds():
            # Only a coarse grid, or an iteration's tolerance, can have put the policy outside its bounds.
            distance, shift = np.maximum(x - pick(self.start, rows), 0.0), equations.power.shift
            least = pick(self.mpc_min, rows) * distance - shift
            most = least + pick(self.mpc_min * (self.tail.wealth + self.start), rows)
            if self.effort.options.tighter_bound or not self.risky:
                most = np.fmin(most, pick(self.mpc_max, rows) * distance - shift)
            leeway = np.inf if self.effort.options.fixed else 1e-4
            bounded = np.fmax(np.fmin(control, most), least)
            control = np.where(np.abs(bounded - control) < leeway * np.abs(least + shift) + 1e-12, bounded, control)
        np.copyto(control, 0.0 - equations.power.shift, where=x <= pick(self.start, rows))
        return (control, slope) if equations.control is None else equations.control(x, control, slope)

    def finish_values(self) -> None:
        if self.tail is not None and self.successor.tail.curvature is None:
            self.values = lambda x, rows=None: self.objective(np.maximum(x, pick(self.lowest, rows)), rows)
        elif self.moderated:
            self.values = moderated_value(self)
