"""The general method: on models that the derived ones solve too, on those that they cannot, and in all that follows."""

import numpy as np
import pytest

from dsopc.compiler import compile_model
from dsopc.verify.checks import verify
from tests.references import participation, search_effort
from tests.solver.test_expected import assert_holds
from tests.support import assert_close, load, solve, source, variant

TWO_PERIODS = """
horizon: 2
discount: 0.9
terminal: {constraints: [c <= m]}
stages:
  life: {states: [m], controls: [c], utility: sqrt(c), transitions: {m: m - c}, constraints: [0 <= c <= m]}
"""
M = np.array([0.05, 0.4, 1.3, 2.9, 7.7])


def two_periods(**changes):
    return variant(TWO_PERIODS, {f"stages.life.{key}": value for key, value in changes.items()})


def grid_maximum(objective, m):
    return objective(m[:, None], m[:, None] * np.linspace(0, 1, 400_001)).max(1)


@pytest.mark.parametrize("name", ["kinked_rate", "labor", "retirement", "markov_income", "growth", "bequest"])
def test_it_gives_the_trusted_values_of_other_methods_models(name):
    assert_holds(name, tighten=0.1, method="vfi")


def test_a_state_with_no_limit():
    m = np.linspace(-5, 20, 60)
    assert_close(solve("cara", method="vfi").policy("c", 0)(m), solve("cara").policy("c", 0)(m), 0, 5e-5)


def test_it_says_why_it_was_used():
    assert solve("growth", method="vfi").method(next(iter(solve("growth").controls))) == ("vfi", "it was asked for")
    assert "need not be concave" in solve("participation").method("c")[1]
    assert "distribution that depends" in solve("search_effort").method("effort", 0)[1]
    with pytest.raises(load("search_effort").ModelError, match="'egm' does not apply: stage 'search'"):
        solve("search_effort", method="egm")


@pytest.mark.parametrize("taste", [0.1, 0.02])
def test_participation(taste):
    b, reference = np.linspace(0.1, 8, 40), participation.solve(taste=taste, points=1200)
    for index, z in enumerate(participation.Z):
        assert_close(
            solve("participation", {"taste": taste}).value("decide")(b=b, z=z), reference(b, index).value, 0, 3e-4
        )
        assert_close(
            solve("participation", {"taste": taste}).probabilities("work")(b=b, z=z)[:, 1],
            reference(b, index).control,
            0,
            2e-3,
        )


def test_a_probability_that_is_chosen():
    x, solution, reference = np.geomspace(0.1, 80, 60), solve("search_effort", {"cost": 2}), search_effort.solve(cost=2)
    for job in (0, 1):
        assert_close(solution.policy("c", 3)(m=x, job=job), reference["consume", 3](x, job).control, 3e-4)
        assert_close(solution.policy("effort", 3)(a=x, job=job), reference["search", 3](x, job).control, 0, 3e-4)
    panel = load("search_effort").simulate(solution, 20_000)
    assert_close(panel["hired"][0].mean(), panel["effort"][0].mean(), 0, 1e-3)


@pytest.mark.parametrize(
    ("changes", "utility", "carried"),
    [
        ({"utility": "c^2"}, lambda c: c**2, lambda a: a),
        ({"utility": "c"}, lambda c: c, lambda a: a),
        ({"utility": "1 / (1 + exp(6 - 4 * c)) + c / 50"}, lambda c: 1 / (1 + np.exp(6 - 4 * c)) + c / 50, lambda a: a),
        (
            {"transitions.m": "where(m - c + exp(m - c) > 3, 1.5, 1) * (m - c)"},
            np.sqrt,
            lambda a: np.where(a + np.exp(a) > 3, 1.5, 1) * a,
        ),
        ({"transitions.m": "max(0.5, 1.02 * (m - c))"}, np.sqrt, lambda a: np.maximum(0.5, 1.02 * a)),
    ],
    ids=["convex", "linear", "s-shaped", "no closed breakpoint", "floor"],
)
def test_two_periods_against_a_grid(changes, utility, carried):
    solution = solve(two_periods(**changes))
    expected = grid_maximum(lambda m, c: utility(c) + 0.9 * utility(carried(m - c)), M)
    assert_close(solution.value("life", 0)(M), expected, 2e-5, 3e-5)
    assert_close(solution.policy("c", 1)([*M, 11.5]), [*M, 11.5], 1e-9)


