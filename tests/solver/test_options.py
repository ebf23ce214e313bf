"""The arguments of `solve`."""

import re

import numpy as np
import pytest

from tests.solver.models import SHORT_MARKOV, SHORT_PORTFOLIO, SHORT_RETIREMENT, TWELVE_PERIODS
from tests.support import KINKED, SMOOTH, assert_close, load, solve, variant

M = np.geomspace(0.01, 100, 200)


def error(solution, age=None, spec="buffer_stock"):
    exact = solve(spec, accuracy=1e-8).policy("c", age=age)(M)
    return np.abs(solution.policy("c", age=age)(M) / exact - 1).max()


@pytest.mark.parametrize("spacing", ["geometric", "exponential"])
@pytest.mark.parametrize("method", ["moderation", "egm", "rootfind"])
@pytest.mark.parametrize(("interpolation", "gain", "bound"), [("linear", 6, 1e-3), ("cubic", 30, 1e-5)])
def test_more_points_cut_the_error_at_the_interpolants_rate(method, interpolation, spacing, gain, bound):
    options = {"method": method, "interpolation": interpolation, "spacing": spacing}
    coarse, fine = (solve(TWELVE_PERIODS, points=points, **options) for points in (50, 200))
    assert fine.method("c", age=0)[0] == method
    assert error(fine, 0, TWELVE_PERIODS) < min(bound, error(coarse, 0, TWELVE_PERIODS) / gain)


@pytest.mark.parametrize("tighter_bound", [True, False])
@pytest.mark.parametrize("method", ["moderation", "egm"])
@pytest.mark.parametrize(("interpolation", "bound"), [("linear", 1e-2), ("cubic", 1e-4)])
def test_every_method_reaches_the_infinite_horizon(method, interpolation, tighter_bound, bound):
    solution = solve(
        "buffer_stock", method=method, interpolation=interpolation, tighter_bound=tighter_bound, points=128
    )
    assert error(solution) < bound
    assert_close(solution.value("consume")(M), solve("buffer_stock").value("consume")(M), bound)


@pytest.mark.parametrize("points", [4, 7, 20_000])
@pytest.mark.parametrize("name", ["buffer_stock", "liquidity_constrained"])
def test_extreme_numbers_of_points_give_a_feasible_policy(name, points):
    c = solve(name if points < 10 else variant(name, horizon=3), points=points).policy("c", None if points < 10 else 0)(
        M
    )
    assert np.all((c > 0) & (c <= M))
    assert np.all(np.diff(c) > 0)


@pytest.mark.parametrize("horizon", [2, 3, 10, "infinite"])
@pytest.mark.parametrize("count", [500, 5000])
def test_rounding_never_spends_more_than_all(horizon, count):
    solution, m = solve(variant("liquidity_constrained", horizon=horizon)), np.geomspace(1e-6, 3, count)
    for age in solution.ages or [None]:
        assert np.all(solution.policy("c", age)(m) <= m)


def test_a_grid_lists_distances_above_the_lowest_saving():
    grid = [0.01, 0.5, 2, 9]
    solution = solve("two_period", grid=grid, method="egm", interpolation="linear")
    a = solution.bounds("c", age=0).lowest + np.array(grid)
    c = solution.continuation("consume", age=0).control(a=a)
    m = np.linspace(a[0] + c[0], a[-1] + c[-1], 100)
    assert_close(solution.policy("c", age=0)(m), np.interp(m, a + c, c), 1e-12)


@pytest.mark.parametrize("name", ["buffer_stock", "liquidity_constrained"])
def test_a_grid_may_start_at_zero(name):
    solution = solve(name, grid=[0, *np.geomspace(1e-3, 1e4, 150)])
    assert_close(solution.policy("c")(M), solve(name).policy("c")(M), 1e-3)


