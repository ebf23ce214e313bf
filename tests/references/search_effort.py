"""specs/search_effort.yaml, by direct maximisation.

("consume", age) takes m and job. ("search", age) takes a and job, and is absent at the last age. `job` is 0 or 1.

Accuracy: with m and a from 0.05 to 100, consumption 4e-5, effort 4e-5 absolute, value 3e-8.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .stages import consume, crra, nothing
from .table import grid, spline


def solve(horizon=15, rho=2, beta=0.96, R=1.02, benefit=0.4, separation=0.05, cost=4, points=3000):
    x = grid(0, 200, points)

    def spend(continuations, m, job):
        return consume(partial(crra, rho=rho), continuations[job], 0, m)

    def search(ahead, a, job):
        idle, hired = beta * ahead[0](a), beta * ahead[1](a)
        effort = np.zeros_like(idle) if job else np.clip((hired - idle) / cost, 0, 1)
        chance = 1 - separation if job else effort
        return Optimum(effort, idle + chance * (hired - idle) - cost * effort**2 / 2)

    solution = {("consume", horizon - 1): partial(spend, [nothing, nothing])}
    for age in reversed(range(horizon - 1)):
        ahead = [spline(x, solution["consume", age + 1](R * x + y, job).value) for job, y in enumerate([benefit, 1])]
        solution["search", age] = partial(search, ahead)
        solution["consume", age] = partial(spend, [spline(x, search(ahead, x, job).value) for job in (0, 1)])
    return solution
