"""tests/models/cara_constrained.yaml, by direct maximisation.

Accuracy: consumption 2e-6 absolute, value 6e-10.
"""

from functools import partial

import numpy as np

from .quadrature import uniform
from .stages import after_income, consume, nothing
from .table import grid, tabulate


def solve(horizon=6, alpha=2, beta=0.96, R=1.03, points=4000):
    def utility(urgency, c):
        return -urgency * np.exp(-alpha * c) / alpha

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = decide = partial(consume, partial(utility, 0.15 if age < 3 else 1), continuation, 0)
        continuation = tabulate(after_income(decide, R, uniform(0.1, 1.1, 5), beta), grid(0, 20, points, scale=1))
    return solution
