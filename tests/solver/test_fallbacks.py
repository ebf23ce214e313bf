"""The routes that a solve takes when the quick one does not apply, and the searches that stand in for NumPy's."""

import pickle

import numpy as np
import pytest

import dsopc
from dsopc.runtime.hermite import ASCENDING, Hermite, bucket_search
from tests.support import assert_close, load, solve

DEBT = """
horizon: 3
discount: 0.95
terminal: {constraints: [d <= 0]}
stages:
  s: {states: [d], controls: [c], utility: log(c), transitions: {d: 1.03 * d + c - 1}, constraints: [d <= 2]}
"""


def test_debt_as_the_state_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "debt.yaml").write_text(DEBT)
    with pytest.raises(dsopc.SpecError, match="negative assets"):
        dsopc.load(tmp_path / "debt.yaml")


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
