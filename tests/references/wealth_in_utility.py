"""specs/wealth_in_utility.yaml, by direct maximisation.

Accuracy: consumption 6e-6, value 3e-9.
"""

from functools import partial

from .quadrature import lognormal
from .stages import after_income, consume, crra, nothing
from .table import grid, spline


def solve(horizon=15, gamma=4, eta=1.5, mix=0.5, omega=0.3, nu=2, shift=1, beta=0.94, R=1.02, sigma=0.2, points=3000):
    def utility(c):
        return crra(c, gamma) + mix * crra(c, eta)

    a, income = grid(0, 300, points), lognormal(1, sigma, 7)
    solution, future = {}, nothing
    for age in reversed(range(horizon)):
        holding = spline(a, omega * crra(a + shift, nu) + future(a))
        solution["spend", age] = decide = partial(consume, utility, holding, 0)
        future = after_income(decide, R, income, beta)
    return solution
