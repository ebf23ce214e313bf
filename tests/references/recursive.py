"""The models of tests/models/risk, by direct maximisation of their recursions, or in closed form.

An Epstein-Zin value is held as a `level`, the log of the steady consumption that is worth as much. The value is then
`count * crra(exp(level), rho)`, where `count` is the discounted number of utility terms ahead, weights included.
Levels are of order 1 at any aversion, and smooth through rho = 1.

A stage with no control gives its value alone.

Accuracy: with wealth up to 30 (12 in `quitting`), consumption 6e-6 and values 2e-7. `two_states` and the closed forms
of merton.yaml have no grid, and are within about 1e-7.
"""

from functools import cache, partial

import numpy as np

from .maximise import Optimum, maximise
from .quadrature import lognormal, product
from .stages import FINE_SCAN, consume, consume_globally, crra, nothing, work_or_retire
from .table import grid, spline, tabulate

Z, MATRIX = np.array([0.7, 1.3]), np.array([[0.8, 0.2], [0.1, 0.9]])


def tilted_mean(x, probs, power):
    """log E[exp(power x)] / power along the last axis. Of logs, it is the log of a power mean."""
    if power == 0:
        return x @ probs
    extreme = x.max(axis=-1) if power > 0 else x.min(axis=-1)
    return extreme + np.log1p(np.expm1(power * (x - extreme[..., None])) @ probs) / power


def best_level(ahead, count, rho, m):
    """The best c and its level. `ahead(a)` is the level of the future, which makes up all of `count` but 1."""

    def objective(c):
        later = ahead(m - c)
        gap = np.log(c) - later
        return later + (gap / count if rho == 1 else np.log1p(np.expm1((1 - rho) * gap) / count) / (1 - rho))

    return maximise(objective, 0, m)


def tabulate_level(function, x):
    """Stored as steady consumption, which is nearly linear in wealth."""
    curve = spline(x, np.exp(function(x)))
    return lambda state: np.log(curve(state))


def worth(level, count, rho):
    return count * crra(np.exp(level), rho)


def decision(ahead, count, rho, m):
    c, level = best_level(ahead, count, rho, np.asarray(m, float))
    return Optimum(c, worth(level, count, rho))


def alive(age):
    return 0.99 - 0.01 * age


def next_period(tables, R, sigma, j, k):
    """Each table at every draw of income from Z[j], along a last axis, and the probabilities."""
    xi, probs = lognormal(1, sigma, 5)
    outcomes = [table(R * np.asarray(k)[..., None] + z * xi) for table, z in zip(tables, Z, strict=True)]
    return np.concatenate(outcomes, axis=-1), np.kron(MATRIX[j], probs)


@cache
def saver(gamma=8, rho=2, horizon=6, beta=0.96, R=1.03, sigma=0.2, bequest=2, shift=0.5, points=12000):
    """("consume", age) takes m and an index into Z. ("income", age) takes k and the index before the draw."""
    a, m = grid(0, 300, points), grid(Z[0] * lognormal(1, sigma, 5)[0][0], 320, points)

    def arrival(tables, j, k):
        return tilted_mean(*next_period(tables, R, sigma, j, k), 1 - gamma)

    def decide(aheads, count, m, j):
        return decision(aheads[j], count, rho, m)

    def income(tables, count, k, j):
        return worth(arrival(tables, j, k), count, rho)

    solution, aheads, count = {}, [lambda a: np.log(a + shift)] * len(Z), 1 + bequest
    for age in reversed(range(horizon)):
        solution["consume", age] = partial(decide, aheads, count)
        tables = [tabulate_level(lambda m, f=f, n=count: best_level(f, n, rho, m).value, m) for f in aheads]
        solution["income", age] = partial(income, tables, alive(age) * count)
        aheads = [tabulate_level(partial(arrival, tables, j), a) for j in range(len(Z))]
        count = 1 + beta * alive(age) * count
    return solution


@cache
def robust(theta=2, rho=2, horizon=6, beta=0.96, R=1.03, sigma=0.2, bequest=2, shift=0.5, points=12000):
    """As `saver`. The stage "income" ends a period, so its value includes the discount, and the last age has none."""
    a, m = grid(0, 300, points), grid(Z[0] * lognormal(1, sigma, 5)[0][0], 320, points)

    def decide(aheads, m, j):
        return consume(partial(crra, rho=rho), aheads[j], 0, np.asarray(m, float))

    def income(tables, age, k, j):
        values, probs = next_period(tables, R, sigma, j, k)
        return beta * tilted_mean(alive(age) * values, probs, -theta)

    solution = {("consume", horizon - 1): partial(decide, [lambda a: bequest * crra(a + shift, rho)] * len(Z))}
    for age in reversed(range(horizon - 1)):
        tables = [spline(m, solution["consume", age + 1](m, j).value) for j in range(len(Z))]
        solution["income", age] = partial(income, tables, age)
        aheads = [tabulate(partial(income, tables, age, j=j), a) for j in range(len(Z))]
        solution["consume", age] = partial(decide, aheads)
    return solution


