"""A fast path for Jacobians, where a period has one decision, which is concave and has endogenous gridpoints.

By the envelope theorem, news of a change s + 1 periods ahead moves the value by the discounted expectation, under the
unchanged policy, of what news of one s periods ahead does. A decision sees that only through the marginal value of
what it passes on. If this rises by some share, the decision moves as if the discount factor had risen by that share.
So one period solved at another discount factor serves for all dates, and no other has to be solved.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.population.agents import DECIDER
from dsopc.runtime.population.crossing import Crossing, arrived, cross
from dsopc.runtime.population.dynamics import Dynamics, Masses, Output
from dsopc.runtime.population.histogram import expected
from dsopc.runtime.population.welfare import degree_in_unit, pure_discount

# The relative rise in the discount factor.
PATIENCE_STEP = 1e-6
# Effects are found at a few dates. Those at the rest are sums of them, fitted at so many cells to this error.
FITTED_CELLS, FITTED_ERROR = 300, 1e-4


class News(NamedTuple):
    """The derivatives of a period's aggregates, and then of all the masses after it, for news of each date."""

    effects: Array  # at some dates
    sums: Array  # all dates by those


def has_linear_news(dynamics: Dynamics) -> bool:
    horizon, period = dynamics.horizon, dynamics.section.period
    if horizon.general or horizon.attitude is not None or len(period.decisions) != 1:
        return False
    chooses = any(found.stage.choices for found in period.stages.values())
    inverted = any(found.inversion is not None for found in period.stages.values())
    # Those who have decided must not be gathered on a grid again.
    return inverted and not chooses and period.first.concave and DECIDER in dynamics.section.crossing().survivors.kept


def key_dates(slopes: Array) -> tuple[list[int], Array]:
    """Some rows of a matrix, and all its rows as sums of them. Each is the one that those before it fit worst."""
    # Cholesky's method on the rows' products, with pivots.
    left, dates, factors = (slopes * slopes).sum(1), list[int](), np.zeros((min(slopes.shape), len(slopes)))
    least = FITTED_ERROR**2 * left.max()
    while len(dates) < len(factors) and left[date := int(left.argmax())] > least:
        known = factors[: len(dates)]
        factors[len(dates)] = row = (slopes @ slopes[date] - known[:, date] @ known) / np.sqrt(left[date])
        left, dates = left - row * row, [*dates, date]
    known = factors[: len(dates)]
    return dates, np.linalg.solve(known[:, dates], known).T


class LinearNews:
    def __init__(self, dynamics: Dynamics, masses: Masses, outputs: Sequence[Output]) -> None:
        self.dynamics, self.masses, self.outputs = dynamics, masses, outputs
        self.support, (self.period,) = dynamics.section.support, dynamics.calm_periods(1)
        (patient,) = dynamics.back(iter([{}]), patience=1 + PATIENCE_STEP)
        self.calm, self.patient = self.crossed(self.period), self.crossed(patient)
        weighted = any(found.stage.weight for found in self.period.stages.values())
        self.valued = self.crossed(self.period, weighted=True) if weighted else self.calm

        # For each agent at the end of the period: its decision, the cell that it is in, and how far patience moves it.
        (rows, (x,)), (_, (moved,)) = (
            arrived(self.period, each.survivors, dynamics.stage) for each in (self.calm, self.patient)
        )
        self.deciders, self.cells = self.calm.survivors.kept[DECIDER], self.support.lottery(rows, [x])[0][0]
        self.moves = np.nan_to_num(moved - x) / PATIENCE_STEP
        (line,) = self.support.lines
        self.widths = np.tile(np.append(np.diff(line.distances), np.inf), self.support.count)
        self.middles = line.origin[:, None] + line.distances + 0.5 * np.diff(line.distances, append=line.distances[-1])

    def crossed(self, period: SolvedPeriod, weighted: bool = False) -> Crossing:
        return cross(period, self.support, self.masses[0.0], self.dynamics.plan._replace(weighted=weighted))

    def marginal(self, period: SolvedPeriod) -> Array:
        """At the start of a period, in the middle of each cell."""
        return filled(period.first.marginal(self.middles)[0], self.middles.shape).ravel()

    @lazy
    def usual(self) -> Array:
        return self.marginal(self.period)

    @lazy
    def pulls(self) -> Array:
        """How much the marginal value where each agent ends counts in its decision, relative to the usual sum."""
        survivors = self.valued.survivors
        pulls = survivors.weights * survivors.unit ** degree_in_unit(self.dynamics.solved) * self.moves
        totals = np.bincount(self.deciders, pulls * self.usual[self.cells])
        return pulls / np.where(totals != 0, totals, np.inf)[self.deciders]

    @lazy
    def loads(self) -> tuple[list[Any], list[Array]]:
        """What patience adds to each output, by decision; and the mass that it moves up a cell, by agent."""
        legs, totals = {degree: self.calm.masses(mass) for degree, mass in self.masses.items()}, []
        survivors, count = self.calm.survivors, self.deciders.max() + 1
        for output in self.outputs:
            (stage, name), living = output.place, self.dynamics.sums(self.calm, output)[1] @ self.masses[0.0]
            record, later = self.calm.records[stage], self.patient.records[stage]
            change = np.nan_to_num(later.values[name] - record.values[name]) / PATIENCE_STEP / living
            change = change * record.weights * legs[output.degree][record.leg][record.source]
            decided = DECIDER in record.values
            totals.append(np.bincount(record.values[DECIDER], change, count)[:count] if decided else np.zeros(count))
        flows = survivors.weights * self.moves / self.widths[self.cells]
        return totals, [flows * survivors.unit**degree * legs[degree][-1][survivors.source] for degree in self.masses]

    def effect(self, slopes: Array) -> Array:
        """Of a change in the marginal value at the start of the next period."""
        shares, (totals, flows) = np.bincount(self.deciders, self.pulls * slopes[self.cells]), self.loads
        moved = [np.bincount(self.cells + 1, each * shares[self.deciders], len(slopes) + 1) for each in flows]
        return np.concatenate(([each @ shares for each in totals], *[each[:-1] - each[1:] for each in moved]))

    def __call__(self, changed: SolvedPeriod, step: float, count: int) -> News:
        """For news of 1 to `count` periods ahead, given the period in which a parameter is a step higher."""
        solved, values = self.dynamics.solved, np.empty((count, self.support.size))
        rises = np.nan_to_num((self.marginal(changed) - self.usual) * self.widths / step, nan=0, posinf=0, neginf=0)
        # Summed from the top, since a value may have a pole at the bottom.
        values[0] = -rises.reshape(self.middles.shape)[:, ::-1].cumsum(1)[:, ::-1].ravel()
        links = self.valued.onto(self.support, self.dynamics.stage, degree_in_unit(solved), beyond=True)
        links[-1] = links[-1]._replace(weights=links[-1].weights * pure_discount(solved, self.period))
        for date in range(1, count):
            values[date] = expected(links, values[date - 1])

        reached = np.bincount(self.cells, np.abs(self.loads[1][0]), len(rises)) ** 0.5
        cells = reached.cumsum().searchsorted((np.arange(FITTED_CELLS) + 0.5) / FITTED_CELLS * reached.sum())
        dates, sums = key_dates((values[:, cells + 1] - values[:, cells]) / (self.widths * self.usual + TINY)[cells])
        effects = [self.effect(each) for each in np.diff(values[dates], append=0.0) / self.widths]
        return News(np.reshape(effects, (len(dates), len(self.outputs) + len(self.masses) * len(rises))), sums)
