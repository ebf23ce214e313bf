"""A share of wealth, through which perfect-foresight bounds pass by its limit at large wealth.

The transition is gain(c) x + income, with no utility. Beside those of any root-finding step it reads `returns(c)`,
the gain and its derivative, and `income`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsopc.runtime.basics import Array, anywhere, filled
from dsopc.runtime.rootfind import RootFinder
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import at_nodes, node_matrix, node_total
from dsopc.runtime.tails import Level, Tail, TailRecursion


class LimitingShare(RootFinder):
    share: Array

    def limiting_share(self, weights: Array, curvature: float) -> Array:
        """The share that is best for an agent with no other income."""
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
        # Newton's step from a share of 0 is nearly the Merton-Samuelson share.
        gain, slope = condition(0.0)
        guess = -gain / slope
        guess = np.where((guess > low) & (guess < high), guess, inside(low, high, 1.0))
        return find_root(condition, low, high, guess, 1.0)

    @property
    def gain(self) -> Array:
        """The return at the limiting share."""
        return filled(self.equations.returns(self.share)[0], (self.count, self.layout.nodes, 1))

    def recursion(self, tail: Tail) -> TailRecursion | None:
        curvature, weights, next_row = float(tail.curvature or 0), self.weights(), self.layout.next_row
        # With one row ahead its level cancels.
        level, pole = (
            (1.0, 1.0) if self.successor.count == 1 else (at_nodes(part, next_row) for part in (tail.level, tail.pole))
        )
        # By the envelope theorem, one share serves for trials that differ only a little.
        self.share = self.limiting_share(weights * level, curvature)[:, :, :1]
        at_pole = weights * (self.equations.income <= at_nodes(self.successor.lowest, next_row) + 1e-13)
        if at_pole.any():
            share = self.limiting_share(at_pole * pole, curvature)[:, :, :1]
            at_pole = at_pole * self.equations.returns(share)[0] ** (1 - curvature)
        gain = self.gain
        if not np.isfinite(gain.sum() + at_pole.sum()):
            return None
        return TailRecursion(
            lambda terms: node_total(terms, next_row, self.count, self.successor.count),
            weights * gain ** (1 - curvature),
            gain,
            self.equations.income,
            at_pole,
        )

    def tail_from(self, tail: Tail | None) -> Tail | None:
        if tail is None or self.highest is not None or anywhere(self.lowest != 0):
            return None
        if tail.curvature is None:
            return tail
        key = (tail.curvature, self.successor.lowest.tobytes())
        if key not in self.shared or self.successor.count > 1:
            self.shared[key] = self.recursion(tail), self.share
        recursion, self.share = self.shared[key]
        return recursion and recursion(tail)

    def level_from(self, level: Level) -> Level:
        logs = super().level_from(level).logs
        if self.tail is None:
            return Level(0 * logs, logs)
        constant = level.constant[self.layout.next_row]
        if self.tail.curvature == 1:
            constant = constant + at_nodes(self.successor.tail.level, self.layout.next_row) * np.log(self.gain)
        return Level((self.weights() * constant).sum(1) + self.log_growth(level), logs)

    def size(self) -> float:
        return super().size() if anywhere(self.lowest > 0) else float(np.mean(np.abs(self.equations.income)))

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        equations = self.equations
        weight = 1.0 if equations.weighting is None else equations.weighting(1.0, 1.0)
        terms = self.layout.probability[:, :, None] * function(
            weight, self.gain, 1.0 if equations.trend is None else equations.trend
        )
        return node_matrix(terms, self.layout.next_row, self.count, self.successor.count)
