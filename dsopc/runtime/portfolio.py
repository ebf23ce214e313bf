"""A share of wealth, through which perfect-foresight bounds pass by its limit at large wealth.

The transition is gain(c) x + income, with no utility. Beside those of any root-finding step it reads `returns(c)`,
the gain and its derivative, and `income`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, lone
from dsopc.runtime.grids import Reach
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.knots import Knots
from dsopc.runtime.rootfind import RootFinder
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import at_nodes, node_matrix
from dsopc.runtime.tails import Level, Tail, TailRecursion


class Portfolio(RootFinder):
    """Where the share's bounds are constants that keep every node feasible, it has a quicker search than most."""

    limit_fields = (*RootFinder.limit_fields, "box")
    box: Any
    recent: tuple[Array, ...] = ()  # shares on the base grid, a little past their bounds, at this age and later

    def find_limits(self) -> None:
        super().find_limits()
        equations, self.box = self.equations, None
        if equations.lower is None or equations.upper is None or self.highest is not None or self.lowest.any():
            return
        ends, floor = (equations.lower(1.0), equations.upper(1.0)), self.whole.floor
        safe = all(np.all(equations.returns(end)[0] > 0) for end in ends) and np.all(ends[0] < ends[1])
        if safe and not any(np.ndim(end) for end in ends) and (floor is None or np.all(equations.income >= floor)):
            self.box = ends

    def quick(self) -> bool:
        return self.box is not None and self.concave and not self.has_jumps()

    def close_enough(self) -> float:
        """The Newton step whose square is a negligible error."""
        return 1e-6 if self.effort.options.accuracy or self.frozen is not None else 8e-3

    def sample(self, grid: Array) -> Knots:
        """Newton steps held within the bounds. The last one's derivatives serve the envelope conditions too."""
        if not self.quick():
            return super().sample(grid)
        (low, high), equations = self.box, self.equations
        x = filled(self.states(grid), (self.count, len(grid)))[:, None, :]
        based = grid is self.base_grid(self.effort)
        later = (
            self.guide.recent if based and self.guide and self.guide.recent[:1] and self.guide.grid_used is grid else ()
        )
        if later:
            trend = (
                later[0]
                if len(later) == 1
                else 2 * later[0] - later[1]
                if len(later) == 2
                else 3 * (later[0] - later[1]) + later[2]
            )
            share = np.minimum(np.maximum(trend, low), high)
        elif (guide := self if self.solved else self.guide) is not None:
            share = np.clip(guide.interpolated(x[:, 0], None)[0][:, None], low, high)
        else:
            share = filled(0.5 * (low + high), x.shape)
        for _ in range(8):
            arguments = self.whole.ahead(x, share)
            gain, slope = equations.condition(*arguments)
            # With no premium the gain at a share of 0 is rounding error.
            free = share - (gain - 1e-13 * arguments[3][:, :1]) / slope
            new = np.minimum(np.maximum(free, low), high)
            step, share = new - share, new
            if everywhere(np.abs(step) < self.close_enough()):
                break
        else:
            return super().sample(grid)
        if based:
            self.grid_used, self.recent = grid, (np.minimum(np.maximum(free, low - 0.2), high + 0.2), *later[:2])
        q_x, q_xx, _, q_xc, _, drift = equations.envelope(*arguments)
        slope = (free == share) * drift / -slope
        corner = np.sign(free - share).astype(int)
        return Knots(*[field[:, 0] for field in (x, share, slope, corner, q_x + q_xc * step, q_xx + slope * q_xc)])

    def switch_knots(
        self, rows: Array, corner: Array, bracket: tuple[Array, Array, Array], sign: Array
    ) -> tuple[Array, Knots]:
        """With one row, one evaluation at the bound gives both the switch and the knots on its two sides."""
        if self.count > 1 or not self.quick():
            return super().switch_knots(rows, corner, bracket, sign)
        low, high, x = (part.T[None] for part in bracket)
        share = np.where(corner < 0, self.box[0], self.box[1]).T[None].astype(float)
        for _ in range(5):
            arguments = self.whole.ahead(x, share)
            gain, slope = self.equations.condition(*arguments)
            q_x, q_xx, _, q_xc, _, drift = self.equations.envelope(*arguments)
            step = gain / -drift
            x = x + step
            if not everywhere((x > low) & (x < high)):
                break
            if everywhere(np.abs(step) < self.close_enough() * x):
                side = np.array([[-1.0], [1.0]])
                free, shift = side * sign.T > 0, side * (0.2 * NARROW * x[0])
                slope = free * (drift / -slope)[0]
                marginal = q_x[0] + q_xx[0] * (step[0] + shift)
                fields = (
                    x[0] + shift,
                    share[0] + slope * shift,
                    slope,
                    corner.T * ~free,
                    marginal,
                    q_xx[0] + slope * q_xc[0],
                )
                return fields[0].ravel(), Knots(*[field.reshape(1, -1) for field in fields])
        return super().switch_knots(rows, corner, bracket, sign)

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.box is None:
            return super().policy(x, rows)
        share, slope = self.interpolated(x, rows)
        low, high = self.box
        return np.where(share <= low + 1e-11, low, np.where(share >= high - 1e-11, high, share)), slope

    def limiting_gain(self, weights: Array, curvature: float) -> Array:
        """The return at the share that is best for an agent with no other income."""
        equations, shape = self.equations, (self.count, 1, weights.shape[2])
        base, excess = (filled(part, (self.count, self.layout.nodes, 1)) for part in equations.returns(0.0))
        ruin = np.where(self.layout.probability[:, :, None] > 0, -base / excess, np.nan)
        low: Array = np.fmax.reduce(np.where(excess > 0, ruin, -np.inf), 1, keepdims=True)
        high: Array = np.fmin.reduce(np.where(excess < 0, ruin, np.inf), 1, keepdims=True)
        low = filled(low if equations.lower is None else np.fmax(low, equations.lower(1.0)), shape)
        high = filled(high if equations.upper is None else np.fmin(high, equations.upper(1.0)), shape)

        def condition(share: Array) -> tuple[Array, Array]:
            gain = base + excess * share
            terms = np.where(weights > 0, weights * excess * gain**-curvature, 0.0)
            return terms.sum(1, keepdims=True), -curvature * (terms * excess / gain).sum(1, keepdims=True)

        at_low: Array = condition(low)[0] <= 0
        at_high: Array = condition(high)[0] >= 0
        low, high = np.where(at_high & ~at_low, high, low), np.where(at_low, low, high)
        return base + excess * find_root(condition, low, high, inside(low, high, 1.0), 1.0)

    def recursion(self, tail: Tail) -> TailRecursion | None:
        curvature, weights, next_row = float(tail.curvature or 0), self.weights(), self.layout.next_row
        # With one row ahead its level cancels.
        level, pole = (
            (1.0, 1.0) if self.successor.count == 1 else (at_nodes(part, next_row) for part in (tail.level, tail.pole))
        )
        self.gain = gain = self.limiting_gain(weights * level, curvature)
        at_pole = weights * (self.equations.income <= at_nodes(self.successor.lowest, next_row) + 1e-13)
        if at_pole.any():
            at_pole = at_pole * self.limiting_gain(at_pole * pole, curvature) ** (1 - curvature)
        # By the envelope theorem, one share serves for trials that differ only a little.
        gain, at_pole = gain[:, :, :1], at_pole[:, :, :1]
        if not np.isfinite(gain.sum() + at_pole.sum()):
            return None
        return TailRecursion(
            lambda terms: lone(node_matrix(terms, next_row, self.count, self.successor.count)),
            weights * gain ** (1 - curvature),
            gain,
            self.equations.income,
            at_pole,
        )

    def tail_from(self, tail: Tail | None) -> Tail | None:
        if tail is None or self.highest is not None or np.count_nonzero(self.lowest):
            return None
        if tail.curvature is None:
            return tail
        key = (tail.curvature, self.successor.lowest.tobytes())
        if key not in self.shared or self.successor.count > 1:
            self.shared[key] = self.recursion(tail), self.gain[:, :, :1]
        recursion, self.gain = self.shared[key]
        return recursion and recursion(tail)

    def level_from(self, level: Level) -> Level:
        logs = super().level_from(level).logs
        if self.tail is None:
            return Level(0 * logs, logs)
        constant = level.constant[self.layout.next_row]
        if self.tail.curvature == 1:
            constant = constant + at_nodes(self.successor.tail.level, self.layout.next_row) * np.log(self.gain)
        return Level((self.weights() * constant).sum(1) + self.log_growth(level), logs)

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        equations = self.equations
        weight = 1.0 if equations.weighting is None else equations.weighting(1.0, 1.0)
        terms = self.layout.probability[:, :, None] * function(
            weight, self.gain, 1.0 if equations.trend is None else equations.trend
        )
        return node_matrix(terms, self.layout.next_row, self.count, self.successor.count)

    def reach(self) -> Reach:
        if self.tail is None or self.tail.pole.any():
            return super().reach()
        return Reach(None, 4, 58)
