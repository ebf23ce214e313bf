"""The fast paths for several states, each against the plain algorithm that it stands beside."""

import runpy
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from dsopc.runtime.methods.newton.maximise import maximise
from dsopc.runtime.numerics.arrays import read_only
from dsopc.runtime.numerics.lazy import kept
from dsopc.runtime.numerics.lines import line_splines
from dsopc.runtime.numerics.quadratic import constrained_step
from dsopc.runtime.numerics.splines import on_product, product_matrices, spline_axis, tensor_spline
from tests.support import assert_close, derivative, generated, load, solve, variant

M, OTHER = (each.ravel() for each in np.meshgrid([0.5, 1.1, 2, 6, 15], [0.6, 1, 2]))
FEW_NODES = {"stages.income.shocks": {name: "lognormal(mean=1, sigma=0.1, nodes=3)" for name in ("psi", "theta")}}
ORCHARD = """
name: orchard
horizon: 3
parameters: {shift: 0}
stages:
  feast:
    states: [soil, barn]
    controls: [meal]
    utility: log(meal) + shift
    transitions: {loam: soil, seed: barn - meal}
    constraints: [seed >= 0]
  weather:
    states: [loam, seed]
    shocks: {rain: "discrete(values=[0.8, 1.2])"}
    transitions: {soil: loam^0.7 * rain, barn: 1.02 * seed + loam^0.7 * rain}
order: [feast, weather]
discount: 0.94
terminal: {constraints: [seed >= 0]}
"""
LOG_INCOME = """
name: log_income
horizon: 2
parameters: {alpha: 2, b: 0.95}
stages:
  pick:
    states: [wallet, trend]
    controls: [eat]
    utility: -exp(-alpha * eat) / alpha
    transitions: {left: wallet - eat, trend: trend}
    constraints: [left >= 0, eat >= 0]
  pay:
    states: [left, trend]
    shocks: {e: "discrete(values=[-0.1, 0.1])"}
    transitions: {wallet: left + exp(0.8 * trend + e), trend: 0.8 * trend + e}
order: [pick, pay]
discount: b
terminal: {constraints: [left >= 0]}
"""


def solved_with(spec, folder, **replaced):
    """By a module of its own, in which some routines are replaced. Also counts the calls of each."""
    (folder / "model.py").write_text(generated(spec), encoding="utf-8")
    solve, calls = runpy.run_path(str(folder / "model.py"))["solve"], []
    for name, result in replaced.items():
        solve.__globals__[name] = lambda *_, result=result: calls.append(1) or result
    solution = solve()
    assert calls
    return solution


@pytest.mark.parametrize(("utility", "bliss"), [("-exp(-2 * eat) / 2", np.inf), ("-(eat - 3)^2 / 2", 3.0)])
def test_where_saving_is_worth_nothing_all_is_spent_up_to_bliss(utility, bliss):
    # The last stage of age 0 is exact on any grid.
    solution = solve(variant(LOG_INCOME, {"stages.pick.utility": utility}), points=12)
    left, trend = np.meshgrid(np.linspace(0.1, 4, 40), [-0.3, 0.0, 0.4])
    eat = np.minimum(left + np.exp(0.8 * trend + np.array([-0.1, 0.1])[:, None, None]), bliss)
    exact = (-np.exp(-2 * eat) / 2 if bliss == np.inf else -((eat - 3) ** 2) / 2).mean(0)
    np.testing.assert_allclose(solution.value("pay", 0)(left=left, trend=trend), 0.95 * exact, atol=1e-9)


@pytest.mark.parametrize("skipped", ["has_budget", "image_grid"])
@pytest.mark.parametrize(("name", "state"), [("persistent_income", "p"), ("habit", "h")])
def test_endogenous_gridpoints_and_one_shock_at_a_time(name, state, skipped, tmp_path):
    spec, states = variant(name, FEW_NODES, horizon=4), {"m": M, state: OTHER}
    plain, fast = solved_with(spec, tmp_path, **{skipped: None}), solve(spec)
    assert_close(fast.policy("c", 0)(**states), plain.policy("c", 0)(**states), 1e-3)
    assert_close(fast.value("consume", 0)(**states), plain.value("consume", 0)(**states), 1e-4)


def test_a_steep_value_keeps_its_digits_along_a_line(tmp_path):
    """It spans twenty powers of ten."""
    spec = variant("persistent_income", {**FEW_NODES, "parameters.rho": 6}, horizon=6)
    states, plain = {"m": 10 * M, "p": 20 * OTHER}, solved_with(spec, tmp_path, has_budget=None)
    assert_close(solve(spec).value("consume", 0)(**states), plain.value("consume", 0)(**states), 1e-3)


