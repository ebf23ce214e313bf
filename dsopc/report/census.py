"""A population's statistics as plain data, for a terminal, a script or a plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from dsopc.compiler import Compiled

# A value this small against its variable's size is a 0 with rounding error, as at a borrowing limit.
ROUNDING = 1e-9
# Shares of a total mean little if positive and negative values cancel, and leave less than this of their size.
LEAST_NET_SHARE = 0.1


class Census:
    """What the caller names must exist. What is shown by default is left out where it does not.

    Only `compiled` shows which controls are in utility, so without it there is no default `mpc`.
    """

    def __init__(
        self,
        compiled: Compiled | None,
        population: Any,
        variables: Sequence[str] | None,
        controls: Sequence[str] | None,
    ) -> None:
        self.compiled, self.population = compiled, population
        self.refusal = population._blueprint.namespace["ModelError"]
        self.variables, self.controls = variables, controls

    def if_defined(self, statistic: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return statistic(*arguments)
        except self.refusal:
            return None

    def statistics(self, name: str, ages: range | None, percentiles: Sequence[float]) -> dict[str, Any]:
        population, shares = self.population, np.array(percentiles) / 100
        labels, (values, weights) = [f"{each:g}" for each in percentiles], population.distribution(name, ages)
        if not len(values):  # a control that has no effect at these ages
            return dict.fromkeys(("mean", "aggregate", "sd", "gini", "lorenz")) | {"percentiles": dict.fromkeys(labels)}
        size, mean = np.abs(values) @ weights, float(values @ weights)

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
        if self.compiled is None:
            return {}
        from dsopc.spec.scope import names_in

        stages = self.compiled.model.stages
        felt = [
            name for each in stages for name in each.controls if each.utility and name in names_in(each.utility.value)
        ]
        found = {name: self.if_defined(self.population.mpc, name, ages) for name in felt}
        return {name: value for name, value in found.items() if value is not None}

    def group(self, ages: range | None, percentiles: Sequence[float]) -> dict[str, Any]:
        names = self.variables or self.population._usual_variables(ages)
        return {
            "ages": None if ages is None else [ages[0], ages[-1]],
            "variables": {name: self.statistics(name, ages, percentiles) for name in names},
            "mpc": self.mpcs(ages),
        }
