"""Several decisions in any order, and several ways to write one problem."""

import numpy as np
import pytest
from scipy.optimize import brentq

import dsopc
from tests.solver.models import ONE_STAGE, SHORT_LABOR, SHORT_LIFE_CYCLE, SHORT_PORTFOLIO, TWELVE_PERIODS
from tests.support import KINKED, SHARE, SMOOTH, SPECS, assert_close, load, solve, variant

M = np.geomspace(0.01, 1000, 80)


def test_both_portfolio_orders_agree():
    first, last = solve("portfolio"), solve("portfolio_last")
    for age in (0, 10, 18):
        assert_close(last.policy("c", age=age)(M), first.policy("c", age=age)(M), KINKED)
        assert_close(last.policy("share", age=age)(M), first.policy("share", age=age + 1)(M), atol=SHARE)


def test_an_order_given_on_loading_is_that_of_a_file():
    reordered = dsopc.load(SPECS / "portfolio.yaml", order=["income", "consume", "invest"]).solve()
    assert_close(reordered.policy("share", age=3)(M), solve("portfolio_last").policy("share", age=3)(M), 1e-12)


def test_an_order_given_on_the_command_line_is_that_of_a_file(command, tmp_path):
    (tmp_path / "last.yaml").write_text(variant("portfolio", order=["income", "consume", "invest"]))
    assert command("compile", tmp_path / "last.yaml", "-o", tmp_path).code == 0
    check = ["compile", SPECS / "portfolio.yaml", "-o", tmp_path, "--check"]
    assert command(*check, "--order", "income,consume,invest").code == 0


def test_a_rotated_infinite_horizon_has_the_same_policy():
    rotated = solve(variant("buffer_stock", order=["consume", "income"]))
    assert_close(rotated.policy("c")(M), solve("buffer_stock").policy("c")(M), SMOOTH)
    assert_close(rotated.value("consume")(M), solve("buffer_stock").value("consume")(M), SMOOTH)
    assert_close(rotated.target("m"), solve("buffer_stock").target("m"), SMOOTH)


def test_the_share_falls_to_the_merton_samuelson_one():
    solution = solve("portfolio")
    excess = solution.nodes("stock") - 1.02
    limit = brentq(lambda share: np.mean(excess * (1.02 + share * excess) ** -6), 0, 1)
    share = solution.policy("share", age=0)
    assert share(0.0) == share(0.05) == 1
    assert np.all(np.diff(share(np.geomspace(10, 1e5, 50))) < 0)
    assert_close(share([1e6, 1e8]), limit, atol=1e-4)


def test_a_share_with_no_limits_may_be_above_one():
    changes = {"stages.invest.constraints": ["w >= 0"], "stages.income.shocks": None}
    solution = solve(variant(SHORT_PORTFOLIO, {**changes, "stages.income.transitions.m": "b"}), {"rho": 1.2})
    excess = solution.nodes("stock") - 1.02
    share = brentq(lambda share: np.mean(excess * (1.02 + share * excess) ** -1.2), 1, 4)
    assert_close(solution.policy("share", age=0)(M), share, atol=SHARE)


@pytest.mark.parametrize("horizon", [8, "infinite"])
def test_one_stage_is_two(horizon):
    ending, age = ({"terminal": {"constraints": ["c <= m"]}}, 0) if horizon == 8 else ({}, None)
    one = solve(variant(ONE_STAGE, horizon=horizon, **ending))
    two = solve(variant("liquidity_constrained", horizon=horizon))
    assert one.method("c", age=age)[0] != "rootfind"
    assert_close(one.policy("c", age=age)(M), two.policy("c", age=age)(M), KINKED)
    assert_close(one.value("live", age=age)(M), two.value("consume", age=age)(M), KINKED)


@pytest.mark.parametrize("horizon", [12, "infinite"])
def test_one_stage_finds_the_natural_limit(horizon):
    spec = variant(ONE_STAGE, {"stages.live.constraints": None}, horizon=horizon, terminal={"constraints": ["c <= m"]})
    one, age = solve(spec, {"sigma": 1}), 0 if horizon == 12 else None
    two = solve(TWELVE_PERIODS) if horizon == 12 else solve("liquidity_constrained", {"sigma": 1, "credit": 1e3})
    lowest = two.bounds("c", age=age).lowest
    assert_close(one.bounds("c", age=age).lowest, lowest, 1e-9)
    assert_close(one.policy("c", age=age)(lowest + M), two.policy("c", age=age)(lowest + M), SMOOTH)


def test_one_stage_with_a_weight_and_permanent_shocks():
    changes = {
        "stages.income.states": ["m"],
        "stages.income.controls": ["c"],
        "stages.income.utility": "crra(c, rho)",
        "stages.income.transitions.m": "R / (G * psi) * (m - c) + employed * theta / (1 - p_zero)",
        "stages.consume": None,
    }
    one, two = solve(variant("buffer_stock", changes, order=["income"])), solve("buffer_stock")
    assert_close(one.policy("c")(M), two.policy("c")(M), SMOOTH)
    assert_close(one.target("m"), two.target("m"), SMOOTH)


def test_saving_as_the_control():
    changes = {"stages.consume.controls": ["s"], "stages.consume.utility": "crra(m - s, rho)"}
    saver = solve(variant("liquidity_constrained", {**changes, "stages.consume.transitions.a": "s"}))
    assert_close(M - saver.policy("s")(M), solve("liquidity_constrained").policy("c")(M), KINKED)


