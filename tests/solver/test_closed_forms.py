"""Models whose solution can be written down."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.solver.models import CAKE, TWELVE_PERIODS
from tests.support import KINKED, SMOOTH, assert_close, crra, solve, variant

DISTANCES = np.geomspace(1e-4, 1e6, 60)
CURVATURES = [0.5, 1, 2, 10]
NO_RISK = {"sigma_psi": 0, "sigma_theta": 0, "p_zero": 0}


def geometric_sum(ratio, terms):
    return 1 / (1 - ratio) if terms is None else sum(ratio**t for t in range(terms))


def path_value(c, growth, beta, rho, periods):
    """The utility of consumption that starts at c and grows steadily. None is for ever."""
    if rho != 1:
        return crra(c, rho) * geometric_sum(beta * growth ** (1 - rho), periods)
    delay = beta / (1 - beta) ** 2 if periods is None else sum(t * beta**t for t in range(periods))
    return np.log(c) * geometric_sum(beta, periods) + delay * np.log(growth)


@pytest.mark.parametrize("method", ["auto", "egm"])
@pytest.mark.parametrize("rho", CURVATURES)
def test_perfect_foresight_finite(rho, method):
    solution, beta, R = solve(TWELVE_PERIODS, {"rho": rho, "sigma": 0}, method=method), 0.96, 1.02
    growth = (beta * R) ** (1 / rho)
    for age in (0, 7, 10, 11):
        mpc, wealth = 1 / geometric_sum(growth / R, 12 - age), geometric_sum(1 / R, 12 - age) - 1
        m, c = DISTANCES - wealth, mpc * DISTANCES
        assert_close(solution.bounds("c", age=age).lowest, -wealth, 1e-12, 1e-14)
        assert_close(solution.policy("c", age=age)(m), c, 1e-8)
        assert_close(solution.policy("c", age=age).slope(m), mpc, 1e-7)
        assert_close(solution.value("consume", age=age)(m), path_value(c, growth, beta, rho, 12 - age), 1e-7, 0)
        assert_close(solution.marginal_value("consume", age=age)(m), c**-rho, 1e-7)


@pytest.mark.parametrize("rho", CURVATURES)
def test_perfect_foresight_infinite(rho):
    solution, beta, R, G = solve("buffer_stock", {"rho": rho, **NO_RISK}), 0.96, 1.03, 1.01
    growth = (beta * R) ** (1 / rho)
    mpc, wealth = 1 - growth / R, G / (R - G)
    m, c = DISTANCES[10:] - wealth, mpc * DISTANCES[10:]
    bounds = solution.bounds("c")
    assert_close([bounds.lowest, bounds.mpc_min, bounds.mpc_max], [-wealth, mpc, mpc], 1e-9)
    assert_close(solution.policy("c")(m), c, 1e-7)
    assert_close(solution.value("consume")(m), path_value(c, growth / G if rho == 1 else growth, beta, rho, None), 1e-6)


def test_perfect_foresight_with_a_limit_is_piecewise_linear():
    beta, R = 0.96, 1.02
    # The nth kink is where the limit binds n periods later.
    m, c = [0.0, (beta * R) ** -0.5], [0.0, (beta * R) ** -0.5]
    while m[-1] < 200:
        c.append(c[-1] * (beta * R) ** -0.5)
        m.append((m[-1] - 1) / R + c[-1])
    states = np.geomspace(0.01, 200, 400)
    assert_close(solve("liquidity_constrained", {"sigma": 0}).policy("c")(states), np.interp(states, m, c), KINKED)


@pytest.mark.parametrize(("horizon", "alpha", "sigma"), [(10, 2, 0.2), (10, 0.3, 1), ("infinite", 2, 0.2)])
def test_exponential_utility(horizon, alpha, sigma):
    solution = solve("cara" if horizon == 10 else variant("cara", horizon=horizon), {"alpha": alpha, "sigma": sigma})
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    beta, R, mpc, intercept = 0.96, 1.03, 1.0, 0.0
    for _ in range(9 if horizon == 10 else 2000):
        risk = np.average(np.exp(-alpha * mpc * (1 + sigma * nodes)), weights=weights)
        mpc, intercept = mpc * R / (1 + mpc * R), (intercept - np.log(beta * R * risk) / alpha) / (1 + mpc * R)
    age, m = 0 if horizon == 10 else None, np.array([-50, -3, 0, 1, 2.5, 20, 300])
    c = mpc * m + intercept
    assert_close(solution.policy("c", age=age)(m), c, 1e-6, 1e-7)
    assert_close(solution.policy("c", age=age).slope(m), mpc, 1e-6)
    assert_close(solution.value("consume", age=age)(m), -np.exp(-alpha * c) / (alpha * mpc), SMOOTH)
    assert solution.bounds("c", age=age).lowest == -np.inf


@pytest.mark.parametrize(("horizon", "rho"), [(5, 6), (5, 1), (5, 3), ("infinite", 6)])
def test_merton_samuelson(horizon, rho):
    changes = {"stages.income.shocks": None, "stages.income.transitions.m": "b"}
    solution = solve(variant("portfolio", changes, horizon=horizon), {"rho": rho})
    age, periods = (0, 5) if horizon == 5 else (None, None)
    beta, R, excess = 0.96, 1.02, solution.nodes("stock") - 1.02

    def gain(share):
        return np.mean(excess * (R + share * excess) ** -rho)

    share = 1.0 if gain(1) > 0 else brentq(gain, 0, 1, xtol=1e-14)
    mpc = 1 / geometric_sum((beta * np.mean((R + share * excess) ** (1 - rho))) ** (1 / rho), periods)
    assert_close(solution.policy("share", age=age)(np.append(0, DISTANCES)), share, atol=1e-6)
    assert_close(solution.policy("c", age=age)(DISTANCES), mpc * DISTANCES, 1e-6)
    if rho != 1:
        assert_close(solution.value("consume", age=age)(DISTANCES), mpc**-rho * crra(DISTANCES, rho), SMOOTH)


@pytest.mark.parametrize(("alpha", "sigma"), [(0.36, 0.1), (0.7, 0)])
def test_log_growth(alpha, sigma):
    solution = solve("growth", {"rho": 1, "delta": 1, "alpha": alpha, "sigma": sigma})
    beta, m, A = 0.96, np.geomspace(1e-3, 1e3, 40), solution.nodes("A")
    saved = alpha * beta
    constant = (np.log(1 - saved) + beta * (np.log(A).mean() + alpha * np.log(saved)) / (1 - saved)) / (1 - beta)
    assert_close(solution.policy("c")(m), (1 - saved) * m, SMOOTH)
    assert_close(solution.value("consume")(m), constant + np.log(m) / (1 - saved), SMOOTH)
    assert_close(solution.target("m"), (A.mean() * saved**alpha) ** (1 / (1 - alpha)), SMOOTH)


def test_log_growth_on_a_finite_horizon():
    solution, m = solve(variant("growth", horizon=5), {"rho": 1, "delta": 1}), np.geomspace(1e-3, 1e3, 40)
    for age in range(5):
        assert_close(solution.policy("c", age=age)(m), m / geometric_sum(0.36 * 0.96, 5 - age), SMOOTH)


@pytest.mark.parametrize("rho", CURVATURES)
@pytest.mark.parametrize("periods", [6, None])
def test_cake_eating(periods, rho):
    solution = solve(CAKE if periods else variant(CAKE, horizon="infinite"), {"rho": rho})
    age, growth = 0 if periods else None, 0.9 ** (1 / rho)
    c = DISTANCES / geometric_sum(growth, periods)
    assert_close(solution.policy("c", age=age)(w=DISTANCES), c, 1e-7)
    assert_close(solution.value("eat", age=age)(w=DISTANCES), path_value(c, growth, 0.9, rho, periods), 1e-6)


def test_one_period_consumes_everything():
    solution = solve(variant(CAKE, horizon=1))
    assert_close(solution.policy("c", age=0)(DISTANCES), DISTANCES, 1e-12)
    assert_close(solution.value("eat", age=0)(DISTANCES), -1 / DISTANCES, 1e-12)


def test_a_terminal_value_is_not_discounted():
    solution = solve(variant(CAKE, horizon=1, terminal={"value": "9 * crra(w, rho)"}))
    assert_close(solution.policy("c", age=0)(DISTANCES), DISTANCES / 4, 1e-9)
    assert_close(solution.value("eat", age=0)(DISTANCES), -16 / DISTANCES, 1e-8)


def test_a_terminal_constraint_moves_every_limit():
    solution = solve(variant(CAKE, terminal={"constraints": ["w >= 2"]}))
    assert_close(solution.bounds("c", age=0).lowest, 2, 1e-12)
    assert_close(solution.policy("c", age=0)(2 + DISTANCES), DISTANCES / geometric_sum(0.9**0.5, 6), 1e-8)


def test_each_age_discounts_with_its_own_parameter():
    betas = [0.5, 0.9, 0.7, 1.2, 0.8, 0.1]
    solution = solve(CAKE, {"rho": 1, "beta": betas})
    for age in range(6):
        assert_close(solution.policy("c", age=age)(1.0), 1 / (1 + np.cumprod(betas[age:5]).sum()), 1e-9)


def test_quadratic_utility_is_certainty_equivalent():
    spec = variant("cara", {"stages.consume.utility": "-(10 - c)^2 / 2", "parameters.beta": "1 / R"}, horizon=4)
    m, annuity = np.array([-5.0, 0, 1, 3, 12]), geometric_sum(1 / 1.03, 4)
    assert_close(solve(spec).policy("c", age=0)(m), (m + annuity - 1) / annuity, 1e-6)
