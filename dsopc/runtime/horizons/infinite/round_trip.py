"""A concave period as a map of one decision's marginal values, whose fixed point is the infinite horizon.

The unknowns are the log marginal value and its slope at each of that decision's gridpoints: 2 by rows by points.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.horizons.infinite.ring import dead_end, looped
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, largest
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort

# A marginal value that falls by this share between the limit and the first gridpoint has a pole there.
STEEP_START = 1e-3
# Without one, distances are measured from this share of the scale below the limit, so that their logs are finite.
LOG_OFFSET = 0.15
# Nearer a pole than this, relatively, the distance itself is rounding error.
TRUSTED_DISTANCE = 1e-7


def choose_pivot(period: SolvedPeriod) -> int:
    """The place of the smoothest decision, and the cheapest to build from its marginal values."""

    def cost(index: int) -> tuple[bool, bool]:
        return period.values[index].policy.method == "rootfind", period.values[index].policy.knots.corner is not None

    return min(period.period.outline.deciding, key=cost)


class RoundTrip:
    """It keeps the latest value of each step, as a guide for the next trip."""

    def __init__(self, period: SolvedPeriod, frozen: Mapping[int, Array], effort: Effort) -> None:
        self.period, self.frozen, self.values = period.period, frozen, list(looped(period).values)
        self.place = place = choose_pivot(period)
        self.grid, self.effort, self.other_effort = frozen[place], effort, effort._replace(most_kinks=0)
        self.others = [index % len(self.values) for index in range(place - 1, place - len(self.values), -1)]
        # A draft, made from a guess, serves for the first trip too.
        self.next_effort = self.pivot.effort if self.pivot.effort.draft else effort
        self.values[place] = changed(self.pivot, successor=dead_end(self.pivot), effort=effort, frozen=self.grid)
        self.axis, self.outgoing = self.pivot.objective.axis, self.pivot.sampler.invert
        self.states, self.count = self.axis.states(self.grid), len(self.pivot.outlook.lowest)
        self.knots: Any = None
        marginal, curvature = self.signal()
        self.positive = everywhere((marginal > 0) & (marginal < np.inf))
        steep = anywhere(-self.grid[0] * curvature[:, 0] > STEEP_START * marginal[:, 0])
        self.offset = 0.0 if steep else LOG_OFFSET * effort.scale
        # The distance that a unit of the coordinate stands for.
        self.unit = self.grid + self.offset if self.axis.bounded else np.hypot(self.grid, effort.scale)
        self.t = self.coordinate(self.grid)
        self.trusted = (np.abs(self.unit) > TRUSTED_DISTANCE * (effort.scale + largest(self.axis.origin))).astype(float)
        self.start = self.encode(marginal, curvature)

    @property
    def pivot(self) -> Decided:
        return self.values[self.place]

    def coordinate(self, distance: Array) -> Array:
        if not self.axis.bounded:
            return np.arcsinh(distance / self.effort.scale)
        return np.log(np.maximum(distance, self.grid[0]) + self.offset)

    def problem(self) -> Problem:
        pivot = self.pivot
        known = self.grid, pivot.inherited, pivot.followed
        return Problem(pivot.step, pivot.outlook, self.values[self.place + 1], self.next_effort, True, pivot, *known)

    def signal(self) -> tuple[Array, Array]:
        """The marginal values that the steps ahead now give."""
        if self.outgoing:
            return self.values[self.place + 1].marginal(self.states)
        self.knots = self.pivot.sampler.sample(self.problem(), self.grid)
        return self.knots.marginal, self.knots.curvature

    def encode(self, marginal: Array, curvature: Array) -> Array:
        found = np.empty((2, self.count, len(self.grid)))
        found[0], found[1] = np.log(marginal), curvature / marginal * self.unit
        return found

    def install(self, y: Array) -> None:
        """Build the pivot from the unknowns, and solve the other steps back from it."""
        problem, marginal = self.problem(), np.exp(y[0])
        derivatives = marginal, marginal * y[1] / self.unit
        knots = (
            self.outgoing(problem, self.states, *derivatives)
            if self.outgoing
            else self.knots._replace(marginal=marginal, curvature=derivatives[1])
        )
        policy, self.next_effort = self.pivot.sampler.fit(problem, self.grid, knots), self.effort
        self.values[self.place] = changed(self.pivot, policy=policy, concave=policy.concave)
        successor = self.values[self.place]
        for index in self.others:
            (method, step), outlook = self.period.steps[index], self.period.outlooks[index]
            hints = (self.values[index], self.frozen[index]) if index in self.frozen else ()
            problem = Problem(step, outlook, successor, self.other_effort, successor.concave, *hints)
            successor = self.values[index] = method.solve(problem)

    def __call__(self, y: Array) -> Array:
        self.install(y)
        return self.encode(*self.signal()) if self.pivot.concave else filled(np.nan, y.shape)

    def solved(self) -> SolvedPeriod:
        """The pivot in it leads nowhere, until the period is joined to a successor."""
        return SolvedPeriod(self.period, tuple(self.values))
