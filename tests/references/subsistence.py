"""specs/subsistence.yaml, by maximising over saving. `solution["lowest", age]` is the natural limit on m.

Accuracy: 1e-6 in consumption above subsistence and in the value.
"""

from functools import partial

from .maximise import maximise
from .quadrature import lognormal
from .stages import after_income, crra, nothing
from .table import grid, tabulate_crra


def solve(horizon=20, rho=2.5, beta=0.96, R=1.03, need=0.3, tax=0.1, sigma=0.25, points=600):
    income = lognormal(1, sigma, 7)

    def spend(cost, continuation, least_saving, m):
        return maximise(lambda s: crra((m - s) / cost - need, rho) + continuation(s), least_saving, m - cost * need)

    solution, continuation, least_saving = {}, nothing, 0
    for age in reversed(range(horizon)):
        cost = (1 + tax) * 1.02**age
        solution["spend", age] = decide = partial(spend, cost, continuation, least_saving)
        solution["lowest", age] = lowest = least_saving + cost * need
        least_saving = (lowest - income[0].min()) / R
        saving = grid(least_saving, 1e3, points, scale=0.03)
        continuation = tabulate_crra(after_income(decide, R, income, beta), saving, rho, pole=True)
    return solution
