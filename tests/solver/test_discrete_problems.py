"""Models with no continuous state, lists given by a rule, and distributions that depend on states and decisions."""

import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

import dsopc
from tests.references import inventory, job_search
from tests.support import assert_close, load, solve, source, variant

MACHINE = """
horizon: infinite
parameters: {beta: 0.9999, size: 60}
discrete:
  wear: values(integers(0, size - 1))
stages:
  run:
    choices: {replace: [0, 1]}
    taste_shocks: 1
    shocks: {step: bernoulli(0.6)}
    utility: where(replace, -8, -0.05 * wear)
    transitions:
      wear: min((1 - replace) * wear + step, size - 1)
discount: beta
"""
HEALTH = """
horizon: infinite
discrete:
  old: markov(values=[0, 1], matrix=[[0.9, 0.1], [0.2, 0.8]])
  sick: markov(values=[0, 1], matrix=[[0.9 - 0.3 * old, 0.1 + 0.3 * old], [0.5, 0.5]])
stages:
  live: {advances: [old, sick], utility: 1 - sick}
discount: 0.9
"""
DRAW = "horizon: 1\nstages:\n  s:\n    shocks:\n      x: {}\n    utility: {}\ndiscount: 1\n"


@pytest.mark.parametrize("parameters", [{}, {"beta": 0.9, "benefit": 41}])
def test_job_search(parameters):
    solution, expected = solve("job_search", parameters), job_search.solve(**parameters)
    assert_close(solution.value("search")(wage=job_search.WAGES), expected.value, 1e-9)
    assert_close(solution.policy("accept")(wage=0, offer=job_search.OFFERS), expected.control)


@pytest.mark.parametrize("parameters", [{}, {"capacity": 25, "fixed_cost": 2}])
def test_inventory(parameters):
    solution, expected = solve("inventory", parameters), inventory.solve(**parameters)
    assert_close(solution.value("restock")(solution.nodes("stock")), expected.value, 1e-9)
    assert_close(solution.policy("ordered")(solution.nodes("stock")), expected.control)


def test_populations_and_files(tmp_path):
    model, solution = load("inventory"), solve("inventory")
    panel = model.simulate(solution, 4000, periods=400)
    assert_close(panel["stock"][200:].mean(), model.stationary(solution).mean("stock"), 0.01)
    solution.save(tmp_path / "saved.npz")
    table = model.load_solution(tmp_path / "saved.npz").to_pandas()
    assert table.value.tolist() == inventory.solve().control.tolist()
    assert dsopc.sweep(source("inventory"), {"beta": [0.98]}, at={"stock": [0]})[0]["value"] == table.value[0]


def test_a_patient_agent_takes_few_steps_to_meet_the_bellman_equation():
    solution = solve(MACHINE)
    value = solution.value("run")(np.arange(60))
    ahead = 0.9999 * (0.4 * value + 0.6 * np.append(value[1:], value[-1]))
    assert_close(value, np.logaddexp(ahead[0] - 8, ahead - 0.05 * np.arange(60)), 1e-10)
    assert solution.iterations < 15


def test_a_large_sparse_chain_needs_no_matrix():
    model = load(MACHINE)
    tracemalloc.start()
    solution = model.solve({"size": 30_000, "beta": 0.95})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert_close(solution.value("run")(0), solve(MACHINE, {"size": 400, "beta": 0.95}).value("run")(0), 1e-8)


def test_a_matrix_that_depends_on_another_state():
    old = np.array([[0.9, 0.1], [0.2, 0.8]])
    sick = np.array([[[0.9, 0.1], [0.5, 0.5]], [[0.6, 0.4], [0.5, 0.5]]])
    matrix = np.einsum("ab,acd->acbd", old, sick).reshape(4, 4)
    value = np.linalg.solve(np.eye(4) - 0.9 * matrix, [1, 0, 1, 0])
    assert_close(solve(HEALTH).value("live")(old=[0, 0, 1, 1], sick=[0, 1, 0, 1]), value, 1e-10)
    share = np.linalg.matrix_power(matrix, 500)[0, 1::2].sum()
    assert_close(load(HEALTH).stationary(solve(HEALTH)).mean("sick"), share, 1e-9)
    assert_close(load(HEALTH).simulate(solve(HEALTH), 5000, periods=60)["sick"][30:].mean(), share, 0.02)


