"""specs/life_cycle_portfolio.yaml at permanent income 1, by direct maximisation.

At permanent income p, states and consumption scale with p and the value with p^(1 - rho).

Accuracy: over 8 periods, consumption 2e-5, share 6e-6 absolute, value 1e-7.
"""

from functools import partial

import numpy as np

from .maximise import maximise
from .quadrature import hermite, lognormal, product
from .stages import after_income, consume, crra, nothing
from .table import grid, tabulate_crra

RHO, BETA, R, PREMIUM, SIGMA_R, STRENGTH, SHIFT = 5, 0.96, 1.02, 0.04, 0.18, 10, 2


def solve(entry_age, retirement_age, exit_age, last_age, correlation=0.3, points=2400):
    e_income, e_stock, probs = product(hermite(5), hermite(5))
    e_market = correlation * e_income + np.sqrt(1 - correlation**2) * e_stock
    stock = (R + PREMIUM) * np.exp(SIGMA_R * e_market - SIGMA_R**2 / 2)
    table = partial(tabulate_crra, x=grid(0, 1e3, points), rho=RHO, pole=False)

    def expected(arrival, growth, w, share):
        b = (R + share[..., None] * (stock - R)) * w[..., None]
        return (growth ** (1 - RHO) * arrival(b / growth)) @ probs

    def invest(payoff, w):
        return maximise(partial(payoff, w), 0, np.ones_like(w))

    def start_of_age(payoff, holds_stocks, w):
        return invest(payoff, w).value if holds_stocks else payoff(w, np.zeros_like(w))

    def mortality(survival, future, a):
        return (1 - survival) * STRENGTH * crra(a + SHIFT, RHO) + survival * BETA * future(a)

    solution, future = {}, nothing
    for age in range(last_age, 24, -1):
        survival = 1 - 0.1 * np.exp(0.085 * (age - last_age)) if age < last_age else 0
        continuation = table(partial(mortality, survival, future))
        solution["consume", age] = decide = partial(consume, partial(crra, rho=RHO), continuation, 0)

        if age < retirement_age:
            growth, sigma_theta = 1.015 * np.exp(0.1 * e_income - 0.1**2 / 2), 0.2
        else:
            growth, sigma_theta = 0.7 if age == retirement_age else 1.0, 0
        payoff = partial(expected, table(after_income(decide, 1, lognormal(1, sigma_theta, 5), 1)), growth)
        holds_stocks = entry_age <= age < exit_age
        if holds_stocks:
            solution["invest", age] = partial(invest, payoff)
        future = partial(start_of_age, payoff, holds_stocks)
    return solution
