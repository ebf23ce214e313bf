"""specs/career.yaml, by brute force over consumption and over the stock share.

("consume", age) and ("invest", age) take the state, `retired` and `wage`. ("decide", age) is for a worker: it takes m
and `wage`, and its control is the probability of working.

Accuracy: over 4 periods, consumption 2e-6 and share 3e-6 away from jumps (up to 1e-3 and 1e-2 right next to one), value
2e-6.
"""

from functools import partial

import numpy as np

from .maximise import maximise_globally
from .quadrature import lognormal
from .stages import FINE_SCAN, after_returns, consume_globally, crra, nothing, work_or_retire
from .table import grid, spline

WAGES, MATRIX = (0.8, 1.4), np.array([[0.8, 0.2], [0.3, 0.7]])
# A retiree's wage no longer matters, so both wages share one case.
RETIRED = None
CASES = (RETIRED, *WAGES)


def solve(horizon, rho=2, beta=0.96, R=1.02, premium=0.03, sigma_r=0.2, pension=0.3, effort=0.5, taste=0, points=3000):
    stock = lognormal(R + premium, sigma_r, 5)
    x = grid(0, 50, points, scale=1)

    def consume(continuations, m, retired, wage, scan=FINE_SCAN):
        return consume_globally(partial(crra, rho=rho), continuations[RETIRED if retired else wage], m, scan)

    def invest(arrivals, w, retired, wage, scan=FINE_SCAN):
        objective = partial(after_returns, arrivals[RETIRED if retired else wage], R, stock, w)
        return maximise_globally(objective, 0, np.ones_like(w), scan)

    def decide(continuations, m, wage, scan=FINE_SCAN):
        working, retiring = (consume(continuations, m, retired, wage, scan).value for retired in (0, 1))
        return work_or_retire(working - effort, retiring, taste)

    solution, continuations = {}, dict.fromkeys(CASES, nothing)
    for age in reversed(range(horizon)):
        if age < horizon - 1:
            scan = points // 16
            workers = MATRIX @ [solution["decide", age + 1](x + wage, wage, scan).value for wage in WAGES]
            retirees = solution["consume", age + 1](x + pension, 1, None, scan).value
            arrivals = {case: spline(x, beta * v) for case, v in zip(CASES, (retirees, *workers), strict=True)}
            solution["invest", age] = partial(invest, arrivals)
            continuations = {case: spline(x, invest(arrivals, x, case is RETIRED, case, 30).value) for case in CASES}
        solution["consume", age] = partial(consume, continuations)
        solution["decide", age] = partial(decide, continuations)
    return solution
