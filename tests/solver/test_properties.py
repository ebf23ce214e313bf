"""What must hold at any parameters, tried at seeded random ones."""

import numpy as np
import pytest

from tests.solver.models import SHORT_LABOR, SHORT_PORTFOLIO, TWELVE_PERIODS
from tests.support import KINKED, SMOOTH, assert_close, derivative, solve, variant

DISTANCES = np.geomspace(2e-3, 500, 157)
# The model, the age to look at, its accuracy, and the ranges of its parameters.
FAMILIES = {
    "buffer_stock": (
        "buffer_stock",
        None,
        SMOOTH,
        {
            "rho": (0.6, 6),
            "beta": (0.85, 0.95),
            "R": (1.02, 1.05),
            "G": (1, 1.015),
            "sigma_psi": (0, 0.1),
            "sigma_theta": (0, 0.4),
            "p_zero": (1e-4, 0.1),
        },
    ),
    "constrained": (
        "liquidity_constrained",
        None,
        KINKED,
        {"rho": (0.6, 8), "beta": (0.85, 0.96), "R": (1.01, 1.04), "sigma": (0.05, 0.6), "credit": (0, 2)},
    ),
    "finite": (TWELVE_PERIODS, 0, SMOOTH, {"rho": (0.3, 10), "beta": (0.6, 1.1), "R": (0.9, 1.2), "sigma": (0.01, 1)}),
    "portfolio": (SHORT_PORTFOLIO, 0, KINKED, {"rho": (1.5, 10), "premium": (0.005, 0.08), "sigma_r": (0.1, 0.3)}),
}
cases = pytest.mark.parametrize(("family", "seed"), [(family, seed) for family in FAMILIES for seed in range(5)])


def drawn(family, seed):
    spec, age, accuracy, ranges = FAMILIES[family]
    generator = np.random.default_rng(seed)
    solution = solve(spec, {name: generator.uniform(*limits) for name, limits in ranges.items()})
    return solution, age, accuracy, solution.bounds("c", age=age).lowest + DISTANCES


@cases
def test_consumption_is_bounded_increasing_and_concave(family, seed):
    solution, age, accuracy, m = drawn(family, seed)
    bounds, c = solution.bounds("c", age=age), solution.policy("c", age=age)(m)
    assert np.all(c >= bounds.pessimist(m=m) * (1 - 1e-10))
    assert np.all(c <= np.minimum(bounds.optimist(m=m), bounds.mpc_max * DISTANCES) * (1 + 1e-10))
    assert np.all(np.diff(c) > 0)
    if family != "portfolio":  # a share that leaves its corner can raise the propensity to consume
        chord = c[:-2] + (c[2:] - c[:-2]) * (m[1:-1] - m[:-2]) / (m[2:] - m[:-2])
        assert np.all(c[1:-1] >= chord * (1 - accuracy))


@cases
def test_the_slope_is_the_policys_derivative(family, seed):
    solution, age, _, m = drawn(family, seed)
    policy = solution.policy("c", age=age)
    assert_close(policy.slope(m), derivative(policy, m, 1e-7), 1e-4)


@cases
def test_the_value_is_concave_and_its_derivative_is_marginal_utility(family, seed):
    solution, age, accuracy, m = drawn(family, seed)
    value, marginal = solution.value("consume", age=age), solution.marginal_value("consume", age=age)(m)
    assert_close(marginal, solution.policy("c", age=age)(m) ** -solution.parameters["rho"], 1e-9)
    assert_close(derivative(value, m, 1e-6), marginal, 100 * accuracy)
    assert np.all(np.diff(np.diff(value(m)) / np.diff(m)) < 0)


