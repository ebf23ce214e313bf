"""Models in levels, which the compiler divides by a state."""

import numpy as np
import pytest

from tests.solver.models import SHORT_LEVELS
from tests.support import SMOOTH, assert_close, derivative, load, solve, variant

M = np.geomspace(0.01, 1000, 40)
P = np.array([[1e-3], [1.0], [3.0], [5e4]])


@pytest.mark.parametrize("rho", [0.5, 2, 4])
def test_results_in_levels_are_the_ratios_scaled(rho):
    levels, ratios = (solve(name, {"rho": rho, "beta": 0.9}) for name in ("buffer_stock_levels", "buffer_stock"))
    at = {"m": M * P, "p": P}
    assert_close(levels.policy("c")(**at), P * ratios.policy("c")(M), SMOOTH)
    assert_close(levels.policy("c").slope(**at), P**0 * ratios.policy("c").slope(M), 1e-3)
    assert_close(levels.value("consume")(**at), P ** (1 - rho) * ratios.value("consume")(M), SMOOTH)
    assert_close(levels.value("income")(M * P, P), P ** (1 - rho) * ratios.value("income")(M), SMOOTH)
    assert_close(levels.marginal_value("consume")(**at), P**-rho * ratios.marginal_value("consume")(M), 1e-4)
    assert_close(levels.bounds("c").optimist(**at), P * ratios.bounds("c").optimist(m=M), 1e-9)
    consumed = levels.continuation("consume").control(a=M * P, p=P)
    assert_close(consumed, P * ratios.continuation("consume").control(a=M), SMOOTH)
    assert_close(levels.target("m"), ratios.target("m"), SMOOTH)


def expected_next(solution, age, a, p):
    """The discounted value of next period's consumption stage, summed in levels over the nodes."""
    psi, theta, employed = np.ix_(solution.nodes("psi"), solution.nodes("theta"), [0, 1])
    permanent = 1.01 * psi * p
    value = solution.value("consume", age=age)(m=1.03 * a + permanent * employed * theta / 0.995, p=permanent)
    return 0.96 * value.mean((0, 1)) @ [0.005, 0.995]


@pytest.mark.parametrize(
    ("spec", "age", "later"),
    [
        (SHORT_LEVELS, 0, 1),
        ("buffer_stock_levels", None, None),
        (variant(SHORT_LEVELS, {"stages.consume.utility": "log(c)"}), 1, 2),
        (variant(SHORT_LEVELS, {"stages.consume.utility": "c^(1 - rho) / (1 - rho)"}), 1, 2),
    ],
    ids=["finite", "infinite", "log", "power"],
)
def test_log_utility_meets_the_bellman_equation_in_levels(spec, age, later):
    solution = solve(spec, {"rho": 1})
    for m, p in [(0.5, 1.0), (6.0, 3.0), (40.0, 0.2)]:
        c = solution.policy("c", age=age)(m=m, p=p)
        expected = np.log(c) + expected_next(solution, later, m - c, p)
        assert_close(solution.value("consume", age=age)(m=m, p=p), expected, atol=2e-5)


@pytest.mark.parametrize(("spec", "age", "years"), [(SHORT_LEVELS, 3, 1), ("buffer_stock_levels", None, 25)], ids="fi")
def test_log_utility_adds_a_term_in_the_log_of_the_state(spec, age, years):
    solution = solve(spec, {"rho": 1})
    value = solution.value("consume", age=age)
    assert_close(value(m=M * P, p=P), value(m=M, p=1) + years * np.log(P), 1e-8)
    slope = derivative(lambda m: value(m=m, p=3), M)
    assert_close(solution.marginal_value("consume", age=age)(m=M, p=3), slope, 2e-3)


def test_log_utility_without_risk_has_its_closed_form():
    solution = solve("buffer_stock_levels", {"rho": 1, "sigma_psi": 0, "sigma_theta": 0, "p_zero": 0})
    c = 0.04 * (M + 3 * 1.01 / 0.02)
    assert_close(solution.value("consume")(m=M, p=3), np.log(c) / 0.04 + 0.96 / 0.04**2 * np.log(0.96 * 1.03), 1e-6)


def test_a_limit_in_proportion_to_the_state():
    changes = {"stages.consume.states": ["m", "p"], "stages.consume.constraints": ["a >= -0.3 * p"]}
    solution = solve(variant(SHORT_LEVELS, {**changes, "stages.consume.transitions.p": "p"}), {"p_zero": 0})
    assert_close(solution.policy("c", age=0)(m=[-1.5, 0, 1], p=5), [0, 1.5, 2.5], atol=1e-12)
    assert np.isnan(solution.policy("c", age=0)(m=-1.6, p=5))


def test_simulated_levels_follow_the_models_own_equations():
    solution = solve(SHORT_LEVELS)
    panel = load(SHORT_LEVELS).simulate(solution, agents=500, initial={"k": 4, "p": 2})
    assert_close(panel["permanent"], 2 * np.cumprod(1.01 * panel["psi"], 0), 1e-12)
    assert_close(panel["consume.p"], panel["permanent"], 1e-12)
    assert_close(panel["m"], 1.03 * panel["k"] + panel["y"], 1e-12)
    assert_close(panel["k"], np.vstack([np.full(500, 4), panel["a"][:-1]]), 1e-12)
    assert_close(panel["c"][2], solution.policy("c", age=2)(m=panel["m"][2], p=panel["permanent"][2]), 1e-10)


def test_an_override_that_breaks_homogeneity_is_refused():
    model = load(variant(SHORT_LEVELS, {"parameters.nu": 2}, terminal={"value": "crra(a + p, nu)"}))
    assert model.solve().policy("c", age=3)(m=3.0, p=1.0) == pytest.approx(2)
    with pytest.raises(model.ModelError, match="homogeneous"):
        model.solve({"nu": 3})
