"""tests/models/nonseparable.yaml, by direct maximisation.

Accuracy: consumption 5e-7, value 3e-10.
"""

from functools import partial

from .maximise import maximise
from .quadrature import lognormal
from .stages import after_income, crra, nothing
from .table import grid, tabulate


def solve(horizon=8, rho=3, theta=0.7, beta=0.95, R=1.02, sigma=0.25, points=2500):
    def consume(continuation, m):
        return maximise(lambda c: crra(c**theta * m ** (1 - theta), rho) + continuation(m - c), 0, m)

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = decide = partial(consume, continuation)
        continuation = tabulate(after_income(decide, R, lognormal(1, sigma, 5), beta), grid(0, 60, points))
    return solution
