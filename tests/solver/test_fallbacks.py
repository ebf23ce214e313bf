"""The routes that a solve takes when the quick one does not apply, and the searches that stand in for NumPy's."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest

import dsopc
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.numerics.segments import ASCENDING, bucket_search
from tests.support import assert_close, load, solve, variant

DEBT = """
horizon: 3
discount: 0.95
terminal: {constraints: [d <= 0]}
stages:
  s: {states: [d], controls: [c], utility: log(c), transitions: {d: 1.03 * d + c - 1}, constraints: [d <= 2]}
"""


def test_debt_as_the_state_is_solved_as_negative_assets_are():
    assets = DEBT.replace("d <= 0", "d >= 0").replace("d <= 2", "d >= -2").replace("+ c - 1", "- c + 1")
    d = np.linspace(-20, 1.9, 50)
    assert solve(DEBT).method("c", 0)[0] == "vfi"
    assert_close(solve(DEBT).policy("c", 0)(d), solve(assets).policy("c", 0)(-d), 2e-4)
    with pytest.raises(load(DEBT).ModelError, match="negative assets"):
        solve(DEBT, method="egm")


def test_root_finding_converges_where_its_maximum_sits_on_a_kink():
    m = np.linspace(-0.99, 20, 2000)
    assert_close(solve("kinked_rate", method="rootfind").policy("c")(m), solve("kinked_rate").policy("c")(m), 2e-4)


def test_the_exact_riskless_rule_agrees_with_gridpoints():
    exact, gridded = solve("life_cycle"), solve("life_cycle", method="egm", points=600)
    m = np.geomspace(0.01, 1000, 2000)
    assert exact.euler_errors("c", age=66).largest < 1e-12
    assert_close(exact.policy("c", age=66)(m), gridded.policy("c", age=66)(m), 1e-6)


def test_the_errors_of_a_loaded_module_pickle():
    error = pickle.loads(pickle.dumps(load("two_period").ModelError("why")))
    assert isinstance(error, load("two_period").ModelError)


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_searches_agree_with_numpy(seed):
    generator = np.random.default_rng(seed)
    knots = np.sort(generator.normal(size=generator.integers(2, 50)) * 10.0 ** generator.integers(-3, 4))
    x = np.sort(np.concatenate((knots, np.nextafter(knots, -np.inf), 3 * knots.std() * generator.normal(size=500))))[
        None
    ]
    with np.errstate(all="ignore"):
        assert np.array_equal(bucket_search(knots, x), knots.searchsorted(x, "right"))
        curve = Hermite(knots[None], *generator.normal(size=(2, 1, len(knots))))
    assert np.array_equal(curve(x, ASCENDING), curve(x))


STATUS = """
horizon: {horizon}
discount: 0.8
stages:
  eat:
    states: [m]
    controls: [c]
    utility: log(c) + 1 / (1 + exp(-6 * (m - 3)))
    transitions: {{a: m - c}}
    constraints: [a >= 0]
  earn: {{states: [a], transitions: {{m: 1.05 * a + 1}}}}
