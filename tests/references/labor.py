"""specs/labor.yaml, maximising over hours and consumption at once.

("work", age) takes b and the wage, and its control is the pair (hours, c). ("invest", age) takes w.

Accuracy: over 4 periods, consumption 6e-6, hours 1e-5 and share 2e-4 absolute, value 2e-7.
"""

from functools import partial

import numpy as np

from .maximise import maximise, maximise_pair
from .quadrature import lognormal
from .stages import after_returns, crra, nothing
from .table import grid, spline

WAGES, PROBS = np.array([1.2, 2, 2.8]), np.array([0.25, 0.5, 0.25])


def solve(horizon, rho=5, beta=0.96, R=1.02, premium=0.04, sigma_r=0.18, nu=2, zeta=3, points=1400):
    stock, x = lognormal(R + premium, sigma_r, 7), grid(0, 60, points)

    def work(continuation, b, wage):
        def objective(hours, c):
            return nu * crra(1 - hours, zeta) + crra(c, rho) + continuation(b + wage * hours - c)

        return maximise_pair(objective, (0, np.ones_like(b * wage)), lambda hours: (0, b + wage * hours))

    def invest(arrival, w):
        return maximise(lambda share: beta * after_returns(arrival, R, stock, w, share), 0, np.ones_like(w))

    solution = {("work", horizon - 1): partial(work, nothing)}
    for age in reversed(range(horizon - 1)):
        arrival = spline(x, solution["work", age + 1](x[:, None], WAGES).value @ PROBS)
        solution["invest", age] = partial(invest, arrival)
        solution["work", age] = partial(work, spline(x, invest(arrival, x).value))
    return solution