def test_a_discrete_state_set_from_a_continuous_one():
    model = variant(
        two_periods(**{"transitions.rich": "m - c >= 1", "utility": "sqrt(c) + 0.3 * rich"}),
        discrete={"rich": "values(0, 1)"},
    )
    expected = grid_maximum(lambda m, c: np.sqrt(c) + 0.9 * (np.sqrt(m - c) + 0.3 * (m - c >= 1)), M)
    assert_close(solve(model).value("life", 0)(m=M, rich=0), expected, 2e-5)
    panel = load(model).simulate(solve(model), 5, initial={"m": M})
    assert panel["rich"][1].tolist() == [0, 0, 1, 1, 1]


def test_a_domain_holds_at_its_very_edge():
    """There rounding can make consumption negative, and its utility at a curvature of 2 huge."""
    model, k = source("growth").parents[1] / "tests" / "models" / "markov_growth.yaml", np.geomspace(0.05, 20, 200)
    assert_close(solve(model, method="vfi").policy("k_next")(k=k, z=1), solve(model).policy("k_next")(k=k, z=1), 3e-4)


def test_an_agent_whose_wealth_drifts_up():
    m, parameters = np.geomspace(0.1, 1000, 50), {"beta": 0.99, "R": 1.04, "G": 1}
    assert_close(
        solve("buffer_stock", parameters, method="vfi").policy("c")(m),
        solve("buffer_stock", parameters).policy("c")(m),
        5e-4,
    )


def test_log_utility_in_levels():
    general, derived = (solve("buffer_stock_levels", {"rho": 1}, method=method) for method in ("vfi", "auto"))
    assert_close(general.value("consume")(m=M, p=2.5), derived.value("consume")(m=M, p=2.5), 1e-5)
    assert_close(general.marginal_value("consume")(m=M, p=2.5), derived.marginal_value("consume")(m=M, p=2.5), 5e-4)


def test_a_value_that_is_not_finite_is_refused():
    with pytest.raises(load("liquidity_constrained").ModelError, match="no solution"):
        solve("liquidity_constrained", {"beta": 1.08}, method="vfi")


def test_accuracy_can_be_asked_for():
    solution, m = solve("two_period", method="vfi", accuracy=1e-5), np.geomspace(0.05, 100, 300)
    assert solution.accuracy < 1e-5
    assert_close(solution.policy("c", 0)(m), solve("two_period", accuracy=1e-8).policy("c", 0)(m), 1e-5)


def test_a_query_beyond_the_table_is_warned_of():
    with pytest.warns(load("participation").AccuracyWarning, match="outside the range"):
        solve("participation").value("decide")(b=1e9, z=0.5)


def test_populations_agree_with_those_of_a_derived_solution():
    model, general, derived = load("markov_income"), solve("markov_income", method="vfi"), solve("markov_income")
    found, expected = model.stationary(general), model.stationary(derived)
    assert_close([found.mean("a"), found.mass_at_limit], [expected.mean("a"), expected.mass_at_limit], 3e-3)
    assert_close(*[model.simulate(each, 500, periods=30)["c"] for each in (general, derived)], 1e-3)
    assert_close(general.target("m", z=0), derived.target("m", z=0), 1e-3)
    assert_close(*[each.continuation("consume").control(a=M, z=0) for each in (general, derived)], 1e-3)


@pytest.mark.parametrize(
    ("name", "age", "at"), [("participation", None, {"m": M, "z": 0.5}), ("search_effort", 2, {"m": M, "job": 0})]
)
def test_saving(tmp_path, name, age, at):
    solve(name).save(tmp_path / "saved.npz")
    loaded = load(name).load_solution(tmp_path / "saved.npz")
    assert loaded.method("c", age) == solve(name).method("c", age)
    assert np.array_equal(loaded.value("consume", age)(**at), solve(name).value("consume", age)(**at))
    assert_close(loaded.policy("c", age)(**at), solve(name).policy("c", age)(**at), 1e-5)
    assert set(loaded.to_pandas().control) >= {"c"}


def test_verify_catches_a_coarse_table():
    assert not verify(compile_model(source("two_period")), method="vfi").failures
    assert "values" in [check.name for check in verify(compile_model(source("participation")), points=12).failures]


@pytest.mark.parametrize("name", ["participation", "inventory"])
def test_the_commands(command, tmp_path, name):
    assert "vfi" in command("solve", source(name), "--plot", tmp_path / "policy.png").out
    assert command("report", source(name), "-o", tmp_path / "report.html").code == 0
    assert command("simulate", source(name), "--agents", 50, "--periods", 5).code == 0
