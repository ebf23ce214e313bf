"""The states at which a solution is tested: where agents who follow it go, and a wide range around that."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.verify.points import COUNTER, WORTHLESS, Points, count, join, take
from dsopc.verify.rule import Rule
from dsopc.verify.solved import Solved
from dsopc.verify.timeline import wired

AGENTS = 48
STATIONARY_PERIODS = 40
# Distances from a limit that are tested, in units of a state's typical size: for one state, and for several.
REACH, JOINT_REACH = (1e-3, 100), (0.03, 5)


def log_uniform(random: np.random.Generator, low: float, high: float, number: int) -> Array:
    """One draw from each of `number` equal bins, in no order."""
    return low * (high / low) ** ((random.permutation(number) + random.random(number)) / number)


def any_of(random: np.random.Generator, columns: Points, number: int | tuple[int, ...]) -> Points:
    """Rows of a table, all equally likely."""
    return take(columns, random.integers(count(columns), size=number)) if columns else {}


def discrete_states(random: np.random.Generator, rule: Rule, number: int) -> Points:
    return {COUNTER: np.zeros(number)} | {
        name: random.choice(chain.values, number) for name, chain in rule.chains.items()
    }


class States:
    def __init__(self, solved: Solved, random: np.random.Generator) -> None:
        self.solved, self.random = solved, random
        self.visited: dict[Rule, Points] = {}
        self.controls: dict[Rule, Points] = {}
        self.walk()
        sizes: dict[tuple[str, str], list[Array]] = {}
        for rule, points in self.visited.items():
            for name in rule.states:
                sizes.setdefault((rule.stage.name, name), []).append(np.abs(points[name]))
        self.sizes = {key: float(np.median(np.concatenate(each))) for key, each in sizes.items()}
        self.scale = max(self.sizes.values(), default=0.0) or 1.0

    def pick(self, chances: Array) -> Array:
        return (np.nan_to_num(chances).cumsum(1) > self.random.random((len(chances), 1))).argmax(1)

    def feasible_rows(self, rule: Rule, number: int) -> Points:
        rows = self.in_units(rule, discrete_states(self.random, rule, 10 * number), 1.0)
        return take(rows, np.resize(np.flatnonzero(self.solved.limits(rule, rows)[0] < np.inf), number))

    def walk(self) -> None:
        """Follow some agents through life, in units of the `normalize` state."""
        solved, timeline = self.solved, self.solved.timeline
        rule: Any = timeline.periods[timeline.ages[0]][0]
        points = self.feasible_rows(rule, AGENTS)
        for name in rule.states:
            points[name] = log_uniform(self.random, 0.1, 10, AGENTS) + np.maximum(
                solved.limits(rule, points, name)[0], 0
            )
        for _ in range(sum(map(len, timeline.periods.values())) * (1 if timeline.model.ages else STATIONARY_PERIODS)):
            points = self.in_units(rule, points, 1.0)
            for name in rule.states:
                # An agent whom a wrong policy has lost starts again. The checks will report that policy.
                x = np.nan_to_num(points[name], nan=1.0, posinf=1.0, neginf=1.0)
                points[name] = np.clip(x, *solved.limits(rule, points, name))
            self.visited[rule] = points = self.alive(rule, points)
            passed, successor = self.advance(rule, points), timeline.successor(rule)[0]
            if successor is not None:
                points, rule = wired(rule, successor, passed), successor

    def alive(self, rule: Rule, points: Points) -> Points:
        """With several states or controls, one within the limits may yet have no feasible decision. It is replaced."""
        fits = self.solved.value(rule, points) > WORTHLESS if self.solved.timeline.joint else np.True_
        return points if fits.all() or not fits.any() else take(points, np.resize(np.flatnonzero(fits), count(points)))

    def advance(self, rule: Rule, points: Points) -> Points:
        points = points | take(rule.observed, self.pick(np.tile(rule.observed_chances, (AGENTS, 1))))
        if rule.options:
            points |= take(rule.options, self.pick(self.solved.chances(rule, points)))
        self.controls[rule] = self.solved.controls(rule, points)
        _, passed, chances = rule.move(points | self.controls[rule])
        return take(passed, (np.arange(AGENTS), self.pick(chances)))

    def in_units(self, rule: Rule, points: Points, unit: Array) -> Points:
        if not rule.normalize:
            return dict(points)
        factor = unit / points.get(rule.normalize, 1.0)
        levels = {name: points[name] * factor for name in self.solved.levels(rule) if name in points}
        return points | levels | {rule.normalize: unit + np.zeros(count(points))}

    def typical(self, rule: Rule, name: str) -> float:
        """One state stands for wealth in all its forms. Several may be in different units."""
        return self.scale if len(rule.states) == 1 else self.sizes[rule.stage.name, name] + 0.1 * min(self.scale, 1.0)

    def size(self, rule: Rule, points: Points, name: str) -> Array:
        """The order of magnitude of a state, which stays away from 0."""
        unit = points[rule.normalize] if rule.normalize and name in self.solved.levels(rule) else 1.0
        return np.abs(points[name]) + self.typical(rule, name) * unit

    def extent(self, rule: Rule, points: Points) -> Array:
        """That of all the states together."""
        return sum((self.size(rule, points, name) for name in rule.states), np.zeros(count(points)) + (not rule.states))

    def room(self, rule: Rule, points: Points, name: str) -> Array:
        """A state's size, or the distance to its lowest value if that is less."""
        return np.minimum(self.size(rule, points, name), points[name] - self.solved.limits(rule, points, name)[0])

    def reached(self, rule: Rule, points: Points, name: str) -> tuple[Array, Array]:
        """A state's limits. Of several, one that agents never take below 0 is not tested there."""
        lowest, highest = self.solved.limits(rule, points, name)
        signed = len(rule.states) > 1 and self.visited[rule][name].min() > -NEGLIGIBLE
        return np.maximum(lowest, 0.0) if signed else lowest, highest

    def draw(self, rule: Rule, number: int) -> Points:
        """Feasible states on arrival. Being random, they are off the solver's grid and off the model's breakpoints."""
        return self.alive(rule, self.scatter(rule, number))

    def scatter(self, rule: Rule, number: int) -> Points:
        """States within the solution's limits."""
        random, half = self.random, number // 2
        near, far = any_of(random, self.visited[rule], number - half), self.feasible_rows(rule, half)
        for name in rule.states:
            near[name] = near[name] + 0.05 * self.size(rule, near, name) * random.normal(size=number - half)
            (lowest, highest), reach = (
                self.reached(rule, far, name),
                REACH if len(rule.states) == 1 else JOINT_REACH,
            )
            distance = self.typical(rule, name) * log_uniform(random, *reach, half)
            unlimited = np.where(highest < np.inf, highest - distance, 0.1 * distance * random.choice([-1, 1], half))
            far[name] = np.where(lowest > -np.inf, lowest + distance, unlimited)
        points = join(near, far)
        for name in rule.states:
            (lowest, highest), x = self.reached(rule, points, name), points[name]
            inward = np.minimum(self.typical(rule, name), highest - lowest) * log_uniform(random, 1e-3, 1, number)
            points[name] = np.where(x <= lowest, lowest + inward, np.where(x >= highest, highest - inward, x))
        return self.in_units(rule, points, log_uniform(random, 0.5, 2, number))

    def draw_decisions(self, rule: Rule, number: int) -> Points:
        """States with all that a continuous control depends on. A discrete choice among them may be infeasible."""
        more = any_of(self.random, rule.observed, number) | any_of(self.random, rule.options, number)
        return self.draw(rule, number) | more
