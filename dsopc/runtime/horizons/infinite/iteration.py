"""Plain iteration: one period after another, until the sum of all the changes to come is within the tolerance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.infinite.ring import start_of
from dsopc.runtime.horizons.period import SolvedPeriod, solve_period
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.numerics.tolerances import NEAREST
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import has_jumps

# Distances at which successive periods are compared.
COMPARED = np.geomspace(1e-3, 1e4, 120)
# A change is measured against its own quantity and this share of a related one, since the first may pass through 0.
RELATED_SHARE = 1e-3
# The rate at which changes shrink is taken over at least so many periods.
SHORTEST_LAG = 10
# Changes have stopped shrinking if the least of so many is no less than this share of the least before them.
STALL_WINDOW, STALL_SHARE = 200, 0.9
# After so many periods, `auto` looks for another method.
MOST_PLAIN_PERIODS = 3000
# Where slopes flicker, changes stop shrinking at about this size until the grid is refined.
FLICKER = 2e-3


class Iteration:
    """The state of the search: the latest period, the grids that are held still, and the work done."""

    def __init__(self, horizon: Horizon, period: SolvedPeriod) -> None:
        self.horizon, self.period, self.opening = horizon, period, period
        self.frozen: dict[int, Array] = {}
        self.iterations, self.distance = 0, np.inf
        self.valued = horizon.attitude is not None  # whether marginal values depend on values

    def sticks(self) -> bool:
        """Whether a root-finder's maximum can sit on a kink. Where that starts is not a knot, so slopes flicker."""
        return any(each.policy.method == "rootfind" and has_jumps(each.inherited) for each in self.period.decisions)

    def advance(self, effort: Effort) -> None:
        """Solve one more period, back from the present one."""
        later = self.period
        # The opening period has little behind it, and is kept whole in case its values are wanted after all.
        successor = (
            later.first
            if later is self.opening
            else start_of(later, self.valued or self.sticks() or not later.first.concave)
        )
        self.period = solve_period(later.period, successor, effort, later, self.frozen)
        self.count(1, lambda: self.period.distance(later))

    def count(self, iterations: int, step: Callable[[], float]) -> None:
        self.iterations += iterations
        if self.iterations > (most := self.horizon.options.max_iterations):
            left = f"about {self.distance:.2g}" if self.distance < np.inf else f"more than the last step, {step():.2g}"
            raise ModelError(
                f"no convergence in the iterations allowed, {most:,}: the relative error left is {left}. "
                "Raise max_iterations, or check that the agent is impatient enough for a solution to exist",
                ("horizon",),
                final=True,
            )

    def revise(self, change: Callable[[Any], dict[str, Any]]) -> None:
        """Replace some fields of each of the latest decisions."""
        values = list(self.period.values)
        for index in self.period.period.outline.deciding:
            values[index] = changed(values[index], **change(values[index]))
        self.period = SolvedPeriod(self.period.period, tuple(values))


def iterate(search: Iteration, effort: Effort, tolerance: float) -> None:
    """A concave model is refined once it is close, and then iterated on the refined grids."""
    changes: list[float] = []
    before, plain = None, effort._replace(audit=False)
    chosen = effort.options.method == "auto" or search.horizon.reason
    while True:
        search.advance(plain)
        concave = search.period.first.concave
        sticks = concave and search.sticks()
        now, unit = progress(search, by_value=sticks or not concave)
        if before is not None:
            change = np.where(unit > NEAREST**2, np.abs(now - before) / unit, 0.0)
            changes.append(float(np.nan_to_num(change, nan=np.inf).max()))
            search.distance = distance_left(changes)
        before, close = now, search.distance < (10 * tolerance if sticks else tolerance)
        may_refine = concave and not (plain.audit or effort.options.fixed)
        if close and not may_refine:
            return
        if may_refine and (close or (sticks and changes and changes[-1] < FLICKER)):
            plain = effort._replace(audit=True)
        elif has_stalled(changes) or (len(changes) > MOST_PLAIN_PERIODS and chosen):
            cause = f"after {search.iterations:,} iterations, each still changes the solution by {changes[-1]:.2g}"
            raise ModelError(f"no convergence: {cause}", ("horizon",))
        for index in search.period.period.outline.deciding if plain.audit else ():
            if search.period.values[index].mended or index not in search.frozen:
                search.frozen[index] = search.period.values[index].policy.grid


def has_stalled(changes: list[float]) -> bool:
    recent, earlier = changes[-STALL_WINDOW:], changes[:-STALL_WINDOW]
    return len(earlier) > STALL_WINDOW and min(recent) > STALL_SHARE * min(earlier)


def progress(search: Iteration, by_value: bool) -> tuple[Array, Array]:
    """What is compared between periods, and its unit. A policy that jumps never settles at every point."""
    first, scale = search.period.decisions[0], search.horizon.scale
    lowest, highest = first.outlook.limits[:2]
    origin = lowest if lowest.min() > -np.inf else np.zeros(lowest.shape)
    x = np.minimum(origin + scale * COMPARED, np.inf if highest is None else highest)
    marginal, curvature = first.marginal(x)
    if not by_value:
        return marginal, np.abs(marginal) + RELATED_SHARE * np.abs(curvature) * (x - origin)
    value = first.valuation.at(x)
    return value, np.abs(marginal) * (x - origin + scale) + RELATED_SHARE * np.abs(value)


def distance_left(changes: list[float]) -> float:
    """The sum of all the changes to come, if they go on shrinking as they have. A small step is not a small error."""
    if not changes[-1] or len(changes) <= SHORTEST_LAG:
        return np.inf if changes[-1] else 0.0
    lag = max(SHORTEST_LAG, len(changes) // 4)
    rate = (changes[-1] / changes[-1 - lag]) ** (1 / lag)
    return changes[-1] / (1 - rate) if rate < 1 else np.inf