@pytest.mark.parametrize("rho", [4, 6, 9, 12])
def test_a_steep_value_keeps_its_sign_through_a_long_life(rho):
    value, far = solve("persistent_income", {"rho": rho}).value("consume", 0), np.geomspace(1, 200, 30)
    assert np.all(np.diff(value(m=far, p=far)) > 0) and np.all(value(m=far, p=far) < 0)
    # By the envelope theorem.
    c = solve("persistent_income", {"rho": rho}).policy("c", 0)(m=far, p=1)
    assert_close(derivative(lambda m: value(m=m, p=1), far) ** (-1 / rho), c, 3e-3)


@pytest.mark.parametrize(
    ("name", "control", "age"), [("persistent_income", "c", 3), ("habit", "c", 3), ("pension", "d", 1)]
)
def test_an_answer_does_not_depend_on_what_else_is_asked(name, control, age):
    policy = solve(variant(name, horizon=age + 2)).policy(control, age)
    cash, other = np.exp(np.random.default_rng(0).normal(0.5, 0.8, (2, 3000)))
    state = {"persistent_income": "p", "habit": "h", "pension": "n"}[name]
    alone = [policy(m=x, **{state: y}) for x, y in zip(cash[:20], other[:20], strict=True)]
    assert_close(alone, policy(m=cash, **{state: other})[:20], 1e-6, 1e-7)


@pytest.mark.parametrize("name", ["persistent_income", "habit"])
def test_what_ages_and_solves_share_changes_nothing(name, tmp_path):
    spec = variant(name, FEW_NODES, horizon=6)
    (tmp_path / "model.py").write_text(generated(spec), encoding="utf-8")
    forgetful = runpy.run_path(str(tmp_path / "model.py"))["solve"]
    forgetful.__globals__.update(LARGEST_KEPT=-1, MOST_KEPT_KNOTS=0)
    solve(spec, {"rho": 3})
    for age in (0, 2):
        states = {"m": M, "p" if name == "persistent_income" else "h": OTHER}
        assert np.array_equal(solve(spec).policy("c", age)(**states), forgetful().policy("c", age)(**states))


def test_only_read_only_arrays_are_kept():
    doubled, x = kept(lambda x: 2 * x), np.ones(3)
    doubled(x)
    x += 1
    assert_close(doubled(x), [4, 4, 4])
    assert doubled(read_only(x)) is doubled(x)


@np.errstate(all="ignore")
def test_two_constraints_that_bind_at_once_are_not_taken_for_one():
    """In the last period all is withdrawn and spent. From there, with both slacks 0, a step must stay put."""
    value, m, n = solve(variant("two_asset", horizon=1))._solved.periods[0].decisions[-1], 9.0, 400.0
    exact = np.array([[m + n - n**2 / 2 / (n + 0.25)], [-n]])
    controls, _, settled = maximise(value.task, np.zeros(1, int), (np.array([m]), np.array([n])), exact, 1)
    assert settled.all()
    assert_close(controls, exact, 1e-8)


@np.errstate(all="ignore")
def test_a_last_step_from_beyond_a_limit_leaves_only_its_square():
    value, state = solve(variant("leisure", horizon=3))._solved.periods[1].decisions[0], (np.array([-0.3]),)
    rows, task = np.zeros(1, int), value.task._replace(settled=1e-2)
    controls = value.controls(rows, state)
    (exact, _), (near, settled) = (maximise(task, rows, state, controls + [[more], [0]], 1)[1:] for more in (0, 3e-4))
    assert settled.all()
    assert_close(near, exact, 1e-5)


@pytest.mark.parametrize(
    "parameters",
    [
        {"rho": 5, "beta": 0.929, "chi1": 0.474, "chi0": 0.388},
        {"rho": 3.78, "beta": 0.961, "chi1": 0.481, "chi0": 0.767, "r_illiquid": 0.0278},
        {"chi1": 3, "r_illiquid": 0.035},
    ],
)
def test_two_assets_converge_away_from_the_example(parameters):
    """Cheap adjustment makes a policy answer to the least raggedness in a table, and drift spreads it from a corner."""
    solution = solve("two_asset", parameters, method="newton", max_iterations=60)
    assert solution.euler_errors("c").largest < 1e-3


def test_two_controls_on_an_infinite_horizon_are_the_limit_of_a_finite_one():
    changes, b = {"parameters.beta": 0.8}, np.array([0.0, 0.5, 2, 6])
    endless, long = (
        solve(variant("leisure", changes, horizon="infinite", terminal=None)),
        solve(variant("leisure", changes, horizon=45)),
    )
    wage = endless.nodes("wage")[3]
    assert_close(endless.policy("c")(b=b, wage=wage), long.policy("c", 0)(b=b, wage=wage), 1e-3)