def test_a_distribution_that_depends_on_a_discrete_state_keeps_the_fast_method():
    shock = "lognormal(mean=1, sigma=where(college, 0.1, 0.4), nodes=7)"
    model = variant("two_period", {"stages.income.shocks.theta": shock}, discrete={"college": "values(0, 1)"})
    m = np.geomspace(0.1, 20, 30)
    assert solve(model).method("c", 0)[0] == "moderation"
    for college, sigma in ((1, 0.1), (0, 0.4)):
        assert_close(
            solve(model).policy("c", 0)(m=m, college=college),
            solve("two_period", {"sigma": sigma}).policy("c", 0)(m),
            4e-5,
        )
    panel = load(model).simulate(solve(model), 14_000, initial={"college": np.arange(14_000) % 2})
    assert_close(np.log(panel["theta"][0].reshape(-1, 2)).std(0), [0.4, 0.1], 0.06)


def test_a_spread_that_is_chosen():
    """E[x - x^2 / 2] + sd is 1/2 - sd^2 / 2 + sd."""
    model = DRAW.format(
        "normal(mean=1, sd=spread, nodes=3, rule=hermite)", "x - x^2 / 2 + spread\n    controls: [spread]"
    )
    assert_close([solve(model).policy("spread", 0)(), solve(model).value("s", 0)()], [1, 1], 1e-6)


def test_the_legendre_rule():
    levels, weights = np.polynomial.legendre.leggauss(9)
    model = DRAW.format("normal(mean=0, sd=2, nodes=9, rule=legendre)", "x^2")
    assert_close(solve(model).value("s", 0)(), (2 * norm.ppf((1 + levels) / 2)) ** 2 @ weights / 2, 1e-12)
    assert_close(solve(DRAW.format("uniform(0, 2, nodes=3, rule=legendre)", "x^5")).value("s", 0)(), 16 / 3, 1e-12)


def test_a_long_run_mean_follows_its_parameters():
    model = variant(
        "markov_income", {"parameters.level": "2 * long_run(exp(z))", "stages.consume.weight": "long_run(z^2) / sd_z^2"}
    )
    solution = solve(model, {"sd_z": 0.3})
    # Rouwenhorst's long run is binomial.
    assert_close(solution.parameters["level"], 2 * np.cosh(0.3 / 6**0.5) ** 6, 1e-12)
    assert_close(solution.policy("c")(m=2, z=0), solve("markov_income", {"sd_z": 0.3}).policy("c")(m=2, z=0), 1e-6)


def test_a_rule_may_stand_for_a_list_by_age_or_a_grid():
    ruled, listed = (
        solve(variant("two_period", {"parameters.R": rates}, solver={"grid": grid}))
        for rates, grid in (("linspace(1, 1.1, 2)", "integers(1, 4)"), ([1, 1.1], [1, 2, 3, 4]))
    )
    assert ruled.policy("c", 0)(2.5) == listed.policy("c", 0)(2.5)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"stages.run.transitions.wear": "wear + step"}, "wear = 60 is not one of its values"),
        ({"stages.run.shocks.step": "bernoulli(wear / 10)"}, "not a probability"),
        ({"stages.run.shocks.step": "discrete(values=integers(0, 2), probs=[0.5, 0.5])"}, "length 2"),
        ({"parameters.size": 2.5}, "whole number"),
    ],
)
def test_a_wrong_model(change, says):
    with pytest.raises(dsopc.SpecError, match=says):
        load(variant(MACHINE, change))


def test_no_discounting_is_refused():
    with pytest.raises(load(MACHINE).ModelError, match="no solution"):
        solve(MACHINE, {"beta": 1.01})
