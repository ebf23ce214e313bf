"""What a default solve does to save time must not show in its results."""

import runpy

import numpy as np
import pytest

from dsopc.runtime.model.quadrature import condensed, lognormal
from dsopc.runtime.numerics.hermite import Hermite
from tests.support import KINKED, ROOT, SHARE, assert_close, generated, load, solve, variant

M = np.geomspace(0.01, 10_000, 1500)


@pytest.mark.parametrize(
    ("spec", "parameters", "age"),
    [
        ("life_cycle", {}, 25),
        ("life_cycle", {"R": 0.995}, 30),
        ("life_cycle", {"rho": 8, "beth": 1.1}, 25),
        ("liquidity_constrained", {}, None),
        ("liquidity_constrained", {"beta": 0.992, "sigma": 0.16}, None),
        (variant("liquidity_constrained", horizon=200), {"beta": 0.992}, 0),
    ],
    ids=["usual", "large human wealth", "prudent", "impatient", "rising wealth", "rising for long"],
)
def test_a_sketch_is_as_good_as_moderation_throughout(spec, parameters, age):
    dense = solve(spec, parameters, method="moderation", points=500, tolerance=1e-9)
    assert_close(solve(spec, parameters).policy("c", age)(M), dense.policy("c", age)(M), KINKED)


@pytest.mark.parametrize(("name", "age"), [("life_cycle", 30), ("buffer_stock", None), ("portfolio", 3)])
def test_a_result_does_not_depend_on_what_was_solved_before(name, age, tmp_path):
    (tmp_path / "model.py").write_text(generated(name), encoding="utf-8")
    fresh, used = (runpy.run_path(str(tmp_path / "model.py"))["solve"] for _ in range(2))
    for parameters in ({"rho": 3.5}, {"rho": 3.5}, {"R": 1.025}, {"sigma_theta": 0}, {"rho": 5}):
        used(parameters)
    assert np.array_equal(*[each({"rho": 4.5}).policy("c", age)(M) for each in (fresh, used)])


def solver_without(spec, folder, **plain):
    """That of a module of its own, in which some fast paths are replaced."""
    (folder / "model.py").write_text(generated(spec), encoding="utf-8")
    solver = runpy.run_path(str(folder / "model.py"))["solve"]
    assert plain.keys() <= solver.__globals__.keys()
    solver.__globals__.update(plain)
    return solver


@pytest.mark.parametrize("taste", [0.1, 0.005])
def test_a_share_needs_no_scan_where_the_value_ahead_is_even(taste, tmp_path):
    """With small taste shocks, some gridpoints need one and others do not."""
    spec, w = variant("career", horizon=4), np.geomspace(0.05, 200, 400)
    scanned = solver_without(spec, tmp_path, single_peaked=lambda _, grid: np.zeros(len(grid), bool))({"taste": taste})
    for age in (0, 1):
        shares = [
            each.policy("share", age)(w=w, retired=0, wage=0.8) for each in (solve(spec, {"taste": taste}), scanned)
        ]
        assert_close(*shares, atol=3 * SHARE)


def test_branches_that_are_compared_on_a_table_cross_where_they_should(tmp_path):
    spec, m = variant("retirement", {"parameters.sigma": 0.1}, horizon=5), np.linspace(1, 150, 3000)
    exact = solver_without(spec, tmp_path, value_ahead=lambda problem, *_: problem.successor.valuation)()
    assert_close(solve(spec).policy("c", 0)(m=m, retired=0), exact.policy("c", 0)(m=m, retired=0), 1e-5)


@pytest.mark.parametrize(
    ("name", "control", "age"),
    [("life_cycle", "c", 30), ("life_cycle", "c", 80), ("buffer_stock", "c", None), ("portfolio", "share", 3)],
)
def test_a_level_alone_is_that_which_comes_with_a_slope(name, control, age):
    solution = solve(name)
    found = solution._period(age).stages[solution.controls[control]]
    assert_close(solution.policy(control, age)(**{found.stage.state: M}), found.control(M[None], None)[0][0], 1e-12)


