"""The perfect-foresight bounds of a decision whose utility is a power and whose budget is affine.

Beside those of any step solved by endogenous gridpoints it reads `power`, the utility as a PowerUtility of the
decision. Write z for the decision's distance above the pole of marginal utility, and d for the state's above its
lowest value. Then

    mpc_min d < z < min(mpc_min (x + wealth), mpc_max d).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, anywhere, common, everywhere, filled, lone
from dsopc.runtime.egm import EndogenousGrid
from dsopc.runtime.grids import Reach, extra_decades
from dsopc.runtime.knots import Knots
from dsopc.runtime.step import Setting, Step
from dsopc.runtime.tails import FLAT, Level, Tail, common_curvature


class Foresight(EndogenousGrid):
    limit_fields = (*EndogenousGrid.limit_fields, "reaches_pole", "start", "keeps_bounds")
    tail: Any

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        equations, power = self.equations, self.equations.power
        # The budget is z = most x - price a + income, and marginal utility is factor z^-curvature.
        self.price = np.float64(-1) / equations.tradeoff(1.0)
        self.most, self.income = equations.gain * self.price, equations.transition(0.0, -power.shift) * self.price
        # A unit of the outgoing state costs the first times z^-curvature, and one of the incoming is worth the second.
        self.cost, self.unit_worth = power.factor * self.price, power.factor * self.most
        self.curvature: Any = common_curvature(power, FLAT)
        self.shifted = bool(np.count_nonzero(power.shift))
        blueprint = setting.calibration.blueprint
        self.endless, self.only_utility = blueprint.ages is None, sum(stage.felt for stage in blueprint.stages) == 1
        self.only_control = sum(stage.control is not None for stage in blueprint.stages) == 1

    def shape(self) -> tuple[int, bool]:
        equations, power = self.equations, self.equations.power
        rises = (np.float64(0) + power.curvature > 0.01) & (power.factor > 0) & (equations.gain > 0)
        free = (self.low == -power.shift) & (self.high == np.inf)
        return (-1, False) if everywhere(rises & free & (equations.tradeoff(1.0) < 0)) else super().shape()

    def find_limits(self) -> None:
        super().find_limits()
        self.start = common(self.base)
        reaches = common(self.least <= self.successor.lowest + 1e-13 * (1 + np.abs(self.least)))
        self.reaches_pole = reaches + 0.0 if anywhere(reaches) else None
        unconfined = self.direction <= 0 and not (self.clips or self.span)
        self.keeps_bounds = bool(self.curvature and self.bounded and unconfined)

    def link(self, successor: Step) -> None:
        super().link(successor)
        if self.tail is not None and successor.tail is not None:
            # A pole ahead means that the limit is a natural one, which is approached but never binds.
            self.natural = natural = self.mpc_max < self.most
            self.naturals = self.count if everywhere(natural) else anywhere(natural) and natural.sum()
            self.saves = everywhere((successor.tail.level > 0) & (self.mpc_min > 0))

    def tail_from(self, tail: Tail | None) -> Tail | None:
        curvature = self.curvature
        if tail is None or not (self.keeps_bounds and tail.agrees(curvature)):
            return None
        _, level, wealth, pole = tail
        most, price, cost, exponent = self.most, self.price, self.cost, 1 / curvature
        self.mpc_min = mpc_min = most / (1 + price * (level / cost) ** exponent)
        self.mpc_max = mpc_max = (
            most if self.reaches_pole is None else most / (1 + price * (pole * self.reaches_pole / cost) ** exponent)
        )
        if not everywhere(level > 0):
            # With nothing worth saving for, the rule is exact and only the limit can be borrowed against.
            wealth = lone(np.where(level, wealth, -self.least))
        pole = self.unit_worth * mpc_max**-curvature
        if self.equations.floor is not None:
            pole = pole * lone(self.lowest <= self.base)
        return Tail(curvature, self.unit_worth * mpc_min**-curvature, (price * wealth + self.income) / most, pole)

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
        endless, beyond = self.endless, extra_decades(self.tail.wealth, self.effort.scale)
        # A share's grid is a decade longer, and this one must cover the states that it leads to.
        top, more = (3 + beyond, 0) if self.only_control else (4 + beyond, 3)
        if not self.naturals and self.risky:
            # A second utility, such as a bequest, bends the policy at high wealth too.
            return Reach(None, top, (50 if self.only_utility else 90) + 5 * beyond + more)
        if not self.naturals:
            return Reach(None, 4 + beyond, 128 if endless else 32)
        # The rarer the worst outcome, the smaller the savings at which the policy bends.
        ratio = self.mpc_max / self.most
        rarity = 1 - (np.max(ratio * self.natural) if ratio.ndim else ratio)
        extra = 0 if rarity > 0.03 else min(int(-math.log10(rarity / 0.3 + 1e-300)), 6)
        points = (52 if endless else 40 + more) + 8 * (extra + beyond) + (0 if self.naturals == self.count else 30)
        if endless or not self.effort.sketch:
            return Reach(-2.5 - extra, 4 + beyond if endless else top, points)
        # A sketch needs more points, the more so as a high curvature sharpens the policy's bend. But the policy
        # leaves its upper bound as savings to the power of that curvature, so then the grid can start higher.
        bottom, more = (-2.5, 4) if self.curvature < 3 else (-1.6, -2 if self.curvature < 6 else 12)
        return Reach(bottom - extra, top, points + more)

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