@cache
def forever(gamma=6, rho=2, beta=0.92, R=1.02, G=1.01, sigma_psi=0.08, sigma_xi=0.2, points=10000):
    """Keyed by stage alone. "consume" takes m and p, and "income" takes k and p."""
    psi, xi, probs = product(lognormal(1, sigma_psi, 3), lognormal(1, sigma_xi, 3))
    count, growth = 1 / (1 - beta), G * psi

    def arrival(table, k):
        return tilted_mean(np.log(growth) + table(R * k[..., None] / growth + xi), probs, 1 - gamma)

    # A coarse grid does most of the iterations.
    table = np.log
    for size, tolerance in (points // 25, 1e-10), (points, 1e-8):
        a, m = grid(0, 1000, size), grid(xi.min(), 1200, size)
        for _ in range(2000):
            ahead, before = tabulate_level(partial(arrival, table), a), table(m)
            table = tabulate_level(lambda m, ahead=ahead: best_level(ahead, count, rho, m).value, m)
            if np.abs(table(m) - before).max() < tolerance:
                break
        else:
            raise RuntimeError("the value did not converge")

    def decide(m, p=1):
        c, level = best_level(ahead, count, rho, np.asarray(m) / p)
        return Optimum(c * p, worth(level + np.log(p), count, rho))

    def income(k, p=1):
        return worth(arrival(table, np.asarray(k) / p) + np.log(p), count, rho)

    return {"consume": decide, "income": income}


@cache
def quitting(gamma=6, rho=2, horizon=4, beta=0.96, R=1.03, sigma=0.3, benefit=0.4, effort=0.5, taste=0.2, points=24000):
    """For rho > 1. ("consume", age) takes m, and ("decide", age) takes k and gives the value before the wage is seen.

    ("work", age) takes k and the wage, and gives an `Optimum`: the probability of working, and the value.
    """
    wages, probs = lognormal(1, sigma, 5)
    a, m = grid(0, 60, points), grid(benefit, 65, points)

    def decide(ahead, m, scan=FINE_SCAN):
        return consume_globally(partial(crra, rho=rho), ahead, np.asarray(m, float), scan)

    def work(table, k, wage):
        home, offset = R * np.asarray(k) + benefit, taste * np.log(2)
        return work_or_retire(table(home + wage) - effort - offset, table(home) - offset, taste)

    def arrival(table, k):
        values = work(table, np.asarray(k)[..., None], wages).value
        return -np.exp(tilted_mean(np.log(-values), probs, (1 - gamma) / (1 - rho)))

    solution, ahead = {}, nothing
    for age in reversed(range(horizon)):
        solution["consume", age] = partial(decide, ahead)
        table = spline(m, decide(ahead, m, scan=100).value)
        solution["work", age], solution["decide", age] = partial(work, table), partial(arrival, table)
        ahead = spline(a, beta * arrival(table, a))
    return solution


@cache
def two_states(gamma=8, rho=2, beta=0.96, R=1.03, persistence=0.9, sigma_psi=0.15, sigma_xi=0.2):
    """("consume", age) takes m and p, and ("income", age) takes k and p.

    The three periods are maximised one inside another, with no grid. So the time goes to each state asked for.
    """
    psi, xi, probs = product(lognormal(1, sigma_psi, 3), lognormal(1, sigma_xi, 3))
    counts = 1 + beta + beta**2, 1 + beta, 1

    def best(age, m, p):
        if age == 2:
            return Optimum(m, np.log(m))
        return best_level(partial(arrival, age + 1, p=p), counts[age], rho, m)

    def arrival(age, k, p):
        persistent = p[..., None] ** persistence * psi
        return tilted_mean(best(age, R * k[..., None] + persistent * xi, persistent).value, probs, 1 - gamma)

    def decide(age, m, p):
        c, level = best(age, *np.broadcast_arrays(np.asarray(m, float), p))
        return Optimum(c, worth(level, counts[age], rho))

    def income(age, k, p):
        return worth(arrival(age, *np.broadcast_arrays(np.asarray(k, float), p)), counts[age], rho)

    stages = {"consume": decide, "income": income}
    return {(name, age): partial(stage, age) for name, stage in stages.items() for age in range(3)}


def merton_share(gamma=5, R=1.02, premium=0.04, sigma=0.16):
    """The share of stocks, at every age and curvature, and the certainty equivalent of the return that it earns."""
    stock, probs = lognormal(R + premium, sigma, 5)
    share, level = maximise(lambda share: tilted_mean(np.log(R + share * (stock - R)), probs, 1 - gamma), 0, 1)
    return float(share), float(np.exp(level))


def merton_mpc(periods=np.inf, gamma=5, rho=2, beta=0.94, **market):
    """c / m with `periods` left, this one included. `market` goes to `merton_share`."""
    certain = merton_share(gamma, **market)[1]
    patience = (beta * certain) ** (1 / rho) / certain
    return (1 - patience) / (1 - patience**periods)


def merton_value(m, periods=np.inf, gamma=5, rho=2, beta=0.94, **market):
    """The value of "consume". That of "invest" is this at w times the certain return."""
    mpc = merton_mpc(periods, gamma, rho, beta, **market)
    if rho != 1:
        return mpc**-rho * crra(m, rho)
    # Log consumption is worth as much as if it grew by log(beta * certain) each period.
    waits = beta / (1 - beta) ** 2 if periods == np.inf else sum(t * beta**t for t in range(periods))
    return np.log(mpc * m) / mpc + waits * np.log(beta * merton_share(gamma, **market)[1])
