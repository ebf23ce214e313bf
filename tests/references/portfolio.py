"""specs/portfolio.yaml, maximising over consumption and the stock share at once.

The control of ("consume", age) is the pair (c, share). The model file chooses that share at the start of age + 1.

Accuracy: over 4 periods, consumption 5e-6, share 3e-6 absolute, value 1e-7.
"""

from functools import partial

import numpy as np

from .maximise import maximise_pair
from .quadrature import lognormal
from .stages import after_returns, crra
from .table import grid, tabulate_crra


def solve(horizon, rho=6, beta=0.96, R=1.02, premium=0.04, sigma_r=0.15, sigma_theta=0.15, points=600):
    stock, (theta, probs) = lognormal(R + premium, sigma_r, 7), lognormal(1, sigma_theta, 7)

    def before_income(value):
        return tabulate_crra(lambda b: value(b[:, None] + theta) @ probs, grid(0, 1e3, 4 * points), rho, pole=False)

    def decide(arrival, m):
        def objective(c, share):
            return crra(c, rho) + beta * after_returns(arrival, R, stock, m - c, share)

        return maximise_pair(objective, (0, m), lambda c: (0, np.ones_like(c)))

    def value_of(decision):
        return tabulate_crra(lambda m: decision(m).value, grid(theta.min(), 1e3, points), rho, pole=False)

    solution = {}
    for age in reversed(range(horizon - 1)):
        value = partial(crra, rho=rho) if age == horizon - 2 else value_of(solution["consume", age + 1])
        solution["consume", age] = partial(decide, before_income(value))
    return solution
