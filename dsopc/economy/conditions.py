"""The values of an equilibrium's conditions in one population."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.spec.errors import SpecError
from dsopc.spec.evaluate import evaluate
from dsopc.spec.model import Condition, Statistic
from dsopc.spec.scope import names_in

# These have the unit of their variable, and may be near 0 by cancellation. `sd` has it too, and the rest have none.
LOCATIONS = ("mean", "aggregate", "quantile")
# The relative change in a statistic by which its weight in a condition is found.
NUDGE = 1e-6


class Sides(NamedTuple):
    left: float
    right: float
    size: float  # against which their gap is small or large, even if both should be 0

    @property
    def gap(self) -> float:
        return self.left - self.right

    @property
    def miss(self) -> float:
        return abs(self.gap) / self.size


def measure(statistic: Statistic, population: Any, parameters: Mapping[str, Any]) -> tuple[float, float]:
    """A statistic's value, and its typical size."""
    shares = [evaluate(statistic.share.value, parameters)] if statistic.share else []
    value = float(getattr(population, statistic.function)(*statistic.variables, *shares, age=statistic.ages))
    if statistic.function in LOCATIONS:
        values, weights = population.distribution(*statistic.variables, age=statistic.ages)
        return value, max(abs(value), float(np.abs(values) @ weights))
    return value, value if statistic.function == "sd" else 1.0


def sides_of(condition: Condition, population: Any, parameters: Mapping[str, Any]) -> Sides:
    measured = {text: measure(each, population, parameters) for text, each in condition.statistics.items()}
    values = {**parameters, **{text: value for text, (value, _) in measured.items()}}
    left, right = evaluate(condition.left, values), evaluate(condition.right, values)
    gap = condition.left - condition.right
    sizes = {name: measured[name][1] if name in measured else abs(values[name]) for name in names_in(gap)}

    def weight(name: str) -> float:
        """By the gentler side, so that a jump does not count."""
        moved = [evaluate(gap, values | {name: values[name] + step * sizes[name]}) for step in (NUDGE, -NUDGE)]
        return min(abs(each - (left - right)) for each in moved) / NUDGE

    # Parameters count only where there is no statistic, since a side may be very steep in one.
    weights = [weight(name) for name in sizes if name in measured or not measured]
    return Sides(left, right, max(filter(np.isfinite, [abs(left), abs(right), *weights, 0.0])) or 1.0)


def check_numbers(condition: Condition, parameters: Mapping[str, Any]) -> None:
    """The caller may have given a parameter one value for each age."""
    shares = [each.share.value for each in condition.statistics.values() if each.share]
    for name in sorted({name for each in (condition.left, condition.right, *shares) for name in names_in(each)}):
        if np.ndim(parameters.get(name, 0.0)):
            raise SpecError(condition.place, f"`{name}` varies with age, and a condition is one equation")
