"""The step from one period to the next: v = factor v_next, for any number of states."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.polyline import Polyline
from dsopc.runtime.steps.solved import Solved, zero_derivatives, zero_value
from dsopc.runtime.steps.tails import Level, Moment, Tail


@dataclass(frozen=True, eq=False)
class Discount:
    """A `Step`, and its own `Foresight`."""

    count: int
    factor: float
    nodes = 1

    def lowest(self, ahead: Array) -> Array:
        return ahead

    def limits(self, ahead: Limits) -> Limits:
        return ahead.region

    def size(self, limits: Limits) -> float:
        return 0.0

    def logs(self, ahead: Array) -> Array:
        return self.factor * ahead

    def tail(self, ahead: Tail) -> Tail:
        return Tail(ahead.curvature, self.factor * ahead.level, ahead.wealth, self.factor * ahead.pole)

    def constant(self, tail: Tail, ahead: Tail, level: Level) -> Array:
        return self.factor * level.constant

    def moments(self, tail: Tail, moment: Moment) -> Array:
        return np.eye(self.count) * moment(self.factor, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Discounted(Solved):
    def marginal(self, *states: Array, rows: Array | None = None) -> tuple[Array, ...]:
        if not (factor := self.step.factor):
            return zero_derivatives(*states)
        return tuple([factor * each for each in self.successor.marginal(*states, rows=rows)])

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        factor = self.step.factor
        return (lambda *states, rows=None: factor * ahead.at(*states, rows=rows)) if factor else zero_value

    def kinks(self) -> Kinks | None:
        return self.successor.kinks()

    def polyline(self) -> Polyline | None:
        line = self.successor.polyline()
        return line and line.through(1.0, 0.0, self.step.factor)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, ...]:
        return x[:, None], rows[:, None], np.full((1, 1, 1), self.step.factor)


def prepare_discount(count: int, factor: float) -> Discount:
    if not 0 <= factor < np.inf:
        raise ModelError(f"the discount factor is {factor:g}; it must be finite and not negative", ("discount",))
    return Discount(count, factor)


def solve_discount(problem: Problem) -> Discounted:
    return Discounted(problem.step, problem.outlook, problem.successor, problem.concave, problem.successor.rough)


DISCOUNTING = Method(prepare_discount, solve_discount, lambda step, limits, ahead: step)
