"""tests/models/means_tested.yaml, by brute force on each side of the asset limit.

Saving just under the limit has no maximiser, only a supremum, and that is what is returned.

Accuracy: consumption 2e-6 away from jumps (up to 1e-3 right next to one), value 1e-7.
"""

from functools import partial

import numpy as np

from .maximise import best_of, maximise_globally
from .quadrature import lognormal
from .stages import FINE_SCAN, consume, crra, nothing
from .table import grid, spline


def solve(horizon=5, rho=2, beta=0.96, R=1.03, sigma=0.3, limit=1, benefit=0.25, points=3000):
    y, probs = lognormal(1, sigma, 3)
    under, over = np.linspace(0, limit, points), grid(limit, 25, points, scale=1)

    def decide(eligible, ineligible, m, scan=FINE_SCAN):
        below = maximise_globally(lambda c: crra(c, rho) + eligible(m - c), np.maximum(m - limit, 0), m, scan)
        room = np.maximum(m - limit, 1e-9)
        above = maximise_globally(lambda c: crra(c, rho) + ineligible(m - c), 0, room, scan)
        return best_of([below.control, above.control], [below.value, np.where(m > limit, above.value, -np.inf)])

    def continuation(value, a, transfer):
        return spline(a, beta * value(R * a[:, None] + y + transfer) @ probs)

    m = grid(y.min(), 30, 2 * points, scale=1)
    solution = {("consume", horizon - 1): partial(consume, partial(crra, rho=rho), nothing, 0)}
    value = partial(crra, rho=rho)
    for age in reversed(range(horizon - 1)):
        solution["consume", age] = partial(decide, continuation(value, under, benefit), continuation(value, over, 0))
        value = spline(m, solution["consume", age](m, scan=points // 20).value)
    return solution
