"""A fast path for the fixed point of a table: Howard steps, for as long as they make progress."""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.infinite.howard import ErrorMap, howard_step
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.numerics.anderson import Anderson
from dsopc.runtime.numerics.arrays import Array, largest
from dsopc.runtime.numerics.lazy import changed

# Howard steps: how many, and how many of them are mixed, once they are shorter than the last of these.
MOST_HOWARD_STEPS, HOWARD_MEMORY, NEARLY_LINEAR = 40, 4, 0.1
# After a shorter step than this, the map of errors is used again.
SAME_POLICY = 3e-3
# The sweeps in each double while the residual falls, and are cut when it grows to so many times its least.
FIRST_SWEEPS, MOST_SWEEPS, SETBACK = 4, 12, 3.0
# A residual that grows by this much more is ragged. So many plain periods then follow, and twice as many next time.
RAGGED_RESIDUAL, RESTING_TURNS = 0.6, 10
# The most plain periods that are taken in a row.
MOST_PLAIN_TURNS = 50
# An error at a few knots fades in a few periods, and counts this share of itself. Their mean lasts longer.
LOCAL_SHARE, BROAD_FACTOR = 0.2, 2.0
# Sweeps add at most this to an entry of the table, which is a log.
LONGEST_CHANGE = 0.5


def limited(change: Array) -> Array:
    return np.where(np.isnan(change), 0.0, change).clip(-LONGEST_CHANGE, LONGEST_CHANGE)


def is_ragged(worst: float, least: float) -> bool:
    """From the largest residual, now and at its least. A corner weighs too little to show in the mean, but spreads."""
    return least < np.inf and not worst < RAGGED_RESIDUAL + SETBACK * least


class Sweeping:
    """`search` is the `Mixing` that takes the periods, and `weights` say which knots matter."""

    def __init__(self, search: Any, table: Surface, weights: Array, sweeps: int) -> None:
        self.search, self.weights, self.rest = search, weights, RESTING_TURNS
        self.mixer = Anderson(HOWARD_MEMORY, table.data.size)
        self.smoothest = np.inf, table  # the least of the largest residuals, and the table a period after that
        self.restart(table, sweeps)

    def restart(self, table: Surface, sweeps: int) -> Surface:
        self.best = np.inf, table  # likewise for the mean residual
        self.back: ErrorMap | None = None
        self.sweeps = sweeps
        self.mixer.restart()
        return table

    def retreat(self, table: Surface, plain: Surface) -> Surface | None:
        """Given a table and that of a period later: one to start again from, if the last step did harm."""
        sizes = np.abs(plain.data - table.data)
        residual, worst = float((sizes * self.weights).mean()), largest(sizes[1:])
        if worst < self.smoothest[0]:
            self.smoothest = worst, plain
        if is_ragged(worst, self.smoothest[0]) and self.rest <= MOST_PLAIN_TURNS:
            self.smoothest, self.rest = (np.inf, self.search.plainly(self.smoothest[1], self.rest)), 2 * self.rest
            return self.restart(self.smoothest[1], FIRST_SWEEPS)
        if residual < self.best[0]:
            self.best, self.sweeps = (residual, plain), min(2 * self.sweeps, MOST_SWEEPS)
        elif not residual < SETBACK * self.best[0]:
            return self.restart(self.best[1], self.sweeps // 4)
        return None

    def run(self, table: Surface, jet: Array, tolerance: float) -> tuple[Surface, float]:
        """The table, and the last step's length; infinite if they gave out. `jet` is the next period's, or None."""
        for turn in range(MOST_HOWARD_STEPS):
            jet = self.search.stepped(table) if turn or jet is None else jet
            plain = changed(table, data=table.transform.encode(jet))
            if (earlier := self.retreat(table, plain)) is not None:
                table = earlier
                continue
            if not self.sweeps or (back := self.back or self.search.error_map(table)) is None:
                break
            swept = howard_step(table, back, jet, self.sweeps, self.weights)
            change = plain.data - table.data + limited(swept - plain.data)
            sizes = np.abs(weighted := change * self.weights)
            if (left := max(LOCAL_SHARE * sizes.max(), BROAD_FACTOR * sizes.mean())) < tolerance:
                return changed(table, data=table.data + change), left
            self.back = back if sizes.max() < SAME_POLICY else None
            if sizes.max() > NEARLY_LINEAR:
                self.mixer.restart()
            data = self.mixer(table.data.ravel(), change.ravel(), weighted.ravel())
            table = changed(table, data=data.reshape(change.shape))
        return self.best[1], np.inf