def test_simulated_agents_follow_the_policy():
    solution = solve("life_cycle")
    panel = load("life_cycle").simulate(solution, agents=6000, keep=["m", "c"])
    for time, age in enumerate(panel.ages):
        assert_close(panel["c"][time], solution.policy("c", age)(panel["m"][time]), 1e-14)


@pytest.mark.parametrize("spec", ["portfolio", "portfolio_last"])
@pytest.mark.parametrize("parameters", [{}, {"sigma_r": 0.35, "R": 1.047}, {"rho": 3, "sigma_theta": 0.25}])
def test_the_share_is_right_where_it_leaves_its_bound(spec, parameters):
    w = np.geomspace(0.02, 100, 1500)
    solution, dense = solve(spec, parameters), solve(spec, parameters, points=600)
    for age in range(1, 19):
        assert_close(solution.policy("share", age)(w), dense.policy("share", age)(w), atol=SHARE)


def test_each_row_of_a_share_has_a_kink_of_its_own():
    changes = {"discrete.wage": "values(1, 2)", "stages.income.transitions.m": "b + wage * theta"}
    w, solution = np.geomspace(0.05, 100, 1500), solve(variant("portfolio", changes, horizon=5))
    alone = solve(variant("portfolio", horizon=5), points=600).policy("share", 1)(w)
    for wage in (1, 2):
        assert_close(solution.policy("share", 1)(w=wage * w, wage=wage), alone, atol=SHARE)


@pytest.mark.parametrize(
    "parameters",
    [{"R": 0.9924, "sd_z": 0.4031}, {"rho": 8.6, "beta": 0.975, "R": 1.04, "persistence": 0.918, "sd_z": 1.17}],
)
def test_kinks_beside_the_limit_do_not_stall_newton(parameters):
    assert solve("markov_income", parameters, max_iterations=300).euler_errors("c").largest < 5 * KINKED


@pytest.mark.parametrize("rule", ["equiprobable", "hermite"])
def test_three_nodes_keep_five_moments(rule):
    many = lognormal(mean=1, sigma=0.3, nodes=15, rule=rule)
    few = condensed(many)
    assert len(few.values) == 3
    assert_close(*[nodes.probabilities @ np.vander(nodes.values, 6) for nodes in (few, many)], 1e-12)


@pytest.mark.parametrize(("lines", "points"), [(3, 200), (40, 5)])
def test_many_rows_are_searched_as_each_alone(lines, points):
    generator = np.random.default_rng(lines)
    knots, level, slope = np.sort(generator.normal(size=(5, 30))), *generator.normal(size=(2, 5, 30))
    x, rows = 2 * generator.normal(size=(lines, points)), generator.integers(0, 5, lines)
    with np.errstate(all="ignore"):
        together = Hermite(knots, level, slope)
        alone = [Hermite(knots[[row]], level[[row]], slope[[row]])(x[[line]])[0][0] for line, row in enumerate(rows)]
    assert np.array_equal(together(x, rows)[0], alone)


def test_all_is_spent_below_the_kink_before_a_share():
    m = np.linspace(0.01, 0.7, 50)
    assert_close(solve("portfolio").policy("c", age=5)(m), m, 1e-14)


def test_repeated_lines_of_outcomes_are_evaluated_once(monkeypatch):
    model, found = load(ROOT / "tests" / "peers" / "dcegm_retirement.yaml"), []
    twin_lines, m = model.twin_lines, np.geomspace(0.1, 100, 50)
    monkeypatch.setattr(model, "twin_lines", lambda *lines: found.append(twin_lines(*lines)) or found[-1])
    fast = model.solve().policy("c", 20)(m=m, retired=0, work=1)
    assert any(found)
    monkeypatch.setattr(model, "twin_lines", lambda *_: None)
    assert_close(fast, model.solve().policy("c", 20)(m=m, retired=0, work=1), 1e-9)