def test_howard_sweeps_reach_the_same_fixed_point_sooner(tmp_path):
    spec, states = variant("two_asset", solver={"points": 20}), {"m": M, "n": 5 * OTHER, "z": 0}
    plain, fast = solved_with(spec, tmp_path, error_map=None), solve(spec)
    assert_close(fast.policy("c")(**states), plain.policy("c")(**states), 3e-4)
    assert fast.iterations < 0.6 * plain.iterations


@np.errstate(all="ignore")
def test_pooled_scans_and_envelopes_give_the_value_of_a_scan_at_each_state():
    value = solve(variant("durable", horizon=3))._solved.periods[0].values
    rows, x, other = np.ix_([0], np.geomspace(0.3, 10, 70), np.geomspace(0.05, 5, 60))
    flat = [each.ravel()[::13] for each in np.broadcast_arrays(rows, x, other)]
    for decision, row in ((value[0], 0), (value[0], 1), (value[1], 0)):
        fast = decision.shortcut(rows + row, (x, other), (1, 70, 60))
        assert_close(fast[0].ravel()[::13], decision.solve(flat[0] + row, tuple(flat[1:]))[1][0], 1e-4)


def test_a_state_that_is_a_log_with_constant_absolute_risk_aversion():
    def exact(wallet, trend):
        income = np.exp(0.8 * trend + np.array([-0.1, 0.1]))
        free = brentq(lambda c: -2 * c - np.log(0.95 * np.exp(-2 * (wallet - c + income)).mean()), 0, 30)
        return min(free, wallet)

    with warnings.catch_warnings():
        # The far corner of the table is warned of, and is not asked about here.
        warnings.simplefilter("ignore", UserWarning)
        solution = solve(LOG_INCOME)
    assert solution.method("eat", 0)[0] == "newton"
    assert_close(solution.policy("eat", 0)(M, np.log(OTHER)), list(map(exact, M, np.log(OTHER))), 1e-3)


@pytest.mark.parametrize("shift", [0, 0.4, -1])
def test_a_value_that_crosses_zero_along_a_line(shift):
    def exact(age, soil, barn):
        """Consumption and the value, by nested root-finding."""

        def later(meal):
            harvests = soil**0.7 * np.array([0.8, 1.2])
            return np.array([exact(age + 1, each, 1.02 * (barn - meal) + each) for each in harvests]).T

        def excess(meal):
            return 1 / meal - 0.94 * 1.02 * np.mean(1 / later(meal)[0])

        meal = barn if age == 2 or excess(barn) >= 0 else brentq(excess, 1e-3 * barn, barn)
        return meal, np.log(meal) + shift + (0 if age == 2 else 0.94 * later(meal)[1].mean())

    solution = solve(ORCHARD, {"shift": shift})
    soil, barn = (each.ravel() for each in np.meshgrid([0.4, 0.7, 1, 1.5], [0.5, 1.1, 1.7, 2.4, 3.3, 6]))
    meal, value = np.array([exact(0, *point) for point in zip(soil, barn, strict=True)]).T
    assert_close(solution.value("feast", 0)(soil, barn), value, atol=2e-4)
    # One of these points is on the kink that next period's constraint leaves.
    errors = np.sort(np.abs(solution.policy("meal", 0)(soil, barn) / meal - 1))
    assert errors[-1] < 2e-3 and errors[-2] < 2e-4


def test_a_state_that_passes_through_near_its_pole():
    def exact(soil):
        harvests = soil**0.7 * np.array([0.8, 1.2])
        return brentq(lambda meal: 1 / meal - 0.94 * 1.02 * np.mean(1 / (1.02 * (1 - meal) + harvests)), 0.1, 0.9)

    meal = solve(ORCHARD, {"shift": 0}).policy("meal", 1)
    assert_close(meal(0.03, 1), exact(0.03), 1e-3)
    for soil in 0.01, 1e-4, 1e-6, 0:
        with pytest.warns(UserWarning, match="outside the range"):
            assert_close(meal(soil, 1), exact(soil), 0.05)


@pytest.mark.parametrize(
    ("changes", "proved"),
    [
        ({}, True),
        ({"stages.feast.utility": "crra(meal, 2) + soil^2"}, True),
        ({"stages.feast.utility": "log(meal) + 0.01 * meal^2"}, False),
        ({"stages.feast.utility": "log(meal) + 0.01 * barn^2"}, False),
        ({"stages.feast.transitions.loam": "soil + 0.1 * meal"}, False),
        ({"stages.weather.transitions.barn": "seed + 0.01 * seed^2 + loam^0.7 * rain"}, False),
        ({"stages.weather.weight": "1 - 0.1 / (1 + seed)"}, False),
        ({"terminal.value": "0.01 * seed^2"}, False),
    ],
)
def test_the_scan_for_other_peaks_is_skipped_only_where_there_can_be_none(changes, proved):
    spec = variant(ORCHARD, changes, horizon=2)
    assert load(spec).is_proved_concave(solve(spec, points=8)._solved.horizon) is proved


