"""tests/models/saving_cap.yaml, by direct maximisation.

Accuracy: consumption 5e-6, value 2e-9.
"""

from functools import partial

import numpy as np

from .maximise import maximise
from .quadrature import lognormal
from .stages import after_income, crra, nothing
from .table import tabulate


def solve(horizon=8, rho=2, beta=0.97, R=1.04, sigma=0.3, cap=1.5, points=1500):
    def consume(continuation, m):
        return maximise(lambda c: crra(c, rho) + continuation(m - c), np.maximum(m - cap, 0), m)

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = decide = partial(consume, continuation)
        continuation = tabulate(after_income(decide, R, lognormal(1, sigma, 5), beta), np.linspace(0, cap, points))
    return solution
