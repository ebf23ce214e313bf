"""The values behind a moment, at one solution: from a panel at given ages, or from an infinite horizon's long run.

With `normalize` the stationary grid holds ratios, while a moment is in levels. So a long-run moment comes from
    the grid      if its formula is a ratio, or the model has no `normalize`;
    `aggregate`   if it is the mean of one variable;
    a panel       that runs until its first agents have died, if they do, and if a sample can be trusted for it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dsopc.estimation.degrees import degree_of, thin_tailed
from dsopc.estimation.formulas import CONDITIONS, Formula
from dsopc.estimation.statistics import SPREADS, Array, Moment, Sample
from dsopc.estimation.trials import NoSolution, Simulator

# Quantiles and shares jump from one gridpoint to the next, so with one state they get a finer grid than usual.
FINE_POINTS = 1_500
# A panel has settled when this share of its first agents is left, which is below the noise of a sample.
FOUNDERS_LEFT = 1e-3
# Its length is a multiple of the first, so that nearby trials share their draws; and at most the second, for memory.
PERIODS_STEP, MOST_PERIODS = 100, 3_000
# So many more periods are then pooled, which thins the noise.
POOLED_PERIODS = 100
# Its distribution still moves if that differs from the one half-way by this over the root of the number of agents.
MOST_DRIFT = 5.0


def _on_grid(simulator: Simulator, moment: Moment) -> bool:
    return degree_of(moment.formula.term, simulator.degrees) == 0


def _is_aggregate(simulator: Simulator, moment: Moment) -> bool:
    formula = moment.formula
    return moment.measure is None and formula.bare and bool(degree_of(formula.term, simulator.degrees))


def no_long_run(simulator: Simulator, moment: Moment) -> tuple[str, str] | None:
    """Why a long-run moment cannot be had at any parameters, with a hint; or None if it can."""
    if _on_grid(simulator, moment) or _is_aggregate(simulator, moment):
        return None
    blueprint = simulator.module.BLUEPRINT
    unit = blueprint.normalize
    ratio = f"divide levels by `{unit}`, or give `ages` for some periods of a panel"
    if not blueprint.mortal:
        return f"the {moment} is in levels, which need not settle where nobody dies and `{unit}` never restarts", ratio
    if moment.quantile is None and not thin_tailed(moment.formula.term, simulator.degrees):
        return f"the {moment} is in levels, whose tail is too fat for a sample to give it", f"take logs, {ratio}"
    return None


def last_period_instead(simulator: Simulator, moment: Moment) -> Moment:
    """Levels that never settle are taken in the panel's last period, if the file says how long the panel is."""
    blueprint = simulator.module.BLUEPRINT
    if moment.ages is not None or blueprint.mortal or "periods" not in blueprint.simulation:
        return moment
    return moment if _on_grid(simulator, moment) else moment._replace(ages=simulator.horizon[-1:])


