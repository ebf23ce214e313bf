"""An estimation as plain data, and the tasks that a worker runs on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsopc.estimation.objective import Objective
from dsopc.estimation.population import Population
from dsopc.estimation.search import Trials, Watch, minimize
from dsopc.estimation.statistics import Array, Measure, smoothed, statistic
from dsopc.estimation.trials import NoSolution, Simulator

JITTER = 0.03  # of the bounds' width


@dataclass(frozen=True)
class Problem:
    simulator: Simulator
    objective: Objective
    bounds: Mapping[str, tuple[float, float]]
    optimizer: str
    max_evaluations: int

    @property
    def box(self) -> Array:
        """The lower bounds, then the upper."""
        return np.array(list(self.bounds.values())).T

    def named(self, point: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.bounds, map(float, point), strict=True))

    def samples(self, point: Sequence[float]) -> tuple[list[Array], list[str]]:
        """The simulated values behind each moment, and the model's warnings."""
        moments, simulator = self.objective.evidence.moments, self.simulator
        with simulator.noting() as doubts:
            population = Population(simulator, simulator.solve(self.named(point)), moments)
            samples = [population.values(moment) for moment in moments]
        return samples, doubts

    def moments(self, samples: Sequence[Array], method: Callable[[Array, Measure], float] = statistic) -> Array:
        moments = self.objective.evidence.moments
        values = np.array([method(sample, moment.measure) for sample, moment in zip(samples, moments, strict=True)])
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            cause = "has no value, as where its stage is skipped, nobody is alive, or some values are infinite"
            cause = cause if np.isnan(values[index]) else "is infinite"
            raise NoSolution(f"the simulated {moments[index]} {cause}")
        return values

    def search(self, starts: Sequence[Array], watch: Watch | None = None) -> dict[str, Any]:
        def distance(point: Array) -> float:
            return float(self.objective(self.moments(self.samples(point)[0])))

        trials = Trials(distance, self.box, self.max_evaluations, watch)
        return minimize(trials, np.array(starts), self.optimizer, self.objective.floor)


def moments_task(problem: Problem, point: Sequence[float]) -> dict[str, Any]:
    try:
        samples, doubts = problem.samples(point)
        exact, smooth = problem.moments(samples), problem.moments(samples, smoothed)
    except NoSolution as error:
        exact = smooth = np.full(len(problem.objective.evidence.moments), np.nan)
        doubts = [str(error)]
    return {"moments": exact.tolist(), "smoothed": smooth.tolist(), "warnings": doubts}


def search_task(problem: Problem, start: Sequence[float], watch: Watch | None = None) -> dict[str, Any]:
    return problem.search([start], watch)


def bootstrap_task(problem: Problem, task: tuple[int, Sequence[float]]) -> dict[str, Any]:
    """New households and new shocks, which depend only on the seed and the run's number."""
    run, estimate = task
    generator = np.random.default_rng([problem.simulator.seed, run])
    simulator = replace(problem.simulator, seed=int(generator.integers(2**63)))
    objective = replace(problem.objective, evidence=problem.objective.evidence.resampled(generator))
    # Begun at the estimate itself, runs would catch in the dips of simulation noise beside it, and spread too little.
    nearby = estimate + generator.uniform(-JITTER, JITTER, len(estimate)) * np.ptp(problem.box, axis=0)
    return replace(problem, simulator=simulator, objective=objective).search([nearby.clip(*problem.box), estimate])
