"""specs/safety_net.yaml, by brute force.

Accuracy: over 5 periods, consumption 3e-6 away from jumps (up to 1e-3 right next to one), value 6e-7.
"""

from functools import partial

import numpy as np

from .quadrature import lognormal
from .stages import consume_globally, crra, nothing
from .table import grid, spline


def solve(horizon=10, rho=3, beta=0.96, R=1.02, y=1, floor=0.4, sigma=1.2, points=8000):
    bills, probs = lognormal(0.4, sigma, 5)
    a, m = grid(0, 30, points, scale=1), grid(floor, 35, points, scale=1)
    m_next = np.maximum(R * a[:, None] + y - bills, floor)

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = decide = partial(consume_globally, partial(crra, rho=rho), continuation)
        value = spline(m, decide(m, scan=points // 32).value)
        continuation = spline(a, beta * value(m_next) @ probs)
    return solution
