"""The solution under test, read at sets of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import TIER, WORTHLESS, Points, Scorer, count, penalty, take
from dsopc.verify.rule import Rule
from dsopc.verify.timeline import Timeline


class Solved:
    def __init__(self, timeline: Timeline, solution: Any) -> None:
        self.timeline, self.solution = timeline, solution

    def limits(self, rule: Rule, points: Points) -> tuple[Array, Array]:
        """The lowest and highest states on arrival that the solution holds to be feasible."""
        # The public interface gives limits only for a stage with a control.
        domain = self.solution.marginal_value(rule.stage.name, rule.age)._domain
        rows, unit = domain.rows(points), points[rule.normalize] if rule.normalize else np.ones(count(points))
        return domain.lowest[rows, 0] * unit, (np.inf if domain.highest is None else domain.highest[rows, 0]) * unit

    def value(self, rule: Rule, points: Points) -> Array:
        """As a score. It is NaN where the solution has no number inside its own limits."""
        (lowest, highest), x = self.limits(rule, points), points[rule.state]
        violation = np.maximum(lowest - x, x - highest)
        scores, inside = penalty(violation) + TIER, violation <= 0
        if inside.any():
            found = self.solution.value(rule.stage.name, rule.age)(**take(points, inside))
            scores[inside] = np.maximum(found, WORTHLESS)
        return scores

    def objective(self, rule: Rule) -> Scorer:
        """A stage's objective as written, against the solution's own next value."""
        following = self.timeline.following(rule, lambda *where: np.nan_to_num(self.value(*where), nan=WORTHLESS))
        return lambda points: rule.objective(points, following)

    def control(self, rule: Rule, points: Points) -> Array:
        return self.solution.policy(rule.control, rule.age)(**points)

    def chances(self, rule: Rule, points: Points) -> Array:
        ((name, options),) = rule.options.items()
        if rule.taste:
            return self.solution.probabilities(name, rule.age)(**points)
        return (self.solution.policy(name, rule.age)(**points)[:, None] == options).astype(float)
