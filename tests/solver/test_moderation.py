"""The method of moderation: its published errors, its bounds and its join."""

from decimal import ROUND_HALF_UP, Context
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.solver.models import TWELVE_PERIODS
from tests.support import assert_close, crra, solve

GRID = np.linspace(0.001, 4, 5).tolist()
RHO, BETA, R = 2, 0.96, 1.02
DISTANCES = np.geomspace(1e-8, 1e8, 2000)
BOUNDED = [
    ("two_period", 0, {}),
    ("two_period", 0, {"grid": GRID}),
    (TWELVE_PERIODS, 0, {"points": 8}),
    ("buffer_stock", None, {}),
    ("buffer_stock", None, {"points": 12}),
    ("buffer_stock", None, {"interpolation": "linear", "points": 20}),
    ("risky_return", None, {}),
]
bounded = pytest.mark.parametrize(("spec", "age", "options"), BOUNDED, ids=range(len(BOUNDED)))


def exact_rule(savings):
    """Cash and consumption in the first of two periods, from the Euler equation."""
    theta = solve("two_period").nodes("theta")
    a = np.asarray(savings) - theta[0] / R
    c = (BETA * R * np.mean(np.add.outer(R * a, theta) ** -RHO, -1)) ** (-1 / RHO)
    return a + c, c


@pytest.mark.parametrize(
    ("method", "published"),
    [
        ("egm", ["8.6e-03", "1.8e-04", "2.5e-05", "7.3e-06", "1.1e-01"]),
        ("moderation", ["2.9e-03", "4.3e-06", "6.6e-07", "1.3e-07", "2.4e-03"]),
    ],
)
def test_published_error_table(method, published):
    policy = solve("two_period", method=method, grid=GRID, tighter_bound=False).policy("c", age=0)
    edges = [*GRID, brentq(lambda savings: exact_rule(savings)[0] - 30, 4, 30)]
    parts = [exact_rule(np.linspace(low, high, 2000)) for low, high in pairwise(edges)]
    errors = [np.abs(policy(m) - c).max() for m, c in parts]
    # The one cubic through EGM's first two knots errs by 8.545e-3, which is 8.6e-3 only by way of three digits.
    digits = Context(2, ROUND_HALF_UP)
    assert [f"{float(digits.create_decimal(f'{error:.2e}')):.1e}" for error in errors] == published


def test_only_the_tighter_bound_keeps_consumption_below_the_highest_propensity():
    def excess(**options):
        solution = solve("two_period", method="moderation", grid=GRID, **options)
        bounds, distances = solution.bounds("c", age=0), np.geomspace(1e-6, 5, 5000)
        return np.max(solution.policy("c", age=0)(bounds.lowest + distances) - bounds.mpc_max * distances)

    assert f"{excess(tighter_bound=False):.1e}" == "2.8e-04"
    assert excess() <= 1e-15


def test_bounds_of_two_periods():
    solution = solve("two_period")
    bounds, lowest = solution.bounds("c", age=0), -solution.nodes("theta")[0] / R
    patience = (BETA * R) ** (1 / RHO) / R
    low, high = 1 / (1 + patience), 1 / (1 + (1 / 7) ** (1 / RHO) * patience)
    cusp = lowest + low * (1 / R + lowest) / (high - low)
    assert_close([bounds.lowest, bounds.mpc_min, bounds.mpc_max, bounds.cusp], [lowest, low, high, cusp], 1e-12)
    assert_close(bounds.optimist(m=[0.0, 3.0]), low * (np.array([0, 3]) + 1 / R), 1e-12)
    assert_close(bounds.pessimist(m=[0.0, 3.0]), low * (np.array([0, 3]) - lowest), 1e-12)


@bounded
def test_consumption_is_within_its_bounds(spec, age, options):
    solution = solve(spec, **options)
    bounds = solution.bounds("c", age=age)
    m = bounds.lowest + DISTANCES
    c, rounding = solution.policy("c", age=age)(m), 1e-14 * (1 + np.abs(m))
    assert np.all(c > bounds.pessimist(m=m))
    assert np.all(c <= bounds.optimist(m=m) + rounding)
    assert np.all(c <= bounds.mpc_max * (m - bounds.lowest) + rounding)
    assert np.all(np.diff(c) > 0)


