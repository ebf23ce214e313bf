"""specs/persistent_income.yaml, by solving the Euler equation on a grid of assets over p, and log p.

("consume", age) takes m and p.

Accuracy: over 4 periods, with m from 0.1 to 50 and p from 0.2 to 10, consumption 3e-5, value 1e-6.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .roots import crossing
from .stages import crra
from .surface import surface
from .table import grid


def solve(horizon=30, rho=2, beta=0.96, R=1.03, persistence=0.95, sigma_psi=0.1, sigma_theta=0.1, points=240):
    (psi, psi_probs), (theta, theta_probs) = lognormal(1, sigma_psi, 7), lognormal(1, sigma_theta, 7)
    x, log_p = grid(0, 400, points, scale=0.1), np.linspace(np.log(0.05), np.log(40), points // 4)
    a, p = np.outer(x, np.exp(log_p)), np.exp(log_p)

    def tabulate(marginal, value):
        """Gives the consumption with that marginal utility, and the value, at any (a, p)."""
        table = surface(x, log_p, marginal ** (-1 / rho) / p, value)

        def at(a, p):
            # Flat in p beyond the grid, where only the ratios are nearly right.
            ratio, value = table(a / p, np.clip(np.log(p), log_p[0], log_p[-1]))
            return ratio * p, value

        return at

    def expect(outcomes, probs):
        c, value = np.swapaxes(outcomes, 0, 1)
        return np.tensordot(probs, c**-rho, 1), np.tensordot(probs, value, 1)

    def consume(ahead, m, p):
        c = crossing(lambda c, m, p: ahead(m - c, p)[0] - c, 0, m, m, p)
        return Optimum(c, crra(c, rho) + ahead(m - c, p)[1])

    def last(m, p):
        c = m + np.zeros_like(p)
        return Optimum(c, crra(c, rho))

    solution = {("consume", horizon - 1): last}
    for age in reversed(range(horizon - 1)):
        # One shock at a time, so that there are 7 + 7 terms and not 49.
        after_psi = tabulate(*expect([solution["consume", age + 1](R * a + p * t, p) for t in theta], theta_probs))
        marginal, value = expect([after_psi(a, p**persistence * each) for each in psi], psi_probs)
        solution["consume", age] = partial(consume, tabulate(beta * R * marginal, beta * value))
    return solution
