"""One period: its own copies of an outline's steps, linked to the next period's and solved."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from dsopc.runtime.basics import ModelError
from dsopc.runtime.grids import Effort
from dsopc.runtime.outline import Outline, StageSteps
from dsopc.runtime.step import Discount, Nothing, Step


class Period:
    def __init__(self, outline: Outline, age: int | None, discount: float) -> None:
        self.outline, self.age = outline, age
        self.calibration, self.chains, self.rows = outline.calibration, outline.chains, outline.rows
        self.steps: list[Any] = [step.copy(age) for step in outline.steps]
        self.decisions = [*map(self.steps.__getitem__, outline.deciding)]
        if not outline.last:
            if not 0 <= discount < np.inf:
                raise ModelError(
                    f"the discount factor is {discount:g}; it must be finite and not negative", ("discount",)
                )
            self.steps.append(Discount(self.rows.count, discount))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.calibration.at(self.age)

    @cached_property
    def stages(self) -> dict[str, StageSteps]:
        own = iter(self.steps[self.outline.first :])
        return {
            found.stage.name: found._replace(steps=[next(own) for _ in found.steps]) for found in self.outline.stages
        }

    def link(self, successor: Step | None) -> None:
        successor = successor or Nothing(self.rows.count)
        if successor.count != self.rows.count:
            raise ModelError(f"the number of discrete states changes after age {self.age}; it must not", ("discrete",))
        for step in reversed(self.steps):
            step.link(successor)
            successor = step

    def solve(self, effort: Effort, later: Period | None) -> None:
        if self.outline.guided and later is not None and len(later.decisions) == len(self.decisions):
            for step, guide in zip(self.decisions, later.decisions, strict=True):
                step.guide = guide if guide.setting.plan is step.setting.plan else None
        for step in reversed(self.steps):
            step.solve(effort)

    def distance(self, other: Period) -> float:
        """The largest relative difference between the policies of two solutions of this period."""
        return max(new.distance(old) for new, old in zip(self.decisions, other.decisions, strict=True))

    def size(self) -> float:
        return max(step.size() for step in self.steps)


def typical_scale(periods: list[Period]) -> float:
    """About one period's income. It is a power of 2, so that a small change in a parameter leaves the grid alone."""
    alike = [(period.outline, period.steps[0].lowest.tobytes()) for period in periods]
    found = {key: period.size() for key, period in dict(zip(alike, periods, strict=True)).items()}
    sizes = sorted(found[key] for key in alike if 1e-100 < found[key] < 1e100)
    return 2.0 ** round(math.log2(sizes[len(sizes) // 2])) if sizes else 1.0
