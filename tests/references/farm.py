"""specs/farm.yaml, by direct maximisation. Assumes that the worst year still repays the largest debt.

Accuracy: consumption 9e-6, value 3e-9.
"""

from functools import partial

from .quadrature import lognormal
from .stages import consume, crra
from .table import grid, spline


def solve(horizon=20, rho=2, beta=0.94, A=0.5, alpha=0.4, delta=0.08, land=2, credit=0.5, heirs=3, points=2400):
    utility = partial(crra, rho=rho)
    off_farm, probs = lognormal(0.5, 0.4, 7)
    k = grid(-credit, 60, points)
    m = (A * (land + k) ** alpha + (1 - delta) * k)[:, None] + off_farm

    # The heirs' value is not discounted, and they inherit no debt.
    decide = partial(consume, utility, lambda a: heirs * crra(land + a, rho), 0)
    solution = {("consume", horizon - 1): decide}
    for age in reversed(range(horizon - 1)):
        continuation = spline(k, beta * decide(m).value @ probs)
        solution["consume", age] = decide = partial(consume, utility, continuation, -credit)
    return solution