def test_the_file_gives_defaults_and_the_caller_overrides_them():
    options = {"method": "egm", "interpolation": "linear", "points": 20}
    spec = variant(TWELVE_PERIODS, solver=options)
    for given in ({}, {"points": 40}, {"method": "moderation"}):
        assert error(solve(spec, **given), 0, TWELVE_PERIODS) == error(
            solve(TWELVE_PERIODS, **options | given), 0, TWELVE_PERIODS
        )
    assert error(solve(spec, grid=[0.1, 1, 5]), 0, TWELVE_PERIODS) > error(solve(spec), 0, TWELVE_PERIODS)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"method": "moderaton"}, "'moderation'"),
        ({"method": 3}, "method"),
        ({"interpolation": "cubik"}, "'cubic'"),
        ({"spacing": "even"}, "geometric"),
        ({"pionts": 40}, "'points'"),
        ({"rho": 3}, "rho"),
        ({"tighter_bound": "no"}, "True or False"),
        ({"points": 1}, "points"),
        ({"points": 30.5}, "30.5"),
        ({"points": "48"}, "points"),
        ({"points": 10**9}, "limit"),
        ({"points": 40, "grid": [1, 2]}, "not both"),
        ({"grid": []}, "grid"),
        ({"grid": [2, 1]}, "increasing"),
        ({"grid": [-1, 1]}, "negative"),
        ({"grid": [1, np.nan]}, "grid"),
        ({"grid": "fine"}, "grid"),
        ({"accuracy": 0}, "accuracy"),
        ({"accuracy": np.nan}, "accuracy"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"start": 3}, "start"),
    ],
    ids=str,
)
def test_a_bad_option(options, says):
    with pytest.raises(load("buffer_stock").ModelError, match=says):
        load("buffer_stock").solve(**options)


@pytest.mark.parametrize(
    ("parameters", "says"),
    [
        ({"rhoo": 3}, "'rhoo'.*'rho'"),
        ({"Beta": 0.9}, "'beta'"),
        ({"rho": np.nan}, "rho.*nan"),
        ({"R": np.inf}, "R.*inf"),
        ({"rho": "high"}, "rho.*high"),
        ({"rho": None}, "rho"),
        ({"rho": 2 + 1j}, "rho"),
        ({"rho": [2, 3]}, "12.*2"),
        ({"sigma": -0.1}, "-0.1"),
        ({"beta": -0.9}, "-0.9"),
        ({"R": -1}, "no maximum"),
        ([("rho", 2)], "mapping"),
    ],
    ids=str,
)
def test_a_bad_parameter(parameters, says):
    model = load(TWELVE_PERIODS)
    with pytest.raises(model.ModelError, match=says) as caught:
        model.solve(parameters)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("name", "why"), [("growth", "affine|linear"), ("cara", "power|CRRA|curvature")])
def test_a_method_that_applies_to_no_stage_says_why(name, why):
    with pytest.raises(load(name).ModelError, match=f"'moderation' applies to no stage.*({why})"):
        load(name).solve(method="moderation")


def test_a_method_is_used_only_in_the_stages_that_allow_it():
    solution = solve(SHORT_PORTFOLIO, method="egm")
    assert [solution.method(name, age=0)[0] for name in ("c", "share")] == ["egm", "rootfind"]


def test_an_override_reaches_the_parameters_that_depend_on_it():
    spec = variant(TWELVE_PERIODS, {"parameters.r": 0.02, "parameters.R": "1 + r"})
    overridden, compiled = solve(spec, {"r": 0.05}), solve(variant(spec, {"parameters.r": 0.05}))
    assert overridden.parameters["R"] == 1.05
    assert np.array_equal(overridden.policy("c", age=0)(M), compiled.policy("c", age=0)(M))
    assert solve(spec, {"r": 0.05, "R": 1.01}).parameters["R"] == 1.01


def test_an_override_can_set_the_number_of_nodes():
    spec = variant(
        TWELVE_PERIODS, {"parameters.n": 7, "stages.income.shocks.theta": "lognormal(mean=1, sd=1, nodes=n)"}
    )
    assert len(solve(spec, {"n": 15}).nodes("theta")) == 15


def test_solving_has_no_side_effects():
    model, beta = load(TWELVE_PERIODS), np.full(12, 0.96)
    first = model.solve({"beta": beta, "rho": np.int64(2)})
    beta[:] = 0.5
    model.solve({"rho": 5, "sigma": 0.2}, points=9)
    assert np.array_equal(first.policy("c", age=0)(M), model.solve().policy("c", age=0)(M))
    assert np.array_equal(first.value("consume", age=0)(M), model.solve().value("consume", age=0)(M))


