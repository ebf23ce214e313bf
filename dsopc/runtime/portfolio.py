"""A share of wealth, through which perfect-foresight bounds pass by its limit at large wealth.

The transition is gain(c) x + income, with no utility. Beside those of any root-finding step it reads `returns(c)`,
the gain and its derivative, and `income`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsopc.runtime.basics import Array, filled
from dsopc.runtime.grids import Reach
from dsopc.runtime.rootfind import RootFinder
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import node_matrix
from dsopc.runtime.tails import Level, Tail, expected_tail


class Portfolio(RootFinder):
    def limiting_gain(self, weights: Array, curvature: float) -> Array:
        """The return at the share that is best for an agent with no other income."""
        equations, shape = self.equations, (self.count, 1, weights.shape[2])
        base, excess = (filled(part, (self.count, self.layout.nodes, 1)) for part in equations.returns(0.0))
        ruin = np.where(self.layout.probability[:, :, None] > 0, -base / excess, np.nan)
        low = np.fmax.reduce(np.where(excess > 0, ruin, -np.inf), 1, keepdims=True)
        high = np.fmin.reduce(np.where(excess < 0, ruin, np.inf), 1, keepdims=True)
        low = filled(low if equations.lower is None else np.fmax(low, equations.lower(1.0)), shape)
        high = filled(high if equations.upper is None else np.fmin(high, equations.upper(1.0)), shape)

        def condition(share: Array) -> tuple[Array, Array]:
            gain = base + excess * share
            terms = np.where(weights > 0, weights * excess * gain**-curvature, 0.0)
            return terms.sum(1, keepdims=True), -curvature * (terms * excess / gain).sum(1, keepdims=True)

        at_low, at_high = condition(low)[0] <= 0, condition(high)[0] >= 0
        low, high = np.where(at_high & ~at_low, high, low), np.where(at_low, low, high)
        return base + excess * find_root(condition, low, high, inside(low, high, 1.0), 1.0)

    def best_gain(self, kind: str, weights: Array, curvature: float) -> Array:
        """With one row ahead its level cancels, so ages with equal equations share the answer."""
        results, key = self.setting.calibration.results, (kind, curvature, *self.setting.key())
        if self.successor.count > 1 or kind == "pole":
            return self.limiting_gain(weights, curvature)
        if key not in results:
            results[key] = self.limiting_gain(self.weights(), curvature)
        return results[key]

    def tail_from(self, tail: Tail | None) -> Tail | None:
        if tail is None or self.highest is not None or self.lowest.any():
            return None
        if tail.curvature is None:
            return Tail(None, *[np.zeros((self.count, tail.level.shape[1]))] * 3)
        weights, income = self.weights(), self.equations.income
        ahead = [part[self.layout.next_row] for part in tail[1:]]
        self.gain = self.best_gain("level", weights * ahead[0], tail.curvature)
        binds = income <= self.successor.lowest[self.layout.next_row] + 1e-13
        found = expected_tail(tail, tuple(ahead), weights, self.gain, income, 0.0)
        if binds.any():
            gain = self.best_gain("pole", weights * binds * ahead[2], tail.curvature)
            found = found._replace(pole=(weights * binds * ahead[2] * gain ** (1 - tail.curvature)).sum(1))
        return found if np.isfinite(self.gain.sum() + found.pole.sum()) else None

    def level_from(self, level: Level) -> Level:
        logs = super().level_from(level).logs
        if self.tail is None:
            return Level(0 * logs, logs)
        constant = level.constant[self.layout.next_row]
        if self.tail.curvature == 1:
            constant = constant + self.successor.tail.level[self.layout.next_row] * np.log(self.gain)
        return Level((self.weights() * constant).sum(1) + self.log_growth(level), logs)

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        equations = self.equations
        weight = 1.0 if equations.weighting is None else equations.weighting(1.0, 1.0)
        terms = function(weight, self.gain[:, :, :1], 1.0 if equations.trend is None else equations.trend)
        return node_matrix(terms, self.layout, self.successor.count)

    def reach(self) -> Reach:
        if self.tail is None or self.tail.pole.any():
            return super().reach()
        return Reach(None, 5, 64)
