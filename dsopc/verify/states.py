"""The states at which a solution is tested: where agents who follow it go, and a wide range around that."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import Points, count, join, take
from dsopc.verify.rule import Rule
from dsopc.verify.solved import Solved
from dsopc.verify.timeline import wired

AGENTS = 48
STATIONARY_PERIODS = 40


def log_uniform(random: np.random.Generator, low: float, high: float, number: int) -> Array:
    """One draw from each of `number` equal bins, in no order."""
    return low * (high / low) ** ((random.permutation(number) + random.random(number)) / number)


def any_of(random: np.random.Generator, columns: Points, number: int | tuple[int, ...]) -> Points:
    """Rows of a table, all equally likely."""
    return take(columns, random.integers(count(columns), size=number)) if columns else {}


def discrete_states(random: np.random.Generator, rule: Rule, number: int) -> Points:
    return {name: random.choice(chain.values, number) for name, chain in rule.chains.items()}


class States:
    def __init__(self, solved: Solved, random: np.random.Generator) -> None:
        self.solved, self.random = solved, random
        self.visited: dict[Rule, Points] = {}
        self.controls: dict[Rule, Array] = {}
        self.walk()
        sizes: dict[str, list[Array]] = {}
        for rule, points in self.visited.items():
            sizes.setdefault(rule.stage.name, []).append(np.abs(points[rule.state]))
        self.scale = max(float(np.median(np.concatenate(each))) for each in sizes.values()) or 1.0

    def pick(self, chances: Array) -> Array:
        return (np.nan_to_num(chances).cumsum(1) > self.random.random((len(chances), 1))).argmax(1)

    def walk(self) -> None:
        """Follow some agents through life, in units of the `normalize` state."""
        solved, timeline = self.solved, self.solved.timeline
        first = timeline.periods[timeline.ages[0]]
        rule: Rule | None = first[0]
        points = {first[0].state: log_uniform(self.random, 0.1, 10, AGENTS)}
        points |= discrete_states(self.random, first[0], AGENTS)
        points[first[0].state] += np.maximum(solved.limits(first[0], self.in_units(first[0], points, 1.0))[0], 0)
        for _ in range(sum(map(len, timeline.periods.values())) * (1 if timeline.model.ages else STATIONARY_PERIODS)):
            assert rule is not None
            points = self.in_units(rule, points, 1.0)
            # An agent whom a wrong policy has lost starts again. The checks will report that policy.
            x = np.nan_to_num(points[rule.state], nan=1.0, posinf=1.0, neginf=1.0)
            self.visited[rule] = points = points | {rule.state: np.clip(x, *solved.limits(rule, points))}
            passed, successor = self.advance(rule, points), timeline.successor(rule)[0]
            points, rule = wired(rule, successor or rule, passed), successor

    def advance(self, rule: Rule, points: Points) -> Points:
        points = points | take(rule.observed, self.pick(np.tile(rule.observed_chances, (AGENTS, 1))))
        if rule.options:
            points |= take(rule.options, self.pick(self.solved.chances(rule, points)))
        if rule.control:
            points[rule.control] = self.controls[rule] = self.solved.control(rule, points)
        _, passed, chances = rule.move(points)
        return take(passed, (np.arange(AGENTS), self.pick(chances)))

    def in_units(self, rule: Rule, points: Points, unit: Array) -> Points:
        if not rule.normalize:
            return points
        x = points[rule.state] * unit / points.get(rule.normalize, 1.0)
        return points | {rule.state: x, rule.normalize: unit + np.zeros(len(x))}

    def size(self, rule: Rule, points: Points) -> Array:
        """The order of magnitude of each state, which stays away from 0."""
        return np.abs(points[rule.state]) + self.scale * (points[rule.normalize] if rule.normalize else 1.0)

    def room(self, rule: Rule, points: Points) -> Array:
        """That size, or the distance to the lowest state if it is less."""
        return np.minimum(self.size(rule, points), points[rule.state] - self.solved.limits(rule, points)[0])

    def draw(self, rule: Rule, number: int) -> Points:
        """Feasible states on arrival. Being random, they are off the solver's grid and off the model's breakpoints."""
        random, half = self.random, number // 2
        near = any_of(random, self.visited[rule], number - half)
        near[rule.state] = near[rule.state] + 0.05 * self.size(rule, near) * random.normal(size=number - half)
        far = self.in_units(rule, {rule.state: np.zeros(half), **discrete_states(random, rule, half)}, 1.0)
        lowest, distance = self.solved.limits(rule, far)[0], self.scale * log_uniform(random, 1e-3, 100, half)
        far[rule.state] = np.where(lowest > -np.inf, lowest + distance, 0.1 * distance * random.choice([-1, 1], half))
        points = join(near, far)
        (lowest, highest), x = self.solved.limits(rule, points), points[rule.state]
        inward = np.minimum(self.scale, highest - lowest) * log_uniform(random, 1e-3, 1, number)
        points[rule.state] = np.where(x <= lowest, lowest + inward, np.where(x >= highest, highest - inward, x))
        return self.in_units(rule, points, log_uniform(random, 0.5, 2, number))

    def draw_decisions(self, rule: Rule, number: int) -> Points:
        """States with all that a continuous control depends on. A discrete choice among them may be infeasible."""
        more = any_of(self.random, rule.observed, number) | any_of(self.random, rule.options, number)
        return self.draw(rule, number) | more
