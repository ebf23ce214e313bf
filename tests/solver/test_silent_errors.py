"""Models that could hang or give a wrong number quietly: each is solved, warned of, or refused with its cause."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

from dsopc.compiler import compile_model
from dsopc.runtime.numerics.segments import Segments
from dsopc.verify.checks import verify
from tests.solver.test_discrete_problems import DRAW
from tests.solver.test_expected import evaluate
from tests.support import ROOT, assert_close, load, solve, variant

SAVER = """
horizon: infinite
parameters: {rho: 2, beta: 0.96, R: 1.03}
stages:
  income: {states: [k], shocks: {y: "lognormal(mean=1, sigma=0.2)"}, transitions: {m: R * k + y}}
  consume: {states: [m], controls: [c], utility: "crra(c, rho)", transitions: {a: m - c}, constraints: [a >= 0]}
order: [income, consume]
discount: beta
"""


def with_chain(chain, income="z"):
    changes = {
        "stages.income.shocks": None,
        "stages.income.advances": ["z"],
        "stages.income.transitions.m": f"R * k + {income}",
    }
    return variant(SAVER, changes, discrete={"z": chain})


def warning_of(model):
    with pytest.warns(load(model).AccuracyWarning) as caught:
        solution = load(model).solve()
    (warning,) = caught
    return str(warning.message), solution


@pytest.mark.parametrize(
    ("utility", "value"), [("where(age < 62, 70000, 50000)^4 / 1e19", 2.401), ("2^where(age < 62, -1, 1)", 0.5)]
)
def test_whole_numbers_are_floats(utility, value):
    assert_close(solve(DRAW.format("bernoulli(1)", utility)).value("s", 0)(), value, 1e-12)


def test_roots_of_long_numbers_are_printed_as_decimals():
    model = variant("two_period", {"stages.consume.utility": "0.523 * c^0.385 / 0.385"})
    assert_close(solve(model).policy("c", 0)(2), solve("two_period", {"rho": 0.615}).policy("c", 0)(2), 1e-5)


@pytest.mark.parametrize(
    ("shock", "event", "says"),
    [("uniform(0, 1)", "y < 0.06", "0.06, but of 0 "), ("normal(0, 1)", "y > 2", "0.023, but of 0 ")],
)
def test_an_event_that_the_nodes_miss(shock, event, says):
    message, _ = warning_of(
        variant(SAVER, {"stages.income.shocks.y": shock, "stages.income.transitions.m": f"R * k + 1 - ({event}) / 2"})
    )
    assert says in message
    assert "`bernoulli`" in message


def test_an_event_whose_threshold_is_a_control():
    model = variant(
        "search_effort",
        {"stages.search.shocks": {"u": "uniform(0, 1)"}, "stages.search.let": {"hired": "u < effort"}},
        horizon=2,
    )
    assert "steps of 1/7" in warning_of(model)[0]


def test_an_event_that_the_nodes_get_right_is_quiet():
    model = variant(
        SAVER,
        {
            "stages.income.shocks.y": "uniform(0, 1, nodes=10)",
            "stages.income.transitions.m": "R * k + 1 - (y < 0.2) / 2",
        },
    )
    plain = variant(model, {"stages.income.shocks.y": "bernoulli(0.8)"})
    assert_close(solve(model).policy("c")(2), solve(plain).policy("c")(2), 1e-5)


def test_a_chain_that_misses_its_process():
    message, _ = warning_of(with_chain("tauchen(persistence=0.99, sd=0.5)", "exp(z)"))
    assert all(part in message for part in ("0.66", "0.99988", "`rouwenhorst`"))


def test_a_rounded_matrix_is_rescaled():
    message, solution = warning_of(
        with_chain("markov([0.5, 1, 2], [[0.3333, 0.3333, 0.3333], [0.1, 0.8, 0.1], [0, 0.5, 0.5]])")
    )
    exact = solve(with_chain("markov([0.5, 1, 2], [[1/3, 1/3, 1/3], [0.1, 0.8, 0.1], [0, 0.5, 0.5]])"))
    assert "row 1 of the matrix sums to 0.9999" in message
    assert_close(solution.policy("c")(m=2, z=1), exact.policy("c")(m=2, z=1), 1e-9)


def test_a_stalled_method_gives_way():
    seasons = with_chain("markov([0.4, 0.8, 2, 0.9], [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]])")
    assert_close(solve(seasons, {"rho": 3, "beta": 0.99, "R": 1.005}).policy("c")(m=1, z=2), 0.768955, 2e-6)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [*[(SAVER, {"beta": 1.05, "R": R}) for R in (1.01, 1, 0.99)], ("buffer_stock", {"rho": 10, "R": 0.98})],
    ids=["1.01", "1", "0.99", "permanent shocks"],
)
def test_consumption_that_tends_to_zero(model, parameters):
    with pytest.raises(load(model).ModelError, match="no solution: consumption tends to 0"):
        solve(model, parameters)


def test_high_aversion_with_a_low_return_is_the_limit_of_long_lives():
    parameters = {"rho": 7.34, "beta": 0.957, "R": 0.9927, "sigma_psi": 0.08}
    long = solve(variant("buffer_stock", horizon=2000), parameters, points=100)
    assert_close(solve("buffer_stock", parameters).policy("c")([1, 10]), long.policy("c", 0)([1, 10]), 1e-3)


@pytest.mark.parametrize("bound", ["c <= 1e30", "-1e30 <= c <= 1e30", "a <= 1e30"])
def test_a_huge_bound_changes_nothing(bound):
    model, m = variant(SAVER, {"stages.consume.constraints": ["a >= 0", bound]}), np.geomspace(0.1, 100, 40)
    assert_close(solve(model).policy("c")(m), solve(SAVER).policy("c")(m), 2e-4)


@pytest.mark.parametrize("options", [{}, {"points": 100}])
def test_consumption_keeps_to_its_slope_below_the_grid(options):
    solution = solve(
        "buffer_stock", {"rho": 8, "sigma_psi": 0.23, "beta": 0.9, "R": 1.0756, "p_zero": 0.079}, **options
    )
    m = np.geomspace(1e-6, 0.01, 9)
    assert_close(solution.policy("c")(m) / m, solution.bounds("c").mpc_max, 1e-5)


def test_a_control_that_is_within_rounding_of_its_pole():
    """Near the lowest state, leisure is below 1e-12."""
    solution = solve(variant("labor", horizon=4), {"rho": 6.9, "zeta": 1.58, "beta": 0.9}, accuracy=1e-5)
    assert solution.accuracy < 1e-5 and solution.method("hours", 0)[0] == "egm"
    # So rich an agent will never work, and holds the share of one with no income.
    excess = solution.nodes("stock") - 1.02
    share = brentq(lambda share: np.mean(excess * (1.02 + share * excess) ** -6.9), 0, 1)
    assert_close(solution.policy("share", 2)(w=100), share, 1e-5)


def test_rows_are_searched_exactly_however_far_their_knots_reach():
    knots, x = np.array([[-4e11, -2.3, -2.2, 5], [-4e11, -2.25, 1, 5]]), np.linspace(-2.4, -2.1, 20)[:, None]
    rows = np.arange(20) % 2
    expected = [5 * row + knots[row].searchsorted(at, "right") for row, at in zip(rows, x, strict=True)]
    assert np.array_equal(Segments(knots)(x, rows), expected)


@pytest.mark.parametrize(
    "name",
    [
        *("qe_mccall_wage_state", "dolo_rbc", "rust_bus", "dolo_capital", "qe_mccall_ar1", "qe_perm_income"),
        *("qe_jv_no_search", "ssj_labor", "resource_floor", "qe_aiyagari"),
    ],
)
def test_models_from_other_tools_are_solved_quietly_and_verified(name):
    path = ROOT / "tests" / "peers" / f"{name}.yaml"
    for check in json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))["checks"]:
        assert_close(
            evaluate(solve(path, check["params"]), check), check["expected"], check.get("rtol", 0), check.get("atol", 0)
        )
    assert not verify(compile_model(path)).failures
