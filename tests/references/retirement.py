"""specs/retirement.yaml with log utility, by brute force.

("consume", age) takes m and `retired`. ("decide", age) is for a worker, and its control is the probability of working.

Accuracy: over 6 periods, consumption 1e-6 away from jumps (up to 1e-3 right next to one), value 1e-8.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .stages import FINE_SCAN, consume_globally, nothing, work_or_retire
from .table import grid, spline


def solve(horizon, beta=0.98, R=1, wage=20, effort=1, sigma=0, taste=0, points=6000):
    theta, probs = lognormal(1, sigma, 5)
    a, m = grid(0, 700, points, scale=20), grid(wage * theta.min(), 800, points, scale=20)

    def retiree(age, m):
        # With no income left, this is cake eating.
        ahead = np.arange(horizon - age)
        weights = beta**ahead
        c = m / weights.sum()
        return Optimum(c, weights.sum() * np.log(c) + weights @ ahead * np.log(beta * R))

    def consume(age, continuation, m, retired, scan=FINE_SCAN):
        return retiree(age, m) if retired else consume_globally(np.log, continuation, m, scan)

    def decide(age, m):
        return work_or_retire(solution["consume", age](m, 0).value - effort, retiree(age, m).value, taste)

    solution, continuation = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = partial(consume, age, continuation)
        solution["decide", age] = partial(decide, age)
        working = spline(m, consume(age, continuation, m, 0, scan=points // 20).value - effort)
        m_next = R * a[:, None] + wage * theta
        continuation = spline(
            a, beta * work_or_retire(working(m_next), retiree(age, m_next).value, taste).value @ probs
        )
    return solution
