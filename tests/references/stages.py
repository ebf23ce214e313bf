"""The pieces that several models have in common, each solved by direct maximisation."""

import numpy as np

from .maximise import Optimum, maximise, maximise_globally

# Policies are asked for at few states, so they can afford a much finer scan than the backward pass.
FINE_SCAN = 3000


def crra(x, rho):
    return np.log(x) if rho == 1 else x ** (1 - rho) / (1 - rho)


def nothing(state):
    """The value of what is left after the last period."""
    return np.zeros_like(state)


def consume(utility, continuation, lowest, m):
    """The best c in u(c) + continuation(m - c), with c >= 0 and m - c >= lowest."""
    return maximise(lambda c: utility(c) + continuation(m - c), 0, m - lowest)


def consume_globally(utility, continuation, m, scan=FINE_SCAN):
    """As `consume` with lowest = 0, for a continuation that is not concave. Assumes c > m / 50."""

    def objective(log_c):
        c = np.exp(log_c)
        return utility(c) + continuation(m - c)

    log_c, value = maximise_globally(objective, np.log(m / 50), np.log(m), scan)
    return Optimum(np.exp(log_c), value)


def after_income(decide, R, income, beta):
    """The discounted value of saving a, given next period's decision at m = R a + y."""
    y, probs = income
    return lambda a: beta * decide(R * a[..., None] + y).value @ probs


def after_returns(value, R, stock, w, share):
    """The expected value of wealth w with a share of it in stocks."""
    returns, probs = stock
    return value((R + share[..., None] * (returns - R)) * w[..., None]) @ probs


def work_or_retire(working, retiring, taste):
    """The probability of working, and the value of the choice, under taste shocks of scale `taste`."""
    if taste == 0:
        return Optimum((working > retiring).astype(float), np.maximum(working, retiring))
    value = taste * np.logaddexp(working / taste, retiring / taste)
    return Optimum(np.exp((working - value) / taste), value)
