"""tests/models/linear_hours.yaml, by direct maximisation. ("work", age) takes b and the wage.

Accuracy: consumption 1e-5, hours 2e-7 absolute, value 2e-9.
"""

from functools import partial

import numpy as np

from .maximise import maximise
from .stages import consume, crra, nothing
from .table import grid, spline

WAGES, PROBS = np.array([0.6, 1, 1.6]), np.array([0.3, 0.4, 0.3])


def solve(horizon=5, rho=2, beta=0.96, R=1.02, chi=1.5, points=8000):
    a, m = grid(0, 20, points, scale=1), grid(0.1, 25, points, scale=1)

    def work(value, b, wage):
        return maximise(lambda hours: value(b + wage * hours) - chi * hours, 0, np.ones_like(b * wage))

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = decide = partial(consume, partial(crra, rho=rho), continuation, 0)
        solution["work", age] = partial(work, spline(m, decide(m).value))
        continuation = spline(a, beta * solution["work", age](R * a[:, None], WAGES).value @ PROBS)
    return solution