def test_a_spending_rate_as_the_control():
    changes = {"stages.consume.utility": "crra(c * m, rho)", "stages.consume.transitions.a": "(1 - c) * m"}
    rate = solve(variant("liquidity_constrained", changes, horizon=8))
    level = solve(variant("liquidity_constrained", horizon=8))
    assert_close(M * rate.policy("c", age=0)(M), level.policy("c", age=0)(M), KINKED)


@pytest.mark.parametrize(
    "changes",
    [
        {"stages.consume.constraints": ["c <= m"]},
        {"stages.consume.constraints": ["0 <= c <= m + credit"]},
        {"stages.consume.constraints": None, "stages.income.constraints": ["k >= 0"]},
        {"stages.consume.constraints": ["a >= -5", "-2 * a <= 0"]},
        {"stages.consume.utility": "7 * (c^(1 - rho) - 1) / (1 - rho) + 3"},
        {"stages.consume.utility": "-1 / c"},
        {"stages.income.weight": "beta / 0.9", "discount": 0.9},
    ],
    ids=lambda changes: str(list(changes.values())),
)
def test_other_ways_to_write_the_same_problem(changes):
    found = solve(variant("liquidity_constrained", changes)).policy("c")(M)
    assert_close(found, solve("liquidity_constrained").policy("c")(M), KINKED)


@pytest.mark.parametrize(
    ("spec", "age", "accuracy"),
    [
        ("two_period", 0, SMOOTH),
        ("buffer_stock", None, SMOOTH),
        ("liquidity_constrained", None, KINKED),
        ("cara", 0, SMOOTH),
        ("farm", 15, KINKED),
        pytest.param(SHORT_LABOR, 0, KINKED, id="labor"),
    ],
)
def test_root_finding_agrees_with_egm(spec, age, accuracy):
    roots, inverted = solve(spec, method="rootfind"), solve(spec, method="egm")
    assert (roots.method("c", age=age)[0], inverted.method("c", age=age)[0]) == ("rootfind", "egm")
    assert_close(roots.policy("c", age=age)(M), inverted.policy("c", age=age)(M), 2 * accuracy)
    assert_close(roots.value("consume", age=age)(M[:50]), inverted.value("consume", age=age)(M[:50]), 2 * accuracy)


def test_hours_meet_their_first_order_condition_or_the_corner():
    solution = solve(SHORT_LABOR)
    assert_close(solution.nodes("wage"), [1.2, 2, 2.8])
    for wage in solution.nodes("wage"):
        hours = solution.policy("hours", age=0)(b=M, wage=wage)
        gain = wage * solution.policy("c", age=0)(m=M + wage * hours) ** -5
        assert_close(hours, np.maximum(0, 1 - (gain / 2) ** (-1 / 3)), atol=SHARE)
        assert hours[0] > 0
        assert hours[-1] == 0


def test_an_observed_shock_is_a_shock_of_the_stage_before():
    changes = {
        "stages.live.states": ["k"],
        "stages.live.shocks": None,
        "stages.live.observes": {"theta": "lognormal(mean=1, sigma=sigma, nodes=7)"},
        "stages.live.transitions": {"a": "R * k + theta - c"},
        "stages.live.constraints": ["a >= 0"],
    }
    seen, split = solve(variant(ONE_STAGE, changes)), solve("liquidity_constrained")
    theta = seen.nodes("theta")[:, None]
    assert_close(seen.policy("c")(k=M, theta=theta), split.policy("c")(1.02 * M + theta), KINKED)
    assert_close(seen.value("live")(k=M), split.value("income")(k=M), KINKED)


def test_a_stage_takes_place_only_when_its_condition_holds():
    model, solution = load(SHORT_LIFE_CYCLE), solve(SHORT_LIFE_CYCLE)
    assert solution.stages(74) == ["invest", "income", "consume", "mortality"]
    assert solution.stages(75) == ["deposit", "income", "consume", "mortality"]
    assert 0 < solution.policy("share", age=74)(w=20.0, p=1.0) < 1
    for ask, name in [(solution.policy, "share"), (solution.value, "invest"), (solution.continuation, "invest")]:
        with pytest.raises(model.ModelError, match="skipped at age 75"):
            ask(name, age=75)


def test_a_condition_follows_an_override():
    assert "invest" in solve(SHORT_LIFE_CYCLE, {"exit_age": 76}).stages(75)


def test_a_skipped_stage_is_one_that_changes_nothing():
    fee = {"states": ["m"], "when": "age == 3 or age > 9", "transitions": {"m": "m - 0.05"}}
    staged = solve(variant(TWELVE_PERIODS, {"stages.fee": fee}, order=["income", "fee", "consume"]))
    paid = "R * k + theta - where(age == 3 or age > 9, 0.05, 0)"
    merged = solve(variant(TWELVE_PERIODS, {"stages.income.transitions.m": paid}))
    for age in (0, 2, 3, 9):
        assert_close(staged.policy("c", age=age)(M), merged.policy("c", age=age)(M), SMOOTH)


def test_the_life_cycle_with_stocks_and_a_bequest_solves_accurately():
    solution = solve("life_cycle_portfolio")
    assert max(solution.euler_errors("c", age=age).largest for age in (25, 45, 64, 80)) < 1e-3
    assert np.all(np.diff([solution.policy("share", age=age)(w=[5, 30, 100], p=1) for age in (30, 50, 70)]) < 0)
