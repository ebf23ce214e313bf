"""Endogenous gridpoints where utility is a power and the budget is affine, so that perfect-foresight bounds exist.

Beside those of any such step it reads `power`, the utility as a PowerUtility of the decision. Write z for the
decision's distance above the pole of marginal utility, and d for the state's above its lowest value. Then

    mpc_min d < z < min(mpc_min (x + wealth), mpc_max d),

and the method of moderation interpolates z between these.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsopc.runtime.basics import Array, crra, filled, pick
from dsopc.runtime.decision import Knots
from dsopc.runtime.egm import EndogenousGrid
from dsopc.runtime.grids import Reach
from dsopc.runtime.kinks import BEND, Kinks, join_kinks, kinks_between
from dsopc.runtime.moderation import Moderated
from dsopc.runtime.step import Step
from dsopc.runtime.tails import Level, Tail, common_curvature


class Spending(EndogenousGrid):
    def link(self, successor: Step) -> None:
        super().link(successor)
        self.method = "egm"
        if self.tail is not None:
            # A pole ahead means that the limit is a natural one, which is approached but never binds.
            self.natural = self.mpc_max < self.most
            self.naturals = np.count_nonzero(self.natural)
            self.saves = bool(successor.tail and 0 < successor.tail.level.min() and self.mpc_min.min() > 0)

    def tail_from(self, tail: Tail | None) -> Tail | None:
        equations = self.equations
        power = equations.power
        curvature = common_curvature(power, tail)
        if tail is None or curvature is None or self.clips or self.direction > 0 or not self.bounded or self.span:
            return None
        # The budget is z = most x - price a + income, and marginal utility is factor z^-curvature.
        price = -1 / equations.tradeoff(1.0)
        self.most = most = equations.gain * price
        income = equations.transition(0.0, -power.shift) * price
        pole = tail.pole if equations.next_floor is None else tail.pole * (self.least <= self.successor.lowest + 1e-13)
        cost, exponent = power.factor * price, 1 / curvature
        self.mpc_min = most / (1 + price * (tail.level / cost) ** exponent)
        self.mpc_max = most / (1 + price * (pole / cost) ** exponent)
        # With nothing worth saving for, the rule is exact and only the limit can be borrowed against.
        ahead = (
            tail.wealth
            if np.count_nonzero(tail.level) == tail.level.size
            else np.where(tail.level, tail.wealth, -self.least)
        )
        factor = power.factor * most
        pole = factor * self.mpc_max**-curvature
        if equations.floor is not None:
            pole = pole * (self.lowest <= self.base)
        return Tail(curvature, factor * self.mpc_min**-curvature, (price * ahead + income) / most, pole)

    def level_from(self, level: Level) -> Level:
        level, tail, power = super().level_from(level), self.tail, self.equations.power
        if tail is None:
            return level
        constant = level.constant + power.constant
        if tail.curvature == 1:
            ahead = self.successor.tail.level
            saved = np.log((self.most - self.mpc_min) * -self.equations.tradeoff(1.0))
            constant = constant + power.factor * np.log(self.mpc_min) + np.where(ahead > 0, ahead * saved, 0.0)
        return Level(constant, level.logs)

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        return np.eye(self.count) * function(1.0, self.equations.gain, 1.0)

    def reach(self) -> Reach:
        if self.tail is None or self.effort.options.method == "egm" or not self.saves:
            return super().reach()
        if not self.naturals:
            return Reach(None, 4, 48)
        # The rarer the worst outcome, the smaller the savings at which the policy bends.
        rarity = 1 - (self.mpc_max / self.most)[self.natural].max()
        extra = 0 if rarity > 0.03 else min(int(-np.log10(rarity / 0.3)), 6)
        return Reach(-2.5 - extra, 4, 48 + 8 * extra + (0 if self.naturals == self.count else 30))

    def start_grid(self, grid: Array, scale: float) -> Array:
        if self.tail is not None and self.naturals == self.count:
            return grid if grid[0] else grid[1:]
        if self.tail is not None and not self.naturals and self.saves:
            return np.append(0.0, grid) if grid[0] else grid
        return super().start_grid(grid, scale)

    def first_corner(self, knots: Knots) -> Knots:
        corner = super().first_corner(knots)
        if self.tail is None or not self.naturals:
            return corner
        ends = [
            np.concatenate((start, own[:, :1]), 1)
            for start, own in zip((self.base, corner.control[:, :1], self.mpc_max), knots[:3], strict=True)
        ]
        return Knots(*[np.where(self.natural, new, old) for new, old in zip(ends, corner[:3], strict=True)])

    def gap(self, distance: Array, tighter: bool) -> tuple[Array, tuple[Array, Array]]:
        """The distance from the pessimist to the nearest upper bound, and its slope at each end."""
        assert self.tail is not None
        wide = self.mpc_min * (self.tail.wealth + self.base)
        steep = self.mpc_max - self.mpc_min
        if not wide.max() < np.inf:
            # No optimist. A declared limit puts the first knot on the other bound, so that one is moved away.
            steep = np.where(self.natural, steep, 2 * steep)
            return steep * distance, (steep, steep)
        if not (tighter and self.naturals):
            return filled(wide, distance.shape), (0.0, np.zeros(1))
        if self.naturals < self.count:
            steep = np.where(self.natural, steep, 1e100)
        tight = steep * distance
        below = tight < wide
        return np.minimum(tight, wide), (steep * below[:, :1], steep * below[:, -1:])

    def fit(self, grid: Array, knots: Knots) -> None:
        options = self.effort.options
        self.method = "egm"
        if self.tail is None or options.method == "egm" or not self.saves or not self.concave:
            return super().fit(grid, knots)
        distance = knots.state - self.base
        if not (distance[:, 1:] - distance[:, :-1]).min() >= 0 or not np.isfinite(knots.slope.sum()):
            grid, knots, valid = self.usable(grid, knots)
            distance = np.maximum.accumulate(knots.state - self.base, 1)
            if not valid.all() or (distance - (knots.state - self.base) > 1e-9 * distance).any():
                return super().fit(grid, knots)
        return self.moderate(grid, knots, distance)

    def methods(self) -> tuple[str, ...]:
        return ("egm", "moderation") if self.tail is not None and self.saves else ("egm",)

    def tables(self) -> dict[str, Array]:
        return super().tables() | {"moderated": self.method == "moderation"}

    def restore(self, tables: dict[str, Array]) -> None:
        if not tables["moderated"]:
            return super().restore(tables)
        knots = Knots(tables["state"], tables["control"], tables["slope"])
        return self.moderate(tables["grid"], knots, np.maximum.accumulate(knots.state - self.base, 1))

    def moderate(self, grid: Array, knots: Knots, distance: Array) -> None:
        options = self.effort.options
        self.method, self.grid, self.breaks = "moderation", grid, knots.state
        self.knots = self.whole = knots
        shift = self.equations.power.shift
        self.shifted = bool(np.count_nonzero(shift))
        self.shown = knots.control + shift if self.shifted else knots.control, knots.slope
        gap, end_gaps = self.gap(distance, options.tighter_bound)
        exact = ~self.natural if self.naturals < self.count else None
        self.curve = Moderated(self.base, (distance, *self.shown), self.mpc_min, gap, end_gaps, exact, options.linear)
        if self.shifted:
            self.curve = self.unshifted(self.curve)

    def unshifted(self, curve: Moderated) -> Callable[..., tuple[Array, Array]]:
        def decision(x: Array, rows: Array | None = None) -> tuple[Array, Array]:
            level, slope = curve(x, rows)
            return level - self.at(rows).power.shift, slope

        return decision

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.method == "moderation" and not self.shifted:
            return self.at(rows).envelope(x, *self.curve(x, rows))
        return super().marginal(x, rows)

    def kinks(self) -> Kinks | None:
        if self.method != "moderation":
            return super().kinks()
        inherited = None
        if self.ahead is not None:
            inherited = kinks_between(self.breaks, *self.shown, self.lowest, self.effort.scale)
        if self.naturals == self.count:
            return inherited
        (rows,) = (~self.natural[:, 0]).nonzero()
        state, strength = self.breaks[rows, 0], (1 - self.knots.slope[:, :1] / self.most)[rows, 0]
        return join_kinks(Kinks(rows, state, state, strength, np.full(len(rows), BEND)), inherited)

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        control, slope = self.policy(x, rows)
        equations = self.at(rows)
        if self.method == "moderation":
            # At the lowest state the decision is exactly at its pole.
            control = np.where(x > pick(self.base, rows), control, -equations.power.shift + 0.0)
        return (control, slope) if equations.control is None else equations.control(x, control, slope)

    def finish_values(self) -> None:
        """Moderate the inverse value, which perfect foresight makes linear, between the same agents' values."""
        if self.method != "moderation" or self.tail is None or self.level is None:
            return
        tail, ahead, table, constant = self.tail, self.successor, self.table, self.level.constant
        curvature, distance = float(tail.curvature or 0), table.knots - self.base

        def inverse(value: Array) -> Array:
            value = (value - constant) / tail.level
            return np.exp(value) if curvature == 1 else ((1 - curvature) * value) ** (1 / (1 - curvature))

        gap = filled(tail.wealth + self.base, distance.shape)
        if self.effort.options.tighter_bound:
            # The optimist, held to the highest propensity to consume below the cusp.
            spent = np.minimum(self.mpc_max * distance, self.mpc_min * (distance + gap)) - self.equations.power.shift
            left = self.equations.transition(table.knots, spent) + ahead.tail.wealth
            best = self.equations.utility(table.knots, spent) + ahead.tail.level * crra(left, curvature)
            gap = np.fmin(gap, inverse(best + ahead.level.constant) - distance)
        level = inverse(table.values)
        slope = table.slope / tail.level * level**curvature
        # Where a constant swamps the rest of the value, or there is no optimist, the plain table serves.
        kept = (
            np.isfinite(level + slope + gap) & (np.abs(constant) < 1e4 * tail.level * level ** (1 - curvature))
        ).all(0)
        if kept.sum() < 2:
            return
        knots, gap = (distance[:, kept], level[:, kept], slope[:, kept]), gap[:, kept]
        curve = Moderated(self.base, knots, 1.0, gap, (0.0, np.zeros(1)), None, self.effort.options.linear)
        # Below the first knot of the policy, the table already integrates an exact rule.
        first = np.maximum(self.breaks[:, :1], table.knots[:, kept][:, :1])
        last = np.inf if kept[-1] else table.knots[:, kept][:, -1:]

        def value(x: Array, rows: Array | None = None) -> Array:
            found = pick(tail.level, rows) * crra(curve(x, rows)[0], curvature) + pick(constant, rows)
            outside = (x < pick(first, rows)) | (x > pick(filled(last, first.shape), rows))
            return np.where(outside, table(x, rows), found) if outside.any() else found

        self.values = value
