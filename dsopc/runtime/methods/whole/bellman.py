"""The stage rule at given states: v = E_observes[ max over choices and controls of Q ]."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.controls import RUNAWAY_CONTROL, Best, best_controls
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import SAME, WORST
from dsopc.runtime.steps.contract import Valuation


class Bellman(NamedTuple):
    """A general step, before its successor's value. Rows and states are vectors, with an entry for each problem."""

    step: Any
    ranges: Any
    ahead: Valuation
    scale: float

    def within(self, rows: Array, states: tuple[Array, ...]) -> Array:
        """Which problems are in the feasible ranges of their inner rows."""
        x = np.array(states).T
        slack = SAME * (np.abs(x) + self.scale)
        return ((x >= self.ranges.lowest[rows] - slack) & (x <= self.ranges.highest[rows] + slack)).all(1)

    def best(self, rows: Array, states: tuple[Array, ...]) -> Best:
        """In inner rows. Where nothing is feasible, the worth is minus infinity and the controls are NaN."""
        (index,) = self.within(rows, states).nonzero()
        worth, found = np.full(len(rows), -np.inf), np.full((self.step.equations.controls + 1, len(rows)), np.nan)
        for part, batch in self.step.batches(rows[index], tuple([each[index] for each in states]), self.ranges.ahead):
            best = best_controls(batch, self.ahead, self.scale)
            worth[index[part]] = best.worth
            if best.controls:
                found[:, index[part]] = *best.controls, best.fraction
                runs_off = (np.abs(best.controls) > RUNAWAY_CONTROL * (batch.size + self.scale)).any(0)
                if np.any(runs_off & (best.worth > WORST)) or np.any(best.worth == np.inf):
                    raise self.step.setting.error(
                        "nothing limits the control, so the objective has no maximum", "constraints"
                    )
        return Best(worth, tuple(found[:-1]), found[-1])

    def arrive(self, rows: Array, states: tuple[Array, ...]) -> "Arrival":
        step, best = self.step, self.best(*self.step.inner(rows, states))
        values, chances = step.chances(best.worth.reshape(len(step.seen), step.options, -1))
        return Arrival(step.seen @ np.maximum(values, WORST), step.seen[:, None, None] * chances, best.controls)


class Arrival(NamedTuple):
    values: Array
    chances: Array  # of each inner problem
    controls: tuple[Array, ...]