@cases
def test_the_euler_equation_holds_between_gridpoints(family, seed):
    solution, age, accuracy, m = drawn(family, seed)
    c, after = solution.policy("c", age=age)(m), solution.continuation("consume", age=age)
    free = c < DISTANCES * (1 - 1e-9)
    wanted = after.marginal_value(a=(m - c)[free]) ** (-1 / solution.parameters["rho"])
    assert_close(after.control(a=(m - c)[free]), wanted, 1e-9)
    # The implied cash must lead back to the implied consumption.
    assert_close(solution.policy("c", age=age)((m - c)[free] + wanted), wanted, accuracy)
    errors = solution.euler_errors("c", age=age)
    assert 0 < errors.mean <= errors.largest < 10 * accuracy


@pytest.mark.parametrize("seed", range(5))
def test_the_bellman_equation_holds_as_the_model_states_it(seed):
    solution, _, accuracy, m = drawn("constrained", seed)
    rho, beta, R = (solution.parameters[name] for name in ("rho", "beta", "R"))
    value, c = solution.value("consume"), solution.policy("c")(m)
    ahead = value(R * (m - c)[:, None] + solution.nodes("theta")).mean(1)
    assert_close(solution.value("income")(m - c), ahead, accuracy)
    assert_close(solution.continuation("consume").value(a=m - c), beta * ahead, accuracy)
    assert_close(value(m), c ** (1 - rho) / (1 - rho) + beta * ahead, accuracy)


def test_constrained_points_are_counted_apart():
    errors = solve("liquidity_constrained").euler_errors("c")
    assert errors.constrained.any()
    assert errors.states[errors.constrained].max() < errors.states[~errors.constrained].min()
    assert np.isfinite(errors.errors[~errors.constrained]).all()


def test_euler_errors_show_a_coarse_grid():
    coarse = solve("buffer_stock", method="egm", interpolation="linear", points=10)
    assert coarse.euler_errors("c").largest > 1e-3
    assert solve("buffer_stock").euler_errors("c").largest < 1e-4


@pytest.mark.parametrize(
    ("spec", "age", "stage"),
    [
        ("buffer_stock", None, "income"),
        ("growth", None, "produce"),
        ("growth", None, "consume"),
        ("kinked_rate", None, "consume"),
        ("bequest", 70, "mortality"),
        ("farm", 0, "consume"),
        ("subsistence", 3, "spend"),
        ("wealth_in_utility", 0, "spend"),
        pytest.param(SHORT_LABOR, 0, "work", id="work"),
        pytest.param(SHORT_LABOR, 0, "invest", id="invest"),
    ],
)
def test_marginal_value_is_the_values_derivative_at_every_kind_of_stage(spec, age, stage):
    solution, x = solve(spec), np.geomspace(0.11, 90, 41)
    assert_close(derivative(solution.value(stage, age=age), x), solution.marginal_value(stage, age=age)(x), 5e-3)


@pytest.mark.parametrize(("control", "more"), [("hours", {"wage": 2}), ("share", {})])
def test_the_slopes_of_other_controls(control, more):
    policy, x = solve(SHORT_LABOR).policy(control, age=0), np.geomspace(0.011, 90, 41)
    assert_close(policy.slope(x, **more), derivative(lambda x: policy(x, **more), x, 1e-7), 1e-4, 1e-6)


@pytest.mark.parametrize("scale", [1e-3, 5e4])
@pytest.mark.parametrize(("credit", "accuracy"), [(1e3, SMOOTH), (0, KINKED)])
def test_the_unit_of_money_does_not_matter(scale, credit, accuracy):
    spec = variant("liquidity_constrained", {"parameters.y": 1, "stages.income.transitions.m": "R * k + y * theta"})
    m = np.geomspace(0.01, 1000, 50)
    scaled, plain = solve(spec, {"y": scale, "credit": credit * scale}), solve(spec, {"credit": credit})
    assert_close(scaled.policy("c")(scale * m) / scale, plain.policy("c")(m), accuracy)
    assert_close(scaled.value("consume")(scale * m) * scale, plain.value("consume")(m), accuracy)
