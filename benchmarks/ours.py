"""Our side of each row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.accuracy import group_medians
from benchmarks.sides import JACOBIAN_PERIODS, Policy, Results

AGENTS = 10_000

# What is done with a solution, given the generated module and that solution.
Sequel = Callable[[Any, Any], Results]


class Ours:
    def __init__(self, model: Any, sequel: Sequel | None = None, **options: Any) -> None:
        self.model, self.sequel, self.options = model, sequel, options
        self.solution = model.solve(**options)
        self.parameters, self.ages = self.solution.parameters, self.solution.ages
        self.discount = "beth" if "beth" in self.parameters else "beta"

    def run(self, scale: float) -> Results:
        self.solution = self.model.solve({self.discount: self.parameters[self.discount] * scale}, **self.options)
        return self.sequel(self.model, self.solution) if self.sequel else {}

    def policy(self, control: str, age: int | None) -> Policy:
        return self.solution.policy(control, age)


def stationary_mean(model: Any, solution: Any) -> Results:
    return {("stationary.mean", "a"): model.stationary(solution).mean("a")}


def mean_and_jacobians(model: Any, solution: Any) -> Results:
    mean = stationary_mean(model, solution)
    matrices = model.jacobian(solution, ["R", "beta"], ["c", "a"], periods=JACOBIAN_PERIODS)
    return {**mean, **{("jacobian", output): matrices[output] for output in matrices}}


def balances(model: Any, solution: Any) -> np.ndarray:
    return model.simulate(solution, agents=AGENTS, seed=0, keep=["b"])["b"]


def median_wealth(model: Any, solution: Any) -> Results:
    return {("medians", "b"): group_medians(balances(model, solution), solution.ages[0])}
