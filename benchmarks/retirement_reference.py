"""tests/peers/dcegm_retirement.yaml on a dense grid, sharing no code with either side.

The values stored beside that file are dcegm's own on 500 points, which are too rough to judge dcegm by.
"""

import numpy as np
from scipy.special import ndtri

from benchmarks.accuracy import Check
from benchmarks.sides import Parameters

# Doubling these points moves no check by 1% of its tolerance.
SAVINGS = 200 * np.linspace(0, 1, 40_000) ** 2
NODES = 5
AGES = (20, 25, 30, 35, 40, 43)
STATES = np.array([0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50])
# As for a worker's consumption in tests/expected/retirement.json.
RTOL = 2e-4


def _best_saving(m: np.ndarray, knots: np.ndarray, later: np.ndarray, rho: float) -> tuple[np.ndarray, np.ndarray]:
    """Consumption and value: the best of saving nothing, and of each rising stretch of the endogenous grid."""
    c, value = m.copy(), m ** (1 - rho) / (1 - rho) + later[0]
    for stretch in np.split(np.arange(len(knots)), np.flatnonzero(np.diff(knots) <= 0) + 1):
        if len(stretch) > 1:
            inside = np.flatnonzero((knots[stretch[0]] <= m) & (m <= knots[stretch[-1]]))
            saved = np.interp(m[inside], knots[stretch], SAVINGS[stretch])
            spent = m[inside] - saved
            worth = spent ** (1 - rho) / (1 - rho) + np.interp(saved, SAVINGS, later)
            better = worth > value[inside]
            c[inside[better]], value[inside[better]] = spent[better], worth[better]
    return c, value


def worker_checks(parameters: Parameters, ages: range) -> list[Check]:
    """Consumption of someone who goes on working."""
    beta, rho, taste, effort = (float(parameters[name]) for name in ("beta", "rho", "taste", "effort"))
    gross = 1 + float(parameters["r"])
    # Normal quantiles at the Gauss-Legendre nodes of the unit interval.
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    shocks, weights = ndtri((nodes + 1) / 2), weights / 2

    checks, knots, later = [], None, None
    for age in reversed(ages[:-1]):
        following = age + 1
        wages = np.exp(0.75 + 0.04 * following + parameters["b2"] * following**2 + parameters["s"] * shocks)
        m = (gross * SAVINGS + wages[:, None]).ravel()
        # A retiree eats a cake. The floor on resources is too low to matter to one who has just had a wage.
        spread = np.sum(((beta * gross) ** (1 / rho) / gross) ** np.arange(ages[-1] - age))
        c_retire, v_retire = m / spread, spread**rho * m ** (1 - rho) / (1 - rho)
        c_work, v_work = (m, v_retire) if knots is None else _best_saving(m, knots, later, rho)
        value = taste * np.logaddexp((v_work - effort) / taste, v_retire / taste)
        retires = np.exp((v_retire - value) / taste)
        marginal = retires * c_retire**-rho + (1 - retires) * c_work**-rho
        later = beta * weights @ value.reshape(NODES, -1)
        knots = SAVINGS + (beta * gross * weights @ marginal.reshape(NODES, -1)) ** (-1 / rho)
        if age in AGES:
            at, expected = {"m": STATES, "retired": 0, "work": 1}, _best_saving(STATES, knots, later, rho)[0]
            checks.append({"kind": "policy", "name": "c", "age": age, "at": at, "expected": expected, "rtol": RTOL})
    return checks