def test_controls_never_spend_more_than_there_is():
    solution, random = solve(variant("health_capital", horizon=1)), np.random.default_rng(0)
    m, h = random.uniform(1, 4, 2000), random.uniform(1, 30, 2000)
    assert np.all(solution.policy("c", 0)(m, h) + solution.policy("care", 0)(m, h) <= m + 1e-12 * (m + h))


def test_many_quadratic_programmes_meet_their_conditions():
    random, count = np.random.default_rng(0), 400
    roots = random.normal(size=(3, 3, count))
    bends = np.einsum("ikn,jkn->ijn", roots, roots) + 0.1 * np.eye(3)[..., None]
    gains, rises, slacks = (
        3 * random.normal(size=(3, count)),
        random.normal(size=(3, 3, count)),
        random.random((3, count)),
    )
    step, prices = constrained_step(gains, bends, np.zeros((3, count)), slacks, rises, random.random((3, count)) < 0.3)
    left = slacks + np.einsum("kin,in->kn", rises, step)
    assert_close(gains + np.einsum("kn,kin->in", prices, rises), np.einsum("ijn,jn->in", bends, step), 1e-8, 1e-8)
    assert left.min() > -1e-8 and prices.min() >= 0 and np.abs(prices * left).max() < 1e-7
    assert set((prices > 0).sum(0)) == {0, 1, 2, 3}


def test_searches_end_alike_in_batches_of_any_size(tmp_path):
    (tmp_path / "model.py").write_text(generated(spec := variant("pension", horizon=2)), encoding="utf-8")
    solve_again = runpy.run_path(str(tmp_path / "model.py"))["solve"]
    solve_again.__globals__["NEWTON_BATCH"] = 150
    m, n = np.exp(np.random.default_rng(0).normal(0.5, 0.8, (2, 500)))
    assert_close(solve_again().policy("d", 0)(m, n), solve(spec).policy("d", 0)(m, n), 1e-6, 1e-6)


def test_auditing_every_age_does_not_chase_noise(tmp_path):
    """Knots that crowd beside a wide interval make the spline ring across it."""
    (tmp_path / "model.py").write_text(generated("persistent_income"), encoding="utf-8")
    solve_again = runpy.run_path(str(tmp_path / "model.py"))["solve"]
    solve_again.__globals__["LONGEST_WAIT"] = 0
    risky = {"rho": 7, "beta": 0.92, "persistence": 0.85, "sigma_psi": 0.28, "sigma_theta": 0.3}
    found, dense = solve_again(risky), solve("persistent_income", risky, points=130)
    m, p = np.meshgrid(np.geomspace(0.2, 3, 60), np.geomspace(0.2, 1, 9))
    for age in range(0, 30, 2):
        assert_close(found.policy("c", age)(m, p), dense.policy("c", age)(m, p), 1e-3)


def test_a_tensor_spline_is_exact_for_quadratics_and_the_same_on_a_product():
    random = np.random.default_rng(0)
    knots = np.sort(random.random(9))
    axes, (rows, x, y) = [spline_axis(knots)] * 2, np.ix_([0], *random.uniform(knots[0], knots[-1], (2, 7)))
    data, points = np.outer(knots**2, 1 + knots)[None, None], [each.ravel() for each in np.broadcast_arrays(x, y)]
    level, along_x, along_y = tensor_spline(axes, data).at(0, points, slopes=True)[:, 0]
    assert_close([level, along_x], [points[0] ** 2 * (1 + points[1]), 2 * points[0] * (1 + points[1])], 1e-10)
    assert_close(along_y, points[0] ** 2, 1e-10)
    assert_close(on_product(product_matrices(axes, (x, y)), data, rows).ravel(), level, 1e-12)


def test_lines_that_fold_back_give_their_upper_envelope():
    knots, levels, slopes = np.array([0, 2, 1, 3.0]), np.array([0, 1, 0.2, 2]), np.array([0.6, 0.4, 1, 0.8])
    x, arrays = np.linspace(0.1, 2.9, 40), (knots[:, None], np.tile(levels[:, None], (2, 1, 1)))
    found = line_splines(*arrays, np.tile(slopes[:, None], (2, 1, 1)), True, False).at(np.zeros(40, int), x)
    parts = [
        CubicHermiteSpline(*[each[i : i + 2] for each in (knots, levels, slopes)], extrapolate=False) for i in (0, 2)
    ]
    assert_close(found[0], np.fmax(*[each(x) for each in parts]), 1e-12)
