"""Endogenous gridpoints where utility is a power and the budget is affine, so that perfect-foresight bounds exist.

Beside those of any such step it reads `power`, the utility as a PowerUtility of the decision. Write z for the
decision's distance above the pole of marginal utility, and d for the state's above its lowest value. Then

    mpc_min d < z < min(mpc_min (x + wealth), mpc_max d),

and the method of moderation interpolates z between these.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, lone, pick
from dsopc.runtime.egm import EndogenousGrid
from dsopc.runtime.grids import Effort, Reach
from dsopc.runtime.hermite import Hermite
from dsopc.runtime.inverse_value import moderated_value
from dsopc.runtime.kinks import BEND, NARROW, Kinks
from dsopc.runtime.knots import Knots
from dsopc.runtime.moderation import Moderated
from dsopc.runtime.step import Setting, Step
from dsopc.runtime.tails import Level, Tail, common_curvature


class Spending(EndogenousGrid):
    limit_fields = (*EndogenousGrid.limit_fields, "reaches_pole", "start")
    tail: Any
    line: Array = None  # z as a polyline, where it is one

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        equations, power = self.equations, self.equations.power
        # The budget is z = most x - price a + income, and marginal utility is factor z^-curvature.
        self.price = np.float64(-1) / equations.tradeoff(1.0)
        self.most, self.income = equations.gain * self.price, equations.transition(0.0, -power.shift) * self.price
        self.shifted = bool(np.count_nonzero(power.shift))

    @property
    def moderated(self) -> bool:
        """If so, the policy has bends but no jumps."""
        return self.method == "moderation"

    def find_limits(self) -> None:
        super().find_limits()
        self.start = lone(self.base)
        self.reaches_pole = lone(self.least <= self.successor.lowest + 1e-13 * (1 + np.abs(self.least)))

    def link(self, successor: Step) -> None:
        super().link(successor)
        if self.tail is not None and successor.tail is not None:
            # A pole ahead means that the limit is a natural one, which is approached but never binds.
            self.natural = self.mpc_max < self.most
            self.naturals = self.count if everywhere(self.natural) else np.count_nonzero(self.natural)
            self.saves = everywhere(successor.tail.level > 0) and everywhere(self.mpc_min > 0)

    def tail_from(self, tail: Tail | None) -> Tail | None:
        power, most, price = self.equations.power, self.most, self.price
        curvature = common_curvature(power, tail)
        if tail is None or curvature is None or self.clips or self.direction > 0 or not self.bounded or self.span:
            return None
        cost, exponent = power.factor * price, 1 / curvature
        self.mpc_min = most / (1 + price * (tail.level / cost) ** exponent)
        self.mpc_max = most / (1 + price * (tail.pole * self.reaches_pole / cost) ** exponent)
        # With nothing worth saving for, the rule is exact and only the limit can be borrowed against.
        ahead = tail.wealth if everywhere(tail.level > 0) else lone(np.where(tail.level, tail.wealth, -self.least))
        factor = power.factor * most
        pole = factor * self.mpc_max**-curvature
        if self.equations.floor is not None:
            pole = pole * lone(self.lowest <= self.base)
        return Tail(curvature, factor * self.mpc_min**-curvature, (price * ahead + self.income) / most, pole)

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
        endless = self.setting.calibration.blueprint.ages is None
        # The grid must reach far beyond human wealth, where the policy has settled on its asymptote.
        top = 4 if endless else 3
        wealth = np.max(self.tail.wealth) if self.count > 1 else self.tail.wealth
        beyond = 0 if wealth < 100 * self.effort.scale else 2 if wealth < 1e4 * self.effort.scale else 4
        if not self.naturals and self.risky:
            # A second utility, such as a bequest, bends the policy at high wealth too.
            felt = sum(stage.felt for stage in self.setting.calibration.blueprint.stages)
            return Reach(None, 3 + beyond, (50 if felt == 1 else 90) + 5 * beyond)
        if not self.naturals:
            return Reach(None, 4 + beyond, 128 if endless else 32)
        # The rarer the worst outcome, the smaller the savings at which the policy bends.
        ratio = self.mpc_max / self.most
        rarity = 1 - (np.max(ratio * self.natural) if ratio.ndim else ratio)
        extra = 0 if rarity > 0.03 else min(int(-np.log10(rarity / 0.3)), 6)
        points = (52 if endless else 40) + 8 * (extra + beyond) + (0 if self.naturals == self.count else 30)
        return Reach(-2.5 - extra, top + beyond, points)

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
        starts = (filled(start, (self.count, 1)) for start in (self.base, corner.control[:, :1], self.mpc_max))
        ends = [np.concatenate((start, own[:, :1]), 1) for start, own in zip(starts, knots[:3], strict=True)]
        return Knots(*[np.where(self.natural, new, old) for new, old in zip(ends, corner[:3], strict=True)])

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
        ends = lone(tight[:, :1]), lone(tight[:, -1:])
        return np.minimum(tight, wide), (steep * (ends[0] < wide), steep * (ends[1] < wide))

    def solve(self, effort: Effort) -> None:
        tail, options = self.tail, effort.options
        if tail is not None and self.successor.tail.curvature is None:
            # Nothing ahead has any worth, so all is spent.
            self.effort, self.grid = effort, effort.scale * np.array([0.0, 1.0])
            self.knots = self.pinned(self.base + self.grid, self.least)
            self.line = np.array([[self.start], [0.0], [self.most]]) if self.count == 1 else None
            return self.interpolate(self.knots)
        exact = tail is not None and self.saves and self.count == 1 and not self.risky and options.method != "egm"
        line = self.successor.polyline(tail.curvature) if exact else None
        return super().solve(effort) if line is None else self.follow(line, effort)

    def follow(self, line: Array, effort: Effort) -> None:
        """Without risk the policy is straight between its kinks, so those are the only gridpoints that it needs."""
        self.effort, least, power = effort, lone(self.least), self.equations.power
        line = line[:, max(line[0].searchsorted(least, "right") - 1, 0) :]
        line[:2, 0] = least, 0.0 if self.naturals else line[1, 0] + line[2, 0] * (least - line[0, 0])
        # Each stretch gets a knot at both ends, and the last ends far out.
        ends = line.repeat(2, 1)
        ends[:2, :-1] = ends[:2, 1:]
        ends[:2, -1] += (1e4 * effort.scale, 1e4 * effort.scale * line[2, -1])
        ends[1:] *= (power.factor * self.price) ** (1 / self.tail.curvature)
        grid, spent = ends[0] - least, ends[1:2]
        ends[0] = (spent[0] + self.price * ends[0] - self.income) / self.most
        ends[2] *= self.most / (ends[2] + self.price)
        self.line = (
            ends[:, ::2] if self.naturals else np.concatenate(([[self.start], [0.0], [self.most]], ends[:, ::2]), 1)
        )
        self.moderate(grid, Knots(ends[:1], spent - power.shift, ends[2:]))
        self.rough = len(self.line[0]) > 1

    def polyline(self, curvature: float) -> Array | None:
        if self.line is None:
            return None
        factor = (self.equations.power.factor * self.most) ** (-1 / curvature)
        return self.line * np.array([[1.0], [factor], [factor]])

    def fit(self, grid: Array, knots: Knots) -> None:
        if self.tail is None or self.effort.options.method == "egm" or not self.saves or not self.concave:
            return super().fit(grid, knots)
        state = knots.state
        if not (everywhere(state[:, 1:] >= state[:, :-1]) and everywhere(np.isfinite(knots.slope))):
            grid, knots, valid = self.usable(grid, knots)
            state = np.maximum.accumulate(knots.state, 1)
            if not valid.all() or (state - knots.state > 1e-9 * (state - self.base)).any():
                return super().fit(grid, knots)
            knots = knots._replace(state=state)
        return self.moderate(grid, knots)

    def interpolate(self, knots: Knots) -> None:
        self.method = "egm"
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
        linear = self.effort.options.linear
        self.method, self.grid, self.breaks = "moderation", grid, knots.state
        self.knots = self.whole = knots
        spent = knots.control + self.equations.power.shift if self.shifted else knots.control
        if self.risky:
            distance = knots.state - self.start
            exact = ~self.natural if self.naturals < self.count else None
            # Below the first knot only the tighter bound has the right shape, and a straight line is next best.
            exact = exact if self.effort.options.tighter_bound else True
            self.curve = Moderated(
                self.start, (distance, spent, knots.slope), self.mpc_min, *self.gap(distance), exact, linear
            )
        else:
            # Without risk the policy is straight between its kinks, and ends on the optimist's rule itself.
            self.curve = Hermite(knots.state, spent, knots.slope, linear, self.mpc_max)
        self.within = self.curve.whole if self.risky else self.setting.calibration.blueprint.ages is not None
        if self.shifted:
            self.curve = self.unshifted(self.curve)

    def unshifted(self, curve: Moderated) -> Callable[..., tuple[Array, Array]]:
        def decision(x: Array, rows: Array | None = None) -> tuple[Array, Array]:
            level, slope = curve(x, rows)
            return level - self.at(rows).power.shift, slope

        return decision

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.moderated and not self.shifted and (self.risky or not self.naturals):
            return self.at(rows).envelope(x, *self.curve(x, rows))
        return super().marginal(x, rows)

    def binds(self) -> bool:
        return bool(self.naturals < self.count) if self.moderated else super().binds()

    def kinks(self) -> Kinks | None:
        if not self.moderated:
            return super().kinks()
        grid, (state, _, slope) = self.grid, self.knots[:3]
        if not self.rough:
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

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if not self.moderated:
            return super().decide(x, rows)
        equations, (control, slope) = self.at(rows), self.curve(x, rows)
        if not self.within:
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
