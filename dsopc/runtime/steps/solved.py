"""What the solved values of all methods have in common, and the value after the end of life."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.steps.contract import Limits, Outlook, Valuation, level_of
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.polyline import Polyline
from dsopc.runtime.steps.tails import FLAT, Level


@dataclass(frozen=True, eq=False)
class Solved:
    """A `Value` that was solved before `successor`. A method adds `marginal` and `bellman`."""

    step: Any
    outlook: Outlook
    successor: Any
    concave: bool
    rough: bool

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        """The value under this step's policy, as a function of the states and `rows`."""
        raise NotImplementedError

    def level(self, ahead: Level) -> Level:
        return level_of(self.step, self.outlook, self.successor.outlook, ahead)

    def evaluate(self, ahead: Valuation) -> Valuation:
        level = self.level(ahead.level)
        return Valuation(self.bellman(ahead, level), level)

    @lazy
    def valuation(self) -> Valuation:
        # From the back, since a recursion would be as deep as the horizon is long.
        waiting = [self.successor]
        while isinstance(waiting[-1], Solved) and "valuation" not in vars(waiting[-1]):
            waiting.append(waiting[-1].successor)
        ready = [each.valuation for each in reversed(waiting)]
        return self.evaluate(ready[-1])

    def kinks(self) -> Kinks | None:
        return None

    def polyline(self) -> Polyline | None:
        return None


def zero_value(*states: Array, rows: Array | None = None) -> Array:
    return np.zeros(states[0].shape if states else (1 if rows is None else len(rows), 1))


def zero_derivatives(*states: Array, rows: Array | None = None) -> tuple[Array, ...]:
    return tuple(zero_value(*states) for _ in range(len(states) * (len(states) + 3) // 2))


@dataclass(frozen=True, eq=False)
class StandIn:
    """A `Value` that is given by its parts, and holds on to nothing else."""

    outlook: Outlook
    marginal: Callable[..., tuple[Array, ...]]
    evaluation: Callable[[], Valuation]
    concave: bool = True
    rough: bool = False
    known_kinks: Kinks | None = None

    @lazy
    def valuation(self) -> Valuation:
        return self.evaluation()

    def kinks(self) -> Kinks | None:
        return self.known_kinks

    def polyline(self) -> Polyline | None:
        return None


def end_of_life(count: int, states: int = 1) -> StandIn:
    """Nothing has any worth, and nothing is out of reach."""
    zero = np.zeros((count, 1))
    outlook = Outlook(Limits(np.full((count, states), -np.inf)), FLAT)
    return StandIn(outlook, zero_derivatives, lambda: Valuation(zero_value, Level(zero, zero)))