class Population:
    """Each panel and grid is made once, for all of `moments`."""

    def __init__(self, simulator: Simulator, solution: Any, moments: Sequence[Moment]) -> None:
        self.simulator, self.solution, self.moments = simulator, solution, moments
        self._samples: dict[Formula, Sample] = {}
        self._made: dict[str, Any] = {}

    def values(self, moment: Moment) -> Array | Sample:
        """Those of the living: weighted, or else with NaN for an agent who has none."""
        simulator, formula = self.simulator, moment.formula
        with simulator.failing():
            if moment.ages is not None:
                first = simulator.horizon[0]
                return self._in_panel(
                    formula, self._once(self._make_panel), slice(moment.ages.start - first, moment.ages.stop - first)
                )
            if refusal := no_long_run(simulator, moment):
                raise NoSolution("; ".join(refusal))
            if _is_aggregate(simulator, moment):
                return np.array([self._once(self._make_stationary).aggregate(formula.variables[0])])
            if not _on_grid(simulator, moment):
                return self._when_settled(formula)
            if moment.measure in SPREADS and formula.bare:
                # It warns if the tail is too fat for a variance.
                self._once(self._make_stationary).sd(formula.variables[0])
            if formula not in self._samples:
                found, weights = self._once(self._make_stationary)._joint(formula.variables)
                values = self._evaluate(formula, dict(zip(formula.variables, found, strict=True)), slice(None))
                order = values.argsort()
                self._samples[formula] = Sample(values[order], weights[order])
            return self._samples[formula]

    def _once(self, make: Callable[[], Any]) -> Any:
        """A failure is remembered too, since a sweep goes on to the next moment."""
        if make.__name__ not in self._made:
            try:
                self._made[make.__name__] = make()
            except (NoSolution, self.simulator.module.ModelError) as error:
                self._made[make.__name__] = error
        if isinstance(made := self._made[make.__name__], Exception):
            raise made
        return made

    def _simulate(self, moments: Sequence[Moment], last_age: int) -> Any:
        keep = dict.fromkeys(name for moment in moments for name in moment.formula.variables)
        return self.simulator.simulate(self.solution, list(keep), last_age)

    def _make_panel(self) -> Any:
        last = max(moment.ages[-1] for moment in self.moments if moment.ages is not None)
        return self._simulate([moment for moment in self.moments if moment.ages is not None], last)

    def _make_stationary(self) -> Any:
        module = self.simulator.module
        jumpy = any(
            moment.quantile is not None or any(term.kind in CONDITIONS for term in moment.formula.term.walk())
            for moment in self.moments
            if moment.ages is None and _on_grid(self.simulator, moment)
        )
        one_state = all(len(stage.received) <= 1 for stage in module.BLUEPRINT.stages)
        return module.stationary(self.solution, points=FINE_POINTS if jumpy and one_state else None)

    def _make_settled_panel(self) -> Any:
        (section,) = self._once(self._make_stationary)._sections
        deaths = float(section.crossing().deaths @ section.mass)
        if deaths * MOST_PERIODS < -math.log(FOUNDERS_LEFT):
            raise NoSolution(f"{deaths:.2g} of agents die in a period, so levels take over {MOST_PERIODS:,} to settle")
        periods = PERIODS_STEP * math.ceil(-math.log(FOUNDERS_LEFT) / deaths / PERIODS_STEP)
        wanted = [
            moment
            for moment in self.moments
            if moment.ages is None and not (_on_grid(self.simulator, moment) or _is_aggregate(self.simulator, moment))
        ]
        return self._simulate(wanted, periods + POOLED_PERIODS - 1)

    def _when_settled(self, formula: Formula) -> Array:
        periods = len((panel := self._once(self._make_settled_panel)).ages)
        early, last = (self._in_panel(formula, panel, slice(end - 1, end)) for end in (periods // 2, periods))
        early, last = (np.sort(each[~np.isnan(each)]) for each in (early, last))
        if len(early) and len(last):
            drift = abs(early.searchsorted(last) / len(early) - last.searchsorted(last) / len(last)).max()
            if drift * math.sqrt(len(last)) > MOST_DRIFT:
                message = f"the distribution of {formula.text} is still moving after {periods:,} periods"
                warnings.warn(message, self.simulator.module.AccuracyWarning, stacklevel=1)
        return self._in_panel(formula, panel, slice(-POOLED_PERIODS, None))

    def _in_panel(self, formula: Formula, panel: Any, rows: slice) -> Array:
        return self._evaluate(formula, {name: panel[name][rows] for name in formula.variables}, rows)

    def _evaluate(self, formula: Formula, variables: Mapping[str, Array], rows: slice) -> Array:
        if formula.bare:
            return variables[formula.variables[0]]
        known = {"age": np.array(self.simulator.horizon), **self.solution.parameters}
        given = {name: known[name][rows, None] if np.ndim(known[name]) else known[name] for name in formula.parameters}
        values, absent = formula(given | dict(variables)), np.isnan(list(variables.values())).any(0)
        # Leaving such agents out would change what the moment means.
        if (np.isnan(values) & ~absent).any():
            raise NoSolution(f"{formula.text} is undefined for some agents; guard it with `max` or `where`")
        return np.where(absent, np.nan, values)
