"""Trials of an economy: each solves the household at some values of the unknowns, and measures the conditions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.economy.conditions import Sides, sides_of
from dsopc.runtime.population.stationary import WARNING_MASS
from dsopc.spec.model import Economy

# A place in the brackets: for each unknown, from 0 at its lowest value to 1 at its highest.
Point = tuple[float, ...]


class Trial(NamedTuple):
    point: Point
    unknowns: dict[str, float]
    sides: tuple[Sides, ...] = ()
    failure: str = ""  # why it has no sides

    @property
    def miss(self) -> float:
        return max((each.miss for each in self.sides), default=math.inf)

    @property
    def where(self) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.unknowns.items())


class Outcome(NamedTuple):
    trial: Trial
    solution: Any
    population: Any
    warnings: list[Warning]


class Trials:
    """Remembers every trial, but the solution only of the best, from which the next one starts."""

    def __init__(
        self,
        module: Any,
        economy: Economy,
        parameters: Mapping[str, Any],
        options: Mapping[str, Any],
        report: Callable[[Trial], None],
    ) -> None:
        self.module, self.economy, self.parameters, self.report = module, economy, parameters, report
        self.options = dict(options)
        self.made: dict[Point, Trial] = {}
        self.best: Outcome | None = None

    def __call__(self, place: Iterable[float]) -> Trial:
        if (point := tuple(map(float, place))) not in self.made:
            outcome = self.attempt(point)
            self.made[point] = trial = outcome.trial
            if not trial.failure and (self.best is None or trial.miss < self.best.trial.miss):
                self.best, self.options["start"] = outcome, outcome.solution
            self.report(trial)
        return self.made[point]

    def attempt(self, point: Point) -> Outcome:
        brackets = zip(self.economy.unknowns.items(), point, strict=True)
        trial = Trial(point, {name: (1 - share) * low + share * high for (name, (low, high)), share in brackets})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                solution = self.module.solve({**self.parameters, **trial.unknowns}, **self.options)
                population = self.module.stationary(solution)
                if population.mass_at_top > WARNING_MASS:
                    raise self.module.ModelError("there is no stationary distribution, as a state grows without bound")
                sides = tuple(sides_of(each, population, solution.parameters) for each in self.economy.conditions)
                for each in sides:
                    if not np.isfinite(each.gap):
                        raise self.module.ModelError(f"a condition's sides are {each.left:.6g} and {each.right:.6g}")
            except self.module.ModelError as error:
                return Outcome(trial._replace(failure=str(error)), None, None, [])
        raised = {str(each.message): each.message for each in caught if isinstance(each.message, Warning)}
        return Outcome(trial._replace(sides=sides), solution, population, list(raised.values()))
