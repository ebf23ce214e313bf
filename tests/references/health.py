"""tests/models/health.yaml, by direct maximisation.

Accuracy: consumption 1e-5, health spending 8e-7 absolute, value 2e-9.
"""

from functools import partial

import numpy as np

from .maximise import maximise
from .quadrature import lognormal
from .stages import after_income, consume, crra, nothing
from .table import grid, spline, tabulate


def solve(horizon=6, rho=2, beta=0.96, R=1.02, sigma=0.2, joy=4, hazard=0.1, efficacy=2, points=4000):
    x = grid(0, 40, points)

    def care(alive, a):
        return maximise(lambda h: (1 - hazard * np.exp(-efficacy * h)) * alive(a - h), 0, a)

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        if age < horizon - 1:
            alive = tabulate(after_income(solution["consume", age + 1], R, lognormal(1, sigma, 5), beta), x)
            solution["care", age] = partial(care, alive)
            continuation = spline(x, care(alive, x).value)
        solution["consume", age] = partial(consume, lambda c: joy + crra(c, rho), continuation, 0)
    return solution
