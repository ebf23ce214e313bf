"""specs/leisure.yaml, by endogenous gridpoints in spending on goods and leisure together.

("live", age) takes an array of b and one wage, which need not be among `WAGES`. Its control is the pair (c, hours).

Accuracy: with b up to 100, consumption 4e-5, hours 3e-5 absolute, value 1e-9.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .stages import crra, nothing
from .table import grid, spline

WAGES, PROBS = lognormal(2, 0.3, 7)


def solve(horizon=30, rho=3, beta=0.96, R=1.03, alpha=0.4, points=8000):
    a = grid(0, 300, points)

    def marginal_utility(c, leisure):
        return alpha * (c**alpha * leisure ** (1 - alpha)) ** (1 - rho) / c

    def spending_at(marginal, wage):
        ratio = (1 - alpha) / (alpha * wage)
        working = (marginal / marginal_utility(1, ratio)) ** (-1 / rho)
        idle = (marginal / alpha) ** (1 / (alpha * (1 - rho) - 1))
        return np.where(ratio * working < 1, working / alpha, idle + wage)

    def live(marginal, continuation, b, wage):
        spending = means = np.asarray(b) + wage
        if marginal is not None:
            wanted = spending_at(marginal, wage)
            spending = means - np.interp(means, a + wanted, a)
        leisure = np.minimum((1 - alpha) * spending / wage, 1)
        c = spending - wage * leisure
        utility = crra(c**alpha * leisure ** (1 - alpha), rho)
        return Optimum((c, 1 - leisure), utility + continuation(means - spending))

    solution = {("live", horizon - 1): partial(live, None, nothing)}
    for age in reversed(range(horizon - 1)):
        controls, values = zip(*(solution["live", age + 1](R * a, wage) for wage in WAGES), strict=True)
        marginal = beta * R * PROBS @ [marginal_utility(c, 1 - hours) for c, hours in controls]
        solution["live", age] = partial(live, marginal, spline(a, beta * PROBS @ values))
    return solution