@pytest.mark.parametrize(
    ("name", "parameters", "at", "accuracy"),
    [
        ("buffer_stock", {"beta": 0.961}, {}, SMOOTH),
        ("buffer_stock", {"rho": 5, "beta": 0.9, "p_zero": 0}, {}, SMOOTH),
        ("liquidity_constrained", {"credit": 2}, {}, KINKED),
        ("markov_income", {"R": 1.031}, {"z": 0}, KINKED),
    ],
)
def test_a_warm_start_reaches_the_same_solution_and_leaves_its_source(name, parameters, at, accuracy):
    start = solve(name)
    before = start.policy("c")(M, **at)
    warm = load(name).solve(parameters, start=start)
    assert_close(warm.policy("c")(M, **at), solve(name, parameters).policy("c")(M, **at), accuracy)
    assert np.array_equal(start.policy("c")(M, **at), before)


def test_a_warm_start_saves_iterations():
    warm = load("buffer_stock").solve({"beta": 0.9601}, start=solve("buffer_stock"))
    assert warm.iterations < solve("buffer_stock", {"beta": 0.9601}).iterations


@pytest.mark.parametrize(("spec", "at"), [(SHORT_PORTFOLIO, {}), (SHORT_RETIREMENT, {"retired": 0})], ids="pr")
def test_a_warm_start_on_a_finite_horizon(spec, at):
    warm = load(spec).solve({"rho": 3}, start=solve(spec))
    assert_close(
        warm.value("consume", age=0)(M, **at), solve(spec, {"rho": 3}).value("consume", age=0)(M, **at), KINKED
    )


def test_a_start_from_another_model_is_refused():
    with pytest.raises(load("buffer_stock").ModelError, match="this model"):
        load("buffer_stock").solve(start=solve("risky_return"))


@pytest.mark.parametrize(
    ("name", "parameters", "at", "accuracy"),
    [
        ("buffer_stock", {"G": 1, "sigma_psi": 0.02}, {}, SMOOTH),
        ("buffer_stock", {}, {}, SMOOTH),
        ("liquidity_constrained", {}, {}, KINKED),
        ("markov_income", {}, {"z": 0}, KINKED),
    ],
)
def test_a_very_patient_agent_is_solved_to_the_end(name, parameters, at, accuracy):
    parameters = {"beta": 0.997, "R": 1.002, **parameters}
    solution, finer = solve(name, parameters), solve(name, parameters, points=400, tolerance=1e-9)
    assert_close(solution.policy("c")(M, **at), finer.policy("c")(M, **at), accuracy)
    assert_close(solution.value("consume")(M, **at), finer.value("consume")(M, **at), accuracy)


def test_the_infinite_horizon_is_the_limit_of_finite_ones():
    long = solve(variant("buffer_stock", horizon=300), {"beta": 0.85, "R": 1.08})
    assert_close(solve("buffer_stock", {"beta": 0.85, "R": 1.08}).policy("c")(M), long.policy("c", age=0)(M), SMOOTH)


@pytest.mark.parametrize("name", ["buffer_stock", "growth", "markov_income"])
@pytest.mark.parametrize("cap", [1, 3])
def test_an_iteration_cap_is_a_failure_that_states_the_error_left(name, cap):
    with pytest.raises(load(name).ModelError, match=rf"iteration.*\b{cap}\b|\b{cap} iteration") as caught:
        load(name).solve(max_iterations=cap)
    assert re.search(r"error[^.]*\d", str(caught.value)), caught.value


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize(("spec", "age"), [("buffer_stock", None), (TWELVE_PERIODS, 0)], ids="if")
def test_the_accuracy_asked_for_is_reached_and_reported(spec, age, accuracy):
    solution = solve(spec, accuracy=accuracy)
    assert error(solution, age, spec) < accuracy
    assert error(solution, age, spec) / 3 - 1e-8 < solution.accuracy <= accuracy
    assert f"{solution.accuracy:.1e}" in repr(solution)


def test_accuracy_tracks_kinks():
    solution = solve(SHORT_MARKOV, accuracy=1e-7)
    assert solution.accuracy <= 1e-7
    assert solution.euler_errors("c", age=0).largest < 1e-6


def test_an_accuracy_out_of_reach_gets_a_warning_and_the_error_reached():
    with pytest.warns(load("two_period").AccuracyWarning, match="could not reach"):
        solution = load("two_period").solve(accuracy=1e-18)
    assert 1e-18 < solution.accuracy < 1e-8


def test_no_accuracy_is_claimed_unless_asked_for():
    assert solve("two_period").accuracy is None
