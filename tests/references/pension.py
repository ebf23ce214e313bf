"""specs/pension.yaml, by solving the first-order condition for c inside that for d.

("save", age) takes m and n, and its control is the pair (c, d).

Accuracy: over 4 periods, with m from 0.2 to 20 and n up to 40, consumption 2e-4, d 7e-3 absolute, value 7e-7. The
deposit is less sharp because the two accounts are close substitutes for the rich.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .roots import crossing
from .stages import crra
from .surface import surface
from .table import grid


def solve(
    horizon=20,
    rho=2,
    beta=0.98,
    R_liquid=1.02,
    R_pension=1.04,
    bonus=0.1,
    sigma=0.2,
    years_retired=10,
    state_pension=0.5,
    points=160,
):
    y, probs = lognormal(1, sigma, 7)
    liquid, locked = grid(0, 60, 2 * points), grid(0, 200, points, scale=2)
    cash = grid(y[0], R_liquid * liquid[-1] + y[-1], 3 * points // 2, scale=1)

    # A continuation gives, at (a, b), the consumption whose marginal utility is each slope, and then the value.
    def retired(a, b):
        c = state_pension + (a + b) / years_retired
        return c, c, years_retired * crra(c, rho)

    def deposited(n, d):
        return n + d + bonus * np.log1p(d)

    def choose(ahead, m, n):
        def consumption(d, m, n):
            return crossing(lambda c, left, b: ahead(left - c, b)[0] - c, 0, m - d, m - d, deposited(n, d))

        def gain(d, m, n):
            c = consumption(d, m, n)
            return c - ahead(m - d - c, deposited(n, d))[1] * (1 + bonus / (1 + d)) ** (-1 / rho)

        d = crossing(gain, 0, m, m, n, tolerance=1e-8)
        c = consumption(d, m, n)
        _, pension, value = ahead(m - c - d, deposited(n, d))
        return c, d, pension, crra(c, rho) + value

    def save(ahead, m, n):
        c, d, _, value = choose(ahead, m, n)
        return Optimum((c, d), value)

    solution, ahead = {("save", horizon - 1): partial(save, retired)}, retired
    for age in reversed(range(horizon - 1)):
        c, _, pension, value = choose(ahead, cash[:, None], R_pension * locked)
        arrival = surface(cash, locked, c, pension, value)
        c, pension, value = arrival(R_liquid * liquid[:, None, None] + y, locked[:, None])
        slopes = beta * R_liquid * c**-rho @ probs, beta * R_pension * pension**-rho @ probs
        ahead = surface(liquid, locked, *(slope ** (-1 / rho) for slope in slopes), beta * value @ probs)
        solution["save", age] = partial(save, ahead)
    return solution
