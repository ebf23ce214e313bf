"""An infinite horizon: the limit of finite ones.

Limits and bounds are taken to their own fixed points first. A concave model is then accelerated by Newton steps, and
any other takes plain periods only.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.acceleration import Acceleration
from dsopc.runtime.basics import Array, ModelError
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.grids import Effort
from dsopc.runtime.limits import Condition, highest_limit, lowest_limit, patience_conditions, tail_limit
from dsopc.runtime.next_period import NextPeriod
from dsopc.runtime.options import Options
from dsopc.runtime.outline import Outline
from dsopc.runtime.period import Period, typical_scale
from dsopc.runtime.perpetuity import perpetual_values
from dsopc.runtime.step import Step, UnexpectedFold, prepare_values

# Distances at which successive periods are compared.
COMPARED = np.geomspace(1e-3, 1e4, 120)


class InfiniteHorizon:
    def __init__(self, calibration: Calibration, options: Options) -> None:
        self.options, self.discount = options, calibration.call(calibration.blueprint.discount, calibration.parameters)
        self.final = Period(Outline(calibration, None, options.method, last=True), None, self.discount)
        self.outline = Outline(calibration, None, options.method, last=False)
        period = self.new_period()
        self.final.link(None)
        self.limits = limits = NextPeriod(self.final.steps[0])
        limits.lowest = lowest_limit(period, limits.lowest)
        limits.highest = highest_limit(period, limits)
        self.factors: dict[str, float] = {}
        limits.risky = period.steps[0].risky
        tail, limits.tail = period.steps[0].tail, None
        if (
            tail is not None
            and tail.curvature
            and max(step.count * step.nodes for step in period.steps) * limits.count < 5e6
        ):
            limits.tail, self.factors = tail_limit(period, tail)
        period.link(limits)
        self.periods, self.scale = [period], typical_scale([period])
        limits.sustaining = 1.3 * self.scale / max(1 - self.factors.get("RIC", 1.0), 1e-9)
        self.iterations, self.distance, self.valued = 0, np.inf, False

    def new_period(self) -> Period:
        return Period(self.outline, None, self.discount)

    def conditions(self) -> dict[str, Condition]:
        return patience_conditions(self.periods[0], self.factors)

    def advance(self, effort: Effort) -> None:
        """Solve one more period, back from the present one."""
        later, period = self.periods[0], self.new_period()
        period.link(NextPeriod(self.limits, later.steps[0]))
        for step, old in zip(period.decisions, later.decisions, strict=True):
            step.frozen = old.frozen
        period.solve(effort, later)
        if self.sticks():
            prepare_values(period.steps[0])
        self.count(1, lambda: period.distance(later))
        # Let go of the periods beyond.
        later.steps[-1].successor = later.steps[0]
        for step in later.decisions:
            step.guide = None
        self.periods = [period]

    def count(self, iterations: int, step: Callable[[], float]) -> None:
        self.iterations += iterations
        if self.iterations > self.options.max_iterations:
            left = f"about {self.distance:.2g}" if self.distance < np.inf else f"more than the last step, {step():.2g}"
            raise ModelError(
                f"no convergence in the iterations allowed, {self.options.max_iterations:,}: the relative error left "
                f"is {left}. Raise max_iterations, or check that the agent is impatient enough for a solution to exist",
                ("horizon",),
            )

    def close(self) -> None:
        self.periods[0].steps[-1].successor = self.periods[0].steps[0]

    def begin(self, effort: Effort, start: Any) -> None:
        """Solve a first period, before an earlier solution, a guess between the bounds, or the last period of life."""
        period, inner, earlier = self.periods[0], None, None
        if start is not None and start.periods[0].rows.count == period.rows.count:
            inner = start.periods[0].steps[0]
            if self.limits.bounded and start.limits.bounded:
                earlier = NextPeriod(start.limits, None, self.scale)
            if not (inner.concave and period.steps[0].concave):
                start.prepare_values(inner)
        elif not (self.limits.bounded and self.limits.concave):
            self.final.solve(effort, None)
            inner = self.final.steps[0]
        period.steps[-1].successor = NextPeriod(self.limits, inner, self.scale)
        period.steps[-1].successor.earlier = earlier
        period.solve(effort, None)
        for _ in range(8 if inner is self.final.steps[0] and not self.sticks() else 0):
            self.advance(effort)

    def solve(self, effort: Effort, start: Any) -> None:
        try:
            self.converge(effort, start)
        except UnexpectedFold:
            self.limits.concave = False
            self.periods = [self.new_period()]
            self.periods[0].link(self.limits)
            self.converge(effort, None)

    def converge(self, effort: Effort, start: Any) -> None:
        options = effort.options
        # A sketch is poor above the grid, so wealth there must drift down, and human wealth be finite.
        inward = self.limits.bounded and self.factors["RIC"] < self.factors["FHWC"] < 1
        plain = effort._replace(audit=False, sketch=options.may_sketch and inward)
        self.begin(plain._replace(weakest_kink=np.inf, draft=start is None), start)
        if not (self.periods[0].steps[0].concave and not self.sticks() and Acceleration(self, effort, plain).run()):
            for step in self.periods[0].decisions:
                step.frozen = step.sketch = None
            self.iterate(effort, options.tolerance or options.accuracy or 1e-5)
        self.close()
        for step in self.periods[0].steps:
            step.level = None
        if not self.periods[0].steps[0].concave:
            self.prepare_values(self.periods[0].steps[0])

    def iterate(self, effort: Effort, tolerance: float) -> None:
        """Plain periods. A small step is not a small error, so the distance left is estimated from how they shrink."""
        changes: list[float] = []
        before, plain = None, effort._replace(audit=False)
        while True:
            self.advance(plain)
            concave = self.periods[0].steps[0].concave
            sticks = concave and self.sticks()
            now, unit = self.progress(by_value=sticks or not concave)
            if before is not None:
                change = np.where(unit > 1e-200, np.abs(now - before) / unit, 0.0)
                changes.append(float(np.nan_to_num(change, nan=np.inf).max()))
                self.distance = distance_left(changes)
            before = now
            close = self.distance < (10 * tolerance if sticks else tolerance)
            may_refine = concave and not (plain.audit or effort.options.fixed)
            if close and not may_refine:
                return
            # Where slopes flicker, the steps stop shrinking until the grid is refined.
            if may_refine and (close or (sticks and changes and changes[-1] < 2e-3)):
                plain = effort._replace(audit=True)
            elif len(changes) > 400 and min(changes[-200:]) > 0.9 * min(changes[:-200]):
                self.count(self.options.max_iterations, changes.pop)
            for step in self.periods[0].decisions if plain.audit else ():
                step.frozen = step.grid if step.mended or step.frozen is None else step.frozen

    def sticks(self) -> bool:
        """Whether a root-finder's maximum can sit on a kink. Where that starts is not a knot, so slopes flicker."""
        return any(step.method == "rootfind" and step.has_jumps() for step in self.periods[0].decisions)

    def progress(self, by_value: bool) -> tuple[Array, Array]:
        """What is compared between periods, and its unit. A policy that jumps never settles at every point."""
        first = self.periods[0].decisions[0]
        origin = first.lowest if first.lowest.min() > -np.inf else np.zeros((first.count, 1))
        x = np.minimum(origin + self.scale * COMPARED, np.inf if first.highest is None else first.highest)
        marginal, curvature = first.marginal(x)
        if not by_value:
            return marginal, np.abs(marginal) + 1e-3 * np.abs(curvature) * (x - origin)
        prepare_values(first)
        value = first.value(x)
        return value, np.abs(marginal) * (x - origin + self.scale) + 1e-3 * np.abs(value)

    def prepare_values(self, step: Step) -> None:
        if not self.valued:
            perpetual_values(self.periods[0], self.limits.bounded, self.scale)
            self.valued = True


def distance_left(changes: list[float]) -> float:
    """The sum of all the steps to come, if they go on shrinking as they have."""
    if not changes[-1] or len(changes) <= 10:
        return np.inf if changes[-1] else 0.0
    lag = max(10, len(changes) // 4)
    rate = (changes[-1] / changes[-1 - lag]) ** (1 / lag)
    return changes[-1] / (1 - rate) if rate < 1 else np.inf