@bounded
def test_the_value_is_within_its_bounds(spec, age, options):
    solution = solve(spec, **options)
    bounds, rho = solution.bounds("c", age=age), solution.parameters["rho"]
    m = bounds.lowest + DISTANCES[300:]
    value = solution.value("consume", age=age)(m)
    assert np.all(value >= crra(bounds.pessimist(m=m), rho) / bounds.mpc_min * (1 + 1e-12))
    assert np.all(value <= crra(bounds.optimist(m=m), rho) / bounds.mpc_min * (1 - 1e-12))
    assert np.all(np.diff(value) > 0)


@bounded
def test_the_slope_runs_from_the_highest_propensity_to_the_lowest(spec, age, options):
    solution = solve(spec, **options)
    bounds = solution.bounds("c", age=age)
    slopes = solution.policy("c", age=age).slope(bounds.lowest + np.array([0, 1e-7, 1e9]))
    assert_close(slopes, [bounds.mpc_max, bounds.mpc_max, bounds.mpc_min], 1e-4)


@pytest.mark.parametrize(("spec", "age", "options"), BOUNDED[:5], ids=range(5))
def test_the_two_parts_join_smoothly(spec, age, options):
    solution = solve(spec, **options)
    bounds = solution.bounds("c", age=age)
    # The join need not be at the cusp itself, so look for a jump anywhere near.
    m = bounds.lowest + (bounds.cusp - bounds.lowest) * np.geomspace(0.1, 10, 40_000)
    policy = solution.policy("c", age=age)
    slope = policy.slope(m)
    assert np.abs(np.diff(slope)).max() < 3e-4
    assert_close(np.diff(policy(m)) / np.diff(m), (slope[1:] + slope[:-1]) / 2, atol=1e-5)
    chords = np.diff(solution.value("consume", age=age)(m)) / np.diff(m)
    assert np.abs(np.diff(np.log(chords))).max() < 2e-3


def test_discounting_at_the_mean_return_gives_no_upper_bound():
    solution = solve("risky_return")
    naive = solution.bounds("c").mpc_min * (10_000 + 1 / 0.08)
    assert round(solution.policy("c")(10_000) - naive, 2) == 0.44


def test_patience_conditions():
    solution, patience = solve("buffer_stock"), (0.96 * 1.03) ** 0.5
    expected = {
        "AIC": patience,
        "RIC": patience / 1.03,
        "WRIC": 0.005**0.5 * patience / 1.03,
        "GIC": patience / 1.01,
        "FHWC": 1.01 / 1.03,
        "FVAC": 0.96 * np.mean(1 / (1.01 * solution.nodes("psi"))),
    }
    assert {name: each.factor for name, each in solution.conditions.items()} == pytest.approx(expected, rel=1e-9)
    assert all(each.holds for each in solution.conditions.values())


def test_infinite_human_wealth_leaves_a_solution_with_no_optimist():
    solution = solve("buffer_stock", {"G": 1.04})
    assert not solution.conditions["FHWC"].holds
    assert solution.bounds("c").optimist(m=1.0) == np.inf
    assert solution.euler_errors("c").largest < 1e-4


def test_a_patient_agent_has_a_solution_with_no_target():
    solution = solve("buffer_stock", {"beta": 0.99, "R": 1.04, "G": 1})
    assert not solution.conditions["GIC"].holds
    assert solution.target("m") is None
    assert solution.euler_errors("c").largest < 1e-4


@pytest.mark.parametrize("name", ["buffer_stock", "liquidity_constrained", "portfolio", "bequest"])
def test_moderation_is_chosen_where_bounds_exist(name):
    solution = solve(name)
    assert solution.method("c", age=solution.ages and solution.ages[0])[0] == "moderation"


@pytest.mark.parametrize("name", ["growth", "labor"])
def test_egm_is_chosen_with_a_reason_where_they_do_not(name):
    solution = solve(name)
    method, reason = solution.method("c", age=solution.ages and 0)
    assert method == "egm"
    assert "bounds" in reason
