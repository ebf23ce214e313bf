"""The work that a solve puts off: a policy's final interpolant is built when that age is first asked for."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.accuracy import Check


def deferred_seconds(model: Any, checks: Sequence[Check], rounds: int) -> float:
    """How much longer it takes to evaluate every policy at every age the first time than the second."""
    points = {
        check["name"]: {name: np.ravel(values)[-1] for name, values in check["at"].items()}
        for check in checks
        if check["kind"] == "policy"
    }

    def seconds(solution: Any) -> float:
        start = perf_counter()
        for age in solution.ages or [None]:
            for control, point in points.items():
                solution.policy(control, age)(**point)
        return perf_counter() - start

    times = [(seconds(solution), seconds(solution)) for solution in (model.solve() for _ in range(rounds))]
    first, second = np.min(times, 0)
    return max(0.0, float(first - second))
