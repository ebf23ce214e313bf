"""The plain method of moderation, for a `fluctuation.Problem`. Returns consumption functions.

Consumption is placed between the pessimist's and the optimist's rules, and the logit of its position is interpolated
in log(m - lowest) with cubic Hermite pieces. The optimist must exist.

Accuracy: 1e-12 on two_period, 6e-8 on buffer_stock, 2e-5 on life_cycle. Extending the logit linearly below the first
knot leaves a further 2e-6 on buffer_stock at m = 0.001, which more points do not remove.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import expit, logit

from .fluctuation import backwards


class Period(NamedTuple):
    rule: Callable  # m -> (c, MPC)
    lowest: float
    kappa: float
    h: float


def solve(problem, points=None, above=None):
    """`above` gives the gridpoints as distances above the lowest saving, in place of `points`."""
    rho = problem.rho
    if above is None:
        above = np.geomspace(1e-5, 1e4, points or (300 if None in problem.steps else 2000))

    def step_back(successor, step):
        natural = step.natural_limit(successor.lowest)
        lowest = max(natural, step.limit)
        kappa = 1 / (1 + (step.discount * step.R) ** (1 / rho) / step.R / successor.kappa)
        h = step.g * (step.y + successor.h) @ step.probs / step.R

        a = lowest + (np.append(0, above) if step.limit > natural else above)
        c_next, mpc_next = successor.rule(step.resources(a))
        terms = step.discount * step.R * (step.g * c_next) ** -rho
        marginal = terms @ step.probs
        c = marginal ** (-1 / rho)
        dc_da = c / marginal * ((terms * step.R * mpc_next / (step.g * c_next)) @ step.probs)
        free = _moderate(a + c, c, dc_da / (1 + dc_da), natural, kappa, h)
        if step.limit <= natural:
            return Period(free, lowest, kappa, h)

        def rule(m):
            kink = a[0] + c[0]
            level, slope = free(np.maximum(m, kink))
            return np.where(m < kink, m - lowest, level), np.where(m < kink, 1, slope)

        return Period(rule, lowest, kappa, h)

    last = Period(lambda m: (m, np.ones_like(m)), 0, 1, 0)
    periods = backwards(problem, last, step_back, lambda period, m: period.rule(m)[0])
    return {age: lambda m, rule=period.rule: rule(m)[0] for age, period in periods.items()}


def _moderate(m, c, mpc, natural, kappa, h):
    gap, excess = kappa * (h + natural), c - kappa * (m - natural)
    if np.any(gap - excess < 1e-12 * c):
        # With no risk ahead the rule reaches the optimist's, where the logit is infinite. It is piecewise linear.
        return lambda x: (np.interp(x, m, c) + kappa * np.maximum(x - m[-1], 0), np.interp(x, m, mpc))
    mu, omega = np.log(m - natural), excess / gap
    chi = CubicHermiteSpline(mu, logit(omega), (m - natural) * (mpc - kappa) / (gap * omega * (1 - omega)))

    def rule(x):
        at = np.log(x - natural)
        inside = np.clip(at, mu[0], mu[-1])
        slope = chi(inside, 1)
        position = expit(chi(inside) + slope * (at - inside))
        return kappa * (x - natural) + gap * position, kappa + gap * position * (1 - position) * slope / (x - natural)

    return rule
