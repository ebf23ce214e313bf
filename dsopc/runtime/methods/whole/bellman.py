"""The stage rule at given states: v = E_observes[ max over choices and controls of Q ]."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import RUNAWAY_CONTROL, Best, best_controls
from dsopc.runtime.methods.whole.joint import joint_controls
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
        found = np.True_
        for x, low, high in zip(states, self.ranges.lowest.T, self.ranges.highest.T, strict=True):
            slack = SAME * (np.abs(x) + self.scale)
            found = found & (x + slack >= low.take(rows)) & (x - slack <= high.take(rows))
        return found

    def best(self, rows: Array, states: tuple[Array, ...], rough: Array | None = None) -> Best:
        """In inner rows. Where nothing is feasible, the worth is minus infinity and the controls are NaN.

        For problems that may be `rough`, a joint search of several controls stands even where it met a kink.
        """
        left, controls = self.within(rows, states), self.step.equations.controls
        worth, found = np.full(len(rows), -np.inf), np.full((controls + 1, len(rows)), np.nan)

        def batches() -> Iterator[tuple[Array, Batch]]:
            (index,) = left.nonzero()
            problems = rows[index], tuple([each[index] for each in states])
            return ((index[part], batch) for part, batch in self.step.batches(*problems, self.ranges.ahead))

        def keep(index: Array, batch: Batch, best: Best) -> None:
            better = ~(best.worth < worth[index])
            worth[index[better]] = best.worth[better]
            if best.controls:
                found[:, index[better]] = np.array([*best.controls, best.fraction])[:, better]
                runs_off = (np.abs(best.controls) > RUNAWAY_CONTROL * (batch.size + self.scale)).any(0)
                if np.any(runs_off & (best.worth > WORST)) or np.any(best.worth == np.inf):
                    raise self.step.setting.error(
                        "nothing limits the control, so the objective has no maximum", "constraints"
                    )

        for index, batch in batches() if controls > 1 else ():
            best, kinked = joint_controls(batch, self.ahead, self.scale)
            keep(index, batch, best)
            left[index] = kinked if rough is None else kinked & ~rough[index]
        for index, batch in batches():
            keep(index, batch, best_controls(batch, self.ahead, self.scale))
        return Best(worth, tuple(found[:-1]), found[-1])

    def arrive(self, rows: Array, states: tuple[Array, ...], rough: Array | None = None) -> "Arrival":
        step, (rows, states) = self.step, self.step.inner(rows, states)
        best = self.best(rows, states, None if rough is None else np.tile(rough, step.width))
        values, chances = step.chances(best.worth.reshape(len(step.seen), step.options, -1))
        values, seen = step.observed(np.maximum(values, WORST))
        return Arrival(values, seen[:, None] * chances, best.controls)


class Arrival(NamedTuple):
    values: Array
    chances: Array  # of each inner problem
    controls: tuple[Array, ...]
