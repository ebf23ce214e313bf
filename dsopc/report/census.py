"""A population's statistics as plain data, for a terminal, a script or a plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsopc.compiler import Compiled
from dsopc.spec.scope import names_in

# A value this small against its variable's size is a 0 with rounding error, as at a borrowing limit.
ROUNDING = 1e-9
# Shares of a total mean little if positive and negative values cancel, and leave less than this of their size.
LEAST_NET_SHARE = 0.1


class Census:
    """What the caller names must exist. What is shown by default is left out where it does not."""

    def __init__(
        self, compiled: Compiled, population: Any, variables: Sequence[str] | None, controls: Sequence[str] | None
    ) -> None:
        self.model, self.refusal, self.population = compiled.model, compiled.module.ModelError, population
        self.variables, self.controls = variables, controls

    def if_defined(self, statistic: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return statistic(*arguments)
        except self.refusal:
            return None

    def usual_variables(self, ages: range | None) -> list[str]:
        """Each deciding stage's states and decisions, under the stage's name where their own is ambiguous."""
        found = []
        for stage in (stage for stage in self.model.stages if stage.decisions):
            places = {name: f"{stage.name}.{name}" for name in (*stage.received, *stage.decisions)}
            passed = [(name, f"{stage.name}.{name}'") for name in stage.transitions if name not in stage.through]
            for name, qualified in (*places.items(), *passed):
                if self.if_defined(self.population.mean, qualified, ages) is not None:
                    plain = places.get(name, qualified) == qualified
                    plain = plain and self.if_defined(self.population.mean, name, ages) is not None
                    found.append(name if plain else qualified)
        return list(dict.fromkeys(found))

    def statistics(self, name: str, ages: range | None, percentiles: Sequence[float]) -> dict[str, Any]:
        population, shares = self.population, np.array(percentiles) / 100
        labels, (values, weights) = [f"{each:g}" for each in percentiles], population.distribution(name, ages)
        if not len(values):  # a control that has no effect at these ages
            return dict.fromkeys(("mean", "aggregate", "sd", "gini", "lorenz")) | {"percentiles": dict.fromkeys(labels)}
        size, mean = np.abs(values) @ weights, population.mean(name, ages)

        def by_percentile(found: np.ndarray, unit: float) -> dict[str, float]:
            return dict(zip(labels, np.where(np.abs(found) < ROUNDING * unit, 0.0, found).tolist(), strict=True))

        shared = mean > LEAST_NET_SHARE * size
        return {
            "mean": mean,
            "aggregate": self.if_defined(population.aggregate, name, ages),
            "sd": population.sd(name, ages),
            "gini": population.gini(name, ages) if shared else None,
            "percentiles": by_percentile(population.quantile(name, shares, ages), size),
            "lorenz": by_percentile(population.lorenz(name, shares, ages), 1.0) if shared else None,
        }

    def mpcs(self, ages: range | None) -> dict[str, float]:
        if self.controls is not None:
            return {name: self.population.mpc(name, ages) for name in self.controls}
        stages = self.model.stages
        felt = [
            name for each in stages for name in each.controls if each.utility and name in names_in(each.utility.value)
        ]
        found = {name: self.if_defined(self.population.mpc, name, ages) for name in felt}
        return {name: value for name, value in found.items() if value is not None}

    def group(self, ages: range | None, percentiles: Sequence[float]) -> dict[str, Any]:
        names = self.variables or self.usual_variables(ages)
        return {
            "ages": None if ages is None else [ages[0], ages[-1]],
            "variables": {name: self.statistics(name, ages, percentiles) for name in names},
            "mpc": self.mpcs(ages),
        }
