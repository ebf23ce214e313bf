"""What stands for next period while an infinite horizon is solved."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, pick
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.step import Nothing


class NextPeriod(Nothing):
    """Has the infinite horizon's limits and bounds, and the functions of `inner`, moved to start at those limits.

    With no `inner`, its marginal value is a guess between the bounds.
    """

    def __init__(self, first: Any, inner: Any = None, scale: float = 1.0) -> None:
        super().__init__(first.count)
        self.lowest, self.highest, self.tail, self.inner, self.scale = (
            first.lowest,
            first.highest,
            first.tail,
            inner,
            scale,
        )
        self.risky, self.sustaining = first.risky, getattr(first, "sustaining", np.inf)
        self.earlier: NextPeriod | None = None
        if inner is not None:
            self.concave, self.rough, self.level = inner.concave and first.concave, inner.rough, None
            shift = inner.lowest - self.lowest
            self.shift = np.where(np.abs(shift) > 1e-12 * np.abs(self.lowest), shift, 0.0)
            self.shift[~np.isfinite(self.shift)] = 0
            self.successor = inner

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.inner is None:
            return self.guess(x, rows)
        moved = x + pick(self.shift, rows)
        marginal, curvature = self.inner.marginal(moved, rows)
        if self.earlier is None:
            return marginal, curvature
        # An earlier solution is carried from its own bounds to these.
        (new, new_slope), (old, old_slope) = self.guess(x, rows), self.earlier.guess(moved, rows)
        return marginal * (new / old), (curvature + marginal * (new_slope / new - old_slope / old)) * (new / old)

    @property
    def bounded(self) -> bool:
        return self.tail is not None and everywhere(self.tail.level < np.inf)

    def guess(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        assert self.tail is not None
        curvature = float(self.tail.curvature or 0)
        level, wealth, pole, lowest = (pick(part, rows) for part in (*self.tail[1:], self.lowest))
        distance = np.maximum(x - lowest, 1e-100)
        # At a pole, the wealth that the agent acts as if it had rises from nothing at this rate.
        rate = np.maximum(np.minimum((level / pole) ** (1 / curvature), 1e6) - 1, 0.0)
        human = np.fmin(wealth + lowest, 1e3 * self.scale) + 1e-200
        if self.risky or not everywhere(wealth < np.inf):
            # Elsewhere it is about what would sustain the agent's income, and rises slowly to the optimist's.
            least, rising = np.fmin(0.6 * human, self.sustaining), 1 / (distance + 3 * human)
            most = least + (human - least) * distance * rising
            share = (pole > 0) * most / (most + rate * distance)
            felt = most * (1 - share)
            slope = rate * share**2 + 3 * human * (human - least) * (rising * (1 - share)) ** 2
        else:
            # Without risk the upper bounds are exact wherever no limit lies ahead.
            steep = (pole > 0) & (rate * distance < (1 - 1e-12) * human)
            felt, slope = np.where(steep, rate * distance, human), rate * steep
        marginal = level * (distance + felt) ** -curvature
        return marginal, -curvature * marginal * (1 + slope) / (distance + felt)

    def value(self, x: Array, rows: Array | None = None) -> Array:
        return self.inner.value(x + pick(self.shift, rows), rows)

    def kinks(self) -> Kinks | None:
        kinks = None if self.inner is None else self.inner.kinks()
        if not kinks:
            return None
        moved = Kinks(kinks.data.copy())
        moved.data[:2] -= self.shift[kinks.rows, 0]
        return moved
