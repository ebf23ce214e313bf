"""Edges of the economics, and ordinary ways of writing a model."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.solver.models import SHORT_PORTFOLIO, TWELVE_PERIODS, TWO_PERIOD
from tests.support import KINKED, SMOOTH, assert_close, crra, solve, variant

M = np.geomspace(0.01, 1000, 60)


def test_log_utility_with_no_income():
    solution = solve(TWO_PERIOD, {"rho": 1, "y": 0, "R": 1.03})
    assert_close(solution.policy("c", age=0)(m=1), 0.510204, atol=5e-7)
    assert_close(solution.value("consume", age=0)(m=1), -1.329784, atol=5e-7)


@pytest.mark.parametrize("rho", [0.2, 0.5, 0.999, 1, 1 + 1e-6, 1.11, 10, 25])
@pytest.mark.parametrize("credit", [0, 100])
def test_every_curvature_under_risk(rho, credit):
    solution = solve(TWO_PERIOD, {"rho": rho, "credit": credit, "sigma": 0.3})
    theta = solution.nodes("theta")
    a = max(-credit, -theta[0] / 1.02) + M
    later = 1.02 * a[:, None] + theta
    c = (0.96 * 1.02 * np.mean(later**-rho, 1)) ** (-1 / rho)
    assert_close(solution.policy("c", age=0)(a + c), c, SMOOTH)
    # An error in the value counts as the share of consumption that would make up for it.
    error = solution.value("consume", age=0)(a + c) - crra(c, rho) - 0.96 * crra(later, rho).mean(1)
    assert_close(error / (c ** (1 - rho) + 0.96 * np.mean(later ** (1 - rho), 1)), 0, atol=SMOOTH)


@pytest.mark.parametrize("rho", [1, 3])
@pytest.mark.parametrize("utility", ["c^(1-rho)/(1-rho)", "c**(1-rho)/(1-rho)", "(1 / (1 - rho)) * c^(1 - rho)"])
def test_every_spelling_of_crra(utility, rho):
    spelt, plain = (
        solve(spec, {"rho": rho}) for spec in (variant("two_period", {"stages.consume.utility": utility}), "two_period")
    )
    assert_close(spelt.value("consume", age=0)(M), plain.value("consume", age=0)(M), 1e-10)


@pytest.mark.parametrize("method", ["auto", "egm", "rootfind"])
def test_the_kink_is_exactly_at_one(method):
    policy = solve(TWO_PERIOD, {"beta": 1, "R": 1, "sigma": 0, "credit": 0}, method=method).policy("c", age=0)
    m = np.array([0, *M, 1 - 1e-7, 1, 1 + 1e-7, 1e8])
    assert_close(policy(m), np.minimum(m, (m + 1) / 2), 1e-9)
    assert_close(policy.slope([1 - 1e-7, 1 + 1e-7]), [1, 0.5], 1e-6)


def test_zero_income_with_probability_zero_does_not_set_the_limit():
    changes = {"stages.income.shocks.theta": "discrete(values=[0, 0.5, 1.5], probs=[0, 0.5, 0.5])"}
    solution = solve(variant("two_period", changes))
    assert_close(solution.bounds("c", age=0).lowest, -0.5 / 1.02, 1e-12)
    assert_close(solution.nodes("theta"), [0.5, 1.5])
    solution = solve("buffer_stock", {"p_zero": 0})
    growth = 1.01 * solution.nodes("psi")[0] / 1.03
    assert_close(solution.bounds("c").lowest, -solution.nodes("theta")[0] * growth / (1 - growth), 1e-9)


def test_zero_income_however_rare_sets_the_limit():
    solution = solve("buffer_stock", {"p_zero": 1e-12})
    assert solution.bounds("c").lowest == 0
    assert 0.49999 < solution.policy("c")(0.5) < 0.5


def test_a_limit_looser_than_the_natural_one_changes_nothing():
    loose, natural = solve(TWO_PERIOD, {"credit": 0.2}), solve("two_period")
    assert loose.bounds("c", age=0).lowest == natural.bounds("c", age=0).lowest
    assert_close(loose.policy("c", age=0)(M - 0.13), natural.policy("c", age=0)(M - 0.13), 1e-9)
    forever = solve("liquidity_constrained", {"credit": 1e3})
    assert_close(forever.bounds("c").lowest, -forever.nodes("theta")[0] / 0.02, 1e-9)


def test_a_limit_equal_to_the_natural_one_changes_nothing():
    declared = solve(variant("buffer_stock", {"stages.consume.constraints": ["a >= 0"]}))
    assert_close(declared.policy("c")(M), solve("buffer_stock").policy("c")(M), SMOOTH)


@pytest.mark.parametrize(
    ("name", "age"),
    [("buffer_stock", None), ("liquidity_constrained", None), ("portfolio", 0), ("life_cycle", 25), ("bequest", 65)],
)
def test_far_above_the_grid_is_within_the_bounds(name, age):
    bounds, m = solve(name).bounds("c", age=age), np.array([1e5, 1e8, 1e12])
    c = solve(name).policy("c", age=age)(m)
    assert np.all((bounds.pessimist(m=m) < c) & (c <= bounds.optimist(m=m) * (1 + 1e-15)))


@pytest.mark.parametrize(("parameters", "share"), [({"premium": 0}, 0), ({"premium": -0.02}, 0), ({"sigma_r": 0}, 1)])
def test_a_share_at_its_corner_everywhere(parameters, share):
    solution = solve(SHORT_PORTFOLIO, parameters)
    assert_close(solution.policy("share", age=1)([0, *M, 1e8]), share, atol=1e-9)
    safe = solve(variant("liquidity_constrained", horizon=4), {"rho": 6, "sigma": 0.15, "R": 1.02 + 0.04 * share})
    assert_close(solution.policy("c", age=0)(M), safe.policy("c", age=0)(M), KINKED)


def test_equal_borrowing_and_saving_rates_give_the_plain_model():
    equal = solve("kinked_rate", {"R_borrow": 1.02})
    plain = solve("liquidity_constrained", {"beta": 0.94, "sigma": 0.2, "credit": 1})
    assert_close(equal.policy("c")(M - 1), plain.policy("c")(M - 1), KINKED)
    assert_close(equal.value("consume")(M - 1), plain.value("consume")(M - 1), KINKED)


@pytest.mark.parametrize(
    ("utility", "marginal"),
    [
        ("-c^(-1.11)", lambda c: 1.11 * c**-2.11),
        ("c^(1 - 1.11) / (1 - 1.11)", lambda c: c**-1.11),
        ("crra(c, 1.11) + 0.3 * crra(c, 3.7)", lambda c: c**-1.11 + 0.3 * c**-3.7),
        ("sqrt(c) + log(c)", lambda c: 0.5 / c**0.5 + 1 / c),
        ("log(c) - exp(-c)", lambda c: 1 / c + np.exp(-c)),
    ],
    ids=range(5),
)
def test_awkward_utility(utility, marginal):
    solution = solve(variant("two_period", {"stages.consume.utility": utility}))
    theta = solution.nodes("theta")
    a = M - theta[0] / 1.02
    ahead = 0.96 * 1.02 * marginal(1.02 * a[:, None] + theta).mean(1)
    c = np.array([brentq(lambda c, wanted: marginal(c) - wanted, 1e-6, 1e5, (wanted,), 1e-15) for wanted in ahead])
    assert_close(solution.policy("c", age=0)(a + c), c, SMOOTH)


def test_consumption_falls_to_subsistence_at_the_limit():
    solution = solve(variant(TWELVE_PERIODS, {"stages.consume.utility": "crra(c - 0.1, rho)"}))
    lowest = solution.bounds("c", age=10).lowest
    assert_close(lowest, 0.1 + (0.1 - solution.nodes("theta")[0]) / 1.02, 1e-12)
    assert_close(solution.policy("c", age=10)(lowest), 0.1, 1e-12)


def test_certain_death_in_mid_life_leaves_nothing_to_save_for():
    spec = variant(TWELVE_PERIODS, {"stages.consume.constraints": ["a >= 0"]})
    solution = solve(spec, {"beta": [0.96, 0] + [0.96] * 10})
    assert_close(solution.policy("c", age=1)(M), M, 1e-12)
    assert_close(solution.policy("c", age=0)(M), solve(TWO_PERIOD, {"credit": 0}).policy("c", age=0)(M), SMOOTH)


@pytest.mark.parametrize("parameters", [{"R": 1}, {"R": 0.98}, {"beta": 0.05}, {"sigma": 1e-9}, {"rho": 0.3}], ids=str)
def test_infinite_horizons_at_the_edge(parameters):
    solution = solve("liquidity_constrained", parameters)
    rho, beta, R = (solution.parameters[name] for name in ("rho", "beta", "R"))
    policy = solution.policy("c")
    later = policy(R * (M - policy(M))[:, None] + solution.nodes("theta"))
    assert_close(policy(M), np.minimum(M, (beta * R * np.mean(later**-rho, 1)) ** (-1 / rho)), 5 * KINKED)


@pytest.mark.parametrize(("gross", "rho"), [(1.02, 2), (1.01, 2), (1.04, 1)])
def test_an_agent_as_patient_as_the_market_consumes_the_interest(gross, rho):
    policy = solve("liquidity_constrained", {"beta": 1 / gross, "R": gross, "rho": rho, "sigma": 0}).policy("c")
    assert_close(policy(M), np.minimum(M, 1 + (M - 1) * (1 - 1 / gross)), 1e-10)


@pytest.mark.parametrize(
    ("constraint", "low", "high"),
    [("c <= 2", 0, 2), ("c <= 0.6 * m", 0, 0.6 * M), ("a <= 3", M - 3, np.inf), ("a >= 0.3 * m", 0, 0.7 * M)],
    ids=range(4),
)
def test_a_constraint_of_the_first_period_clips_its_policy(constraint, low, high):
    first_only = constraint + (" - " if ">" in constraint else " + ") + "1e6 * age"
    solution = solve(variant("two_period", {"stages.consume.constraints": [first_only]}))
    assert_close(solution.policy("c", age=0)(M), np.clip(solve("two_period").policy("c", age=0)(M), low, high), KINKED)


def test_curvature_that_varies_with_age():
    solution = solve("two_period", {"rho": [1, 4]})
    theta = solution.nodes("theta")
    a = M - theta[0] / 1.02
    c = 1 / (0.96 * 1.02 * np.mean((1.02 * a[:, None] + theta) ** -4, 1))
    assert_close(solution.policy("c", age=0)(a + c)[:45], c[:45], SMOOTH)


EDGES = np.array([-np.inf, *(NormalDist().inv_cdf(p) for p in (1 / 3, 2 / 3)), np.inf])
BIN_MEANS = -3 * np.diff(np.exp(-(EDGES**2) / 2)) / np.sqrt(2 * np.pi)
HERMITE = np.sqrt(3) * np.array([-1, 0, 1])


def lognormal_bins(mean, sigma):
    return 3 * mean * np.diff([NormalDist().cdf(edge - sigma) for edge in EDGES])


@pytest.mark.parametrize(
    ("distribution", "nodes", "weights"),
    [
        ("lognormal(mean=2, sigma=0.5, nodes=3)", lognormal_bins(2, 0.5), None),
        ("lognormal(mu=0.1, sigma=0.5, nodes=3)", lognormal_bins(np.exp(0.225), 0.5), None),
        ("lognormal(mean=2, sd=1, nodes=3)", lognormal_bins(2, np.log(1.25) ** 0.5), None),
        ("lognormal(mu=0, sigma=0.5, nodes=3, rule=hermite)", np.exp(0.5 * HERMITE), [1, 4, 1]),
        ("normal(mean=1, sd=0.2, nodes=3)", 1 + 0.2 * BIN_MEANS, None),
        ("normal(mean=1, sd=0.2, nodes=3, rule=hermite)", 1 + 0.2 * HERMITE, [1, 4, 1]),
        ("normal(mean=2, sd=0)", [2], None),
        ("uniform(low=1, high=2, nodes=2)", [1.25, 1.75], None),
        ("bernoulli(p=0.7)", [0, 1], [3, 7]),
        ("bernoulli(p=1)", [1], None),
        ("discrete(values=[1, 2, 4])", [1, 2, 4], None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_distributions(distribution, nodes, weights):
    solution = solve(variant("two_period", {"stages.income.shocks.theta": distribution}))
    assert_close(solution.nodes("theta"), nodes, 1e-12)
    assert_close(solution.value("income", age=1)(1.0), np.average(-1 / (1.02 + np.array(nodes)), weights=weights), 1e-9)
