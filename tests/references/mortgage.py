"""tests/models/mortgage.yaml, by solving the first-order condition for c inside that for building.

("choose", age) takes debt and house, and its control is the pair (c, build). A state is feasible if debt is below
(ltv + (1 - ltv)^2 / (2 phi)) house, which is 0.745 house by default. The parameters must keep every state that follows
feasible however large the house is, so that there is no natural limit.

Completing the square makes the constraint a bound. With q = build / house + (1 - ltv) / phi, and `most` the largest
possible consumption, the unused credit is ltv h - d = most - c - phi house q^2 / 2.

Accuracy: with house from 0.5 to 15 and ltv house - debt from 0.2 to 20, consumption 4e-4, building 6e-3 absolute,
value 5e-6.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .roots import crossing
from .stages import crra
from .surface import surface
from .table import grid


def solve(horizon=5, rho=2, beta=0.94, R=1.03, alpha=0.8, delta=0.02, ltv=0.7, phi=1, sigma=0.2, bequest=4, points=160):
    y, probs = lognormal(1, sigma, 5)
    sale = (1 - ltv) / phi
    limit = ltv + phi * sale**2 / 2
    equity = (1 - delta) * limit - R * ltv
    assert sale < 1 and equity >= 0
    credit, houses = grid(0, 60, points), np.geomspace(0.2, 60, points // 2)
    means = grid(y[0], R * credit[-1] + equity * houses[-1] + y[-1], 3 * points // 2, scale=1)
    power = alpha * (1 - rho) - 1

    def marginal_utility(c, h):
        return alpha * c**power * h ** ((1 - alpha) * (1 - rho))

    def inverse(marginal, h):
        return (marginal / marginal_utility(1, h)) ** (1 / power)

    # A continuation gives, at (unused credit, h), the consumption whose marginal utility is the slope in credit, the
    # ratio of the slope in h to that, and the value.
    def estate(unused, h):
        wealth = unused + (1 - ltv) * h
        return inverse(bequest * wealth**-rho, h), 1 - ltv, bequest * crra(wealth, rho)

    def optimum(ahead, most, house):
        def outcome(q, most, house):
            left, h = np.maximum(most - phi * house * q**2 / 2, 0), house * (1 + q - sale)
            c = crossing(lambda c, left, h: ahead(left - c, h)[0] - c, 0, left, left, h)
            return c, h, *ahead(left - c, h)

        def gain(q, most, house):
            c, h, wanted, ratio, _ = outcome(q, most, house)
            return (1 - alpha) / alpha * c / h + ratio * (c / wanted) ** -power - phi * q

        q = crossing(gain, 0, np.sqrt(2 * most / (phi * house)), most, house, tolerance=1e-8)
        c, h, _, _, value = outcome(q, most, house)
        return c, q, crra(c**alpha * h ** (1 - alpha), rho) + value

    def choose(ahead, debt, house):
        c, q, value = optimum(ahead, limit * house - debt, house)
        return Optimum((c, (q - sale) * house), value)

    solution, ahead = {("choose", horizon - 1): partial(choose, estate)}, estate
    for age in reversed(range(horizon - 1)):
        arrival, h = surface(means, houses, *optimum(ahead, means[:, None], (1 - delta) * houses)), houses[:, None]
        c, q, value = arrival(R * credit[:, None, None] + equity * h + y, h)
        marginal = beta * marginal_utility(c, (1 - delta) * h * (1 + q - sale))
        in_credit, in_h = R * marginal @ probs, marginal * (equity + (1 - delta) * phi * q * (1 - sale + q / 2)) @ probs
        ahead = surface(credit, houses, inverse(in_credit, houses), in_h / in_credit, beta * value @ probs)
        solution["choose", age] = partial(choose, ahead)
    return solution
