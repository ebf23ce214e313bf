"""Plain endogenous gridpoints on a dense grid, for a `fluctuation.Problem`. Returns consumption functions.

Accuracy: 1e-12 on two_period, 3e-8 on buffer_stock, 2e-6 on life_cycle.
"""

import numpy as np

from .fluctuation import backwards
from .table import grid, spline


def solve(problem, points=None):
    rho = problem.rho
    points = points or (400 if None in problem.steps else 4000)
    above = grid(0, 1e5, points, scale=0.01)

    def step_back(successor, step):
        c_next, lowest_next = successor
        natural = step.natural_limit(lowest_next)
        lowest = max(natural, step.limit)
        a = lowest + (above if step.limit > natural else above[1:])
        marginal = step.discount * step.R * (step.g * c_next(step.resources(a))) ** -rho @ step.probs
        c = marginal ** (-1 / rho)
        if step.limit <= natural:
            return spline(np.append(lowest, a + c), np.append(0, c)), lowest
        unconstrained, kink = spline(a + c, c), a[0] + c[0]
        return lambda m: np.where(m < kink, m - lowest, unconstrained(m)), lowest

    periods = backwards(problem, (lambda m: m, 0), step_back, lambda period, m: period[0](m))
    return {age: c for age, (c, _) in periods.items()}
