"""The solution under test, read at sets of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import TIER, WORTHLESS, Points, Scorer, count, named, penalty, take
from dsopc.verify.rule import Rule
from dsopc.verify.timeline import Timeline


class Solved:
    def __init__(self, timeline: Timeline, solution: Any) -> None:
        self.timeline, self.solution = timeline, solution

    def domain(self, rule: Rule) -> Any:
        # The public interface gives limits only for a stage with a control.
        return self.solution.marginal_value(rule.stage.name, rule.age)._domain

    def levels(self, rule: Rule) -> list[str]:
        """The states that scale with the `normalize` one."""
        return [name for name, scales in zip(rule.states, self.domain(rule).scaled, strict=True) if scales]

    def limits(self, rule: Rule, points: Points, state: str | None = None) -> tuple[Array, Array]:
        """The lowest and highest values of a state on arrival that the solution holds to be feasible."""
        domain, axis = self.domain(rule), rule.states.index(state) if state else 0
        rows, unit = (
            domain.rows(points),
            points[rule.normalize or ""] if state and domain.scaled[axis] else np.ones(count(points)),
        )
        return domain.lowest[rows, axis] * unit, (
            np.inf if domain.highest is None else domain.highest[rows, axis]
        ) * unit

    def violation(self, rule: Rule, points: Points) -> Array:
        """How far each point is outside those limits: positive where it is."""
        found = np.where(self.limits(rule, points)[0] < np.inf, -1.0, 1.0)
        for name in rule.states:
            lowest, highest = self.limits(rule, points, name)
            found = np.maximum(found, np.maximum(lowest - points[name], points[name] - highest))
        return found

    def value(self, rule: Rule, points: Points) -> Array:
        """As a score. It is NaN where the solution has no number inside its own limits."""
        violation = self.violation(rule, points)
        scores, inside = penalty(violation) + TIER, violation <= 0
        if inside.any():
            found = self.solution.value(rule.stage.name, rule.age)(**named(take(points, inside)))
            scores[inside] = np.maximum(found, WORTHLESS)
        return scores

    def objective(self, rule: Rule) -> Scorer:
        """A stage's objective as written, against the solution's own next value."""
        following = self.timeline.following(rule, lambda *where: np.nan_to_num(self.value(*where), nan=WORTHLESS))
        return lambda points: rule.objective(points, following)

    def permitted(self, rule: Rule) -> Scorer:
        """A score that says only whether the constraints, and the next stage's limits, are met. It takes no value."""

        def within(successor: Rule, points: Points) -> Array:
            violation = self.violation(successor, points)
            return np.where(violation <= 0, 0.0, penalty(violation) + TIER)

        following = self.timeline.following(rule, within)
        return lambda points: np.minimum(rule.objective(points, following), WORTHLESS)

    def policy(self, name: str, rule: Rule, points: Points) -> Array:
        return self.solution.policy(name, rule.age)(**named(points)) + np.zeros(count(points))

    def controls(self, rule: Rule, points: Points) -> Points:
        """One that has no effect is NaN, and is taken for 0 or its nearest bound."""
        found = {name: self.policy(name, rule, points) for name in rule.controls}
        stage = self.solution._stage(rule.stage.name, rule.age)
        for place, name in enumerate(rule.controls if rule.options else ()):
            if np.any(idle := stage.found.idle(place, stage.deciding(True).rows(points))):
                found[name] = np.where(idle, stage.control(name, masked=False)(**named(points)), found[name])
        return found

    def chances(self, rule: Rule, points: Points) -> Array:
        """Of each combination of the choices."""
        if rule.taste:
            found = self.solution._stage(rule.stage.name, rule.age).probabilities(None)(**named(points))
            return np.broadcast_to(found, (count(points), count(rule.options)))
        taken = [self.policy(name, rule, points)[:, None] == options for name, options in rule.options.items()]
        # A list may name one value twice.
        return np.logical_and.reduce(taken).astype(float) / np.logical_and.reduce(taken).sum(1, keepdims=True).clip(1)
