"""A concave infinite horizon: Newton steps on a frozen grid, in turn with plain periods that refine it."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, smallest
from dsopc.runtime.grids import Effort
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.newton import Newton
from dsopc.runtime.sketch import end_sketches

MOST_REFINEMENTS = 20


class Acceleration:
    def __init__(self, horizon: Any, effort: Effort, plain: Effort) -> None:
        """`plain` is the effort of a period that is not audited."""
        self.horizon, self.options, self.limits = horizon, effort.options, horizon.limits
        self.effort, self.plain = effort, plain
        self.stand_ins = horizon.outline.coarse_moves()
        self.newton: Any = None

    @property
    def period(self) -> Any:
        return self.horizon.periods[0]

    @property
    def rough(self) -> bool:
        return any(step.rough for step in self.period.steps)

    def run(self) -> bool:
        """Whether it found the fixed point. If not, plain periods can go on from where it stopped."""
        effort, options = self.effort, self.options
        if self.rough:
            if not self.settle(5e-2):
                return False
            self.follow_kinks()
        for _ in range(MOST_REFINEMENTS):
            period, rough = self.period, self.rough
            if not self.settle(None):
                return False
            if not end_sketches(period.decisions):
                self.plain = self.plain._replace(sketch=False)
                continue
            if not effort.audit:
                # The more patient the agent, the more periods add up the same small errors.
                share = min(1.0, max(0.05, 45 / self.newton.memory))
                effort = effort._replace(smooth_error=self.effort.smooth_error * share)
            if self.limits.tail and not effort.audit:
                # Default grids are tuned for models with bounds, and seldom need more than the test.
                lagging = len(period.decisions) > 1 or self.newton.pivot.method == "rootfind"
                if lagging and self.advance(effort) == np.inf:
                    return False
                if options.fixed or all(step.passes(effort) for step in self.period.decisions):
                    return True
            if (moved := self.advance(effort._replace(audit=not options.fixed))) == np.inf:
                return False
            # Errors at kinks have both signs and do not add up, so small ones are mended by this one period.
            slack = 6 * effort.kinked_error if rough and not effort.audit else 0.0
            if self.mended() <= slack and not (effort.audit and moved > effort.kinked_error):
                return True
        # No Newton step followed the last refinement. With `accuracy`, a second solution shows what that cost.
        for step in () if effort.audit else self.period.decisions:
            step.unresolved = max(step.unresolved, step.mended * self.newton.memory)
        return True

    def mended(self) -> float:
        return max(step.mended for step in self.period.decisions)

    def advance(self, effort: Effort) -> float:
        """How far one plain period moves the policy; infinite if that shows it to have been no fixed point."""
        before = self.period
        self.horizon.advance(effort)
        if not self.period.steps[0].concave:
            return np.inf
        moved = 0.0 if self.options.fixed else self.period.distance(before)
        return moved if moved < 0.05 + 10 * self.mended() else np.inf

    def settle(self, tolerance: float | None) -> bool:
        """Newton steps on the present grid, by default to a tolerance that suits it; False if they get stuck."""
        horizon, period, effort, options, rough = self.horizon, self.period, self.effort, self.options, self.rough
        # Without risk the kinks spread out from the limit, and so are in their places from the start.
        gap = min(3e-4, max(10 * effort.kinked_error, 2 * NARROW)) * self.limits.risky
        for step in period.decisions:
            step.frozen = widened(step, gap) if rough else step.grid
        horizon.close()
        pivot = min(period.decisions, key=lambda step: (step.method == "rootfind", step.knots.corner is not None))
        newton = Newton(period.steps, pivot, self.plain, self.newton, self.stand_ins)
        self.newton = newton
        # With bounds and one row, the coarse grid is most of the grid, and the estimated distance is reliable.
        reliable = self.limits.bounded and pivot.count == 1 and not (rough or options.fixed or effort.audit)
        tolerance = tolerance or options.tolerance or self.usual_tolerance(rough, reliable)
        settled = newton.run(tolerance, options.max_iterations - horizon.iterations + 1, reliable)
        horizon.distance = newton.distance
        horizon.count(newton.iterations, newton.last_step)
        return settled

    def usual_tolerance(self, rough: bool, reliable: bool) -> float:
        effort, tail = self.effort, self.limits.tail
        # The iterate is the log of the marginal value, which moves by the curvature times that of consumption.
        sensitivity = min(tail.curvature or 0, 2.0) if tail else 0.25
        if rough:
            return effort.kinked_error * (0.1 if effort.audit or self.options.fixed else 2 * sensitivity)
        if reliable:
            return 0.6 * effort.smooth_error * sensitivity
        return min(1e-6 if smallest(self.limits.lowest) > -np.inf else 1e-9, 0.25 * effort.smooth_error)

    def follow_kinks(self) -> None:
        """Each period back turns every kink into several weaker ones. Go on until no new one matters.

        With risk they weaken quickly, and a default grid leaves the later generations to the audit.
        """
        horizon, period, points = self.horizon, self.period, 0
        few = self.limits.risky and self.limits.tail and not self.options.accuracy
        for _ in range(3 if few else 2 * self.effort.most_kinks):
            # Without an audit each step reads its successor before it changes, so the ring is solved in place.
            period.solve(self.plain, None)
            horizon.count(1, lambda: horizon.distance)
            before, points = points, sum(len(step.grid) for step in period.decisions)
            if points <= before:
                break


def widened(step: Any, gap: float) -> Array:
    """A step's grid with its double knots moved apart, so that a kink that is still settling stays between them."""
    grid, marginal = step.grid, step.knots.marginal
    scale, reach = step.effort.scale, np.abs(grid[1:])
    (left,) = ((grid[1:] - grid[:-1] < NARROW * (reach + scale)) & (reach > 1e-3 * scale)).nonzero()
    if not len(left):
        return grid
    # Where the marginal value itself jumps, the place is fixed by the model's own equations.
    jumps = np.abs(marginal.take(left + 1, 1) / marginal.take(left, 1) - 1) > 1e-4
    reach = reach.take(left)
    shift = np.minimum(gap * (reach + scale), 0.1 * reach) * ~np.logical_or.reduce(jumps)
    grid = grid.copy()
    grid[left] -= shift
    grid[left + 1] += shift
    grid.sort()
    return grid if everywhere(distinct := grid[1:] > grid[:-1]) else grid[np.append(True, distinct)]