order: [eat, earn]
"""


def test_an_infinite_horizon_that_turns_out_not_to_be_concave(tmp_path):
    solutions = []
    for horizon in ("infinite", 80):
        (tmp_path / "status.yaml").write_text(STATUS.format(horizon=horizon))
        solutions.append(dsopc.load(tmp_path / "status.yaml").solve())
    m = np.linspace(0.2, 8, 200)
    assert np.diff(solutions[0].policy("c")(m)).min() < -0.05
    assert_close(solutions[0].value("eat")(m), solutions[1].value("eat", age=0)(m), atol=1e-4)


def one_stage(folder, utility, transition="m - c"):
    stage = f"{{states: [m], controls: [c], utility: '{utility}', transitions: {{a: '{transition}'}}}}"
    (folder / "model.yaml").write_text(f"horizon: 2\ndiscount: 0.9\nstages:\n  eat: {stage}\n")
    return dsopc.load(folder / "model.yaml")


def test_a_derivative_too_large_to_take_is_refused(tmp_path):
    with pytest.raises(dsopc.SpecError, match="limit of 8,000"):
        one_stage(tmp_path, " * ".join(f"(c + {i})^0.01" for i in range(1, 60)))


def test_a_minimum_of_equal_arguments_is_no_break(tmp_path):
    assert_close(one_stage(tmp_path, "log(min(c, c))").solve().policy("c", age=0)(1.9), 1.0, 1e-12)


FISHERY = """
horizon: infinite
parameters: {beta: 0.95, growth: 0.5}
discount: beta
stages:
  catch:
    states: [x]
    controls: [h]
    utility: sqrt(h)
    transitions: {x: (x - h) + growth * (x - h) / (1 + (x - h))}
    constraints: [h <= x]
"""


@pytest.mark.parametrize(("beta", "growth"), [(0.95, 0.5), (0.93, 0.4), (0.95, 0.6), (0.96, 0.2)])
def test_a_control_that_vanishes_faster_than_its_state(beta, growth):
    """A small stock is left almost whole to grow, so the marginal value beside the pole is slow to settle."""
    parameters, x = {"beta": beta, "growth": growth}, np.geomspace(0.05, 20, 100)
    long = solve(variant(FISHERY, horizon=250, terminal={"constraints": ["h <= x"]}), parameters, points=300).policy(
        "h", age=0
    )(x)
    assert_close(solve(FISHERY, parameters).policy("h")(x), long, 1e-4)


SATED = """
horizon: infinite
discount: 0.9
stages:
  earn: {states: [k], transitions: {m: 1.002 * k + 1}}
  eat: {states: [m], controls: [c], utility: log(c), transitions: {a: m - c}, constraints: [c <= 1.02, 0 <= a <= 50]}
order: [earn, eat]
terminal: {constraints: [a >= 0]}
"""


def test_an_upper_limit_that_converges_slowly():
    """Above the wealth whose interest can just be eaten, the cap on saving is broken sooner or later."""
    highest = 1.02 + 0.02 / 0.002
    below, above = solve(SATED, points=40).policy("c")(highest * np.array([1 - 1e-7, 1 + 1e-7]))
    assert_close(below, 1.02, 1e-6)
    assert np.isnan(above)


def test_an_upper_limit_in_one_discrete_state_only():
    changes = {
        "discrete.capped": "values(0, 1)",
        "stages.eat.constraints": ["c <= 1.02", "0 <= a <= 50 / capped"],
    }
    policy, highest = solve(variant(SATED, changes), points=40).policy("c"), 1.02 + 0.02 / 0.002
    assert np.isnan(policy(m=highest * np.array([1 - 1e-7, 1 + 1e-7]), capped=1)).tolist() == [False, True]
    assert_close(policy(m=100, capped=0), 1.02, 1e-9)


@pytest.mark.parametrize("general_fails", [False, True])
def test_a_finite_horizon_changes_method_at_the_first_age_that_is_left_inaccurate(general_fails, monkeypatch):
    model, refined, tried = load(variant("safety_net", horizon=4)), [], []
    refine, instead = model.refine, model.solve_instead

    def rough(value, guide=None):
        refined.append(value)
        return model.changed(refine(value, guide), unresolved=0.5)

    def general(*arguments):
        tried.append(len(refined))
        if general_fails:
            raise model.ModelError("no luck")
        return instead(*arguments)

    monkeypatch.setattr(model, "refine", rough)
    monkeypatch.setattr(model, "solve_instead", general)
    with pytest.warns(model.AccuracyWarning, match="error of 0.5") if general_fails else nullcontext():
        solution = model.solve()
    assert tried == [1] and solution.method("c", 0)[0] == ("egm" if general_fails else "vfi")
