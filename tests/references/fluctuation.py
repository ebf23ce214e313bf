"""The income-fluctuation problem with CRRA utility, and its three calibrations in specs/.

    v(m) = max u(c) + discount E[g^(1 - rho) v'(R (m - c) / g + y)],   m - c >= limit

`egm`, `moderation` and `value_iteration` solve it. Each returns a dict from age (None if infinite) to a function of m.
"""

from typing import NamedTuple

import numpy as np

from .quadrature import bernoulli, lognormal, product


class Step(NamedTuple):
    """What happens between one consumption decision and the next."""

    discount: float
    R: float
    g: np.ndarray
    y: np.ndarray
    probs: np.ndarray
    limit: float = -np.inf

    def resources(self, a):
        return self.R * a[..., None] / self.g + self.y

    def natural_limit(self, lowest_next):
        return np.max((lowest_next - self.y) * self.g / self.R)


class Problem(NamedTuple):
    rho: float
    steps: dict  # by the age of the earlier decision, or one step under None


def backwards(problem, last, step_back, consumption, tolerance=1e-8):
    """Apply `step_back(successor, step)` from the last period, until `consumption(period, m)` settles if infinite."""
    if None not in problem.steps:
        periods = {max(problem.steps) + 1: last}
        for age in sorted(problem.steps, reverse=True):
            periods[age] = step_back(periods[age + 1], problem.steps[age])
        return periods
    probe = np.geomspace(0.1, 100, 7)
    period, before = last, probe
    for _ in range(200):
        for _ in range(20):
            period = step_back(period, problem.steps[None])
        now = consumption(period, probe)
        if np.max(np.abs(now / before - 1)) < 20 * tolerance:
            return {None: period}
        before = now
    raise RuntimeError("no convergence")


def _risky_step(discount, R, G, sigma_psi, sigma_theta, p_zero, limit=-np.inf):
    psi, theta, employed, probs = product(
        lognormal(1, sigma_psi, 7), lognormal(1, sigma_theta, 7), bernoulli(1 - p_zero)
    )
    return Step(discount, R, G * psi, employed * theta / (1 - p_zero), probs, limit)


def two_period(rho=2, beta=0.96, R=1.02, sigma=1):
    return Problem(rho, {0: _risky_step(beta, R, 1, 0, sigma, 0)})


def buffer_stock(rho=2, beta=0.96, R=1.03, G=1.01, sigma_psi=0.1, sigma_theta=0.1, p_zero=0.005):
    return Problem(rho, {None: _risky_step(beta, R, G, sigma_psi, sigma_theta, p_zero)})


def life_cycle(rho=4, beth=0.99, R=1.03):
    steps = {}
    for age in range(25, 90):
        survival = 1 - 0.0005 * np.exp(0.085 * (age - 25))
        beta_hat = 1 + 0.03 * max(0, 1 - (age - 25) / 20)
        # Discounting belongs to this age, but growth and risk to the next.
        if age + 1 < 65:
            income = (1.035 - 0.001 * (age + 1 - 25), 0.1, 0.1, 0.005)
        else:
            income = (0.7 if age + 1 == 65 else 1, 0, 0, 0)
        steps[age] = _risky_step(beth * survival * beta_hat, R, *income, limit=0)
    return Problem(rho, steps)
