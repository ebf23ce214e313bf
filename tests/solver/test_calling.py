"""The functions of a solution, called as people call them."""

import numpy as np
import pytest

from tests.solver.models import SHORT_LABOR, SHORT_LEVELS, SHORT_MARKOV, SHORT_PORTFOLIO, SHORT_RETIREMENT
from tests.support import assert_close, load, solve

# The model, an age, and the other arguments of its consumption stage.
KINDS = {
    "natural limit": ("two_period", 0, {}),
    "last period": ("two_period", 1, {}),
    "infinite": ("buffer_stock", None, {}),
    "declared limit": ("liquidity_constrained", None, {}),
    "egm": ("farm", 0, {}),
    "kink": ("kinked_rate", None, {}),
    "portfolio": (SHORT_PORTFOLIO, 0, {}),
    "levels": (SHORT_LEVELS, 0, {"p": 2}),
    "markov": (SHORT_MARKOV, 0, {"z": 0}),
    "envelope": (SHORT_RETIREMENT, 0, {"retired": 0}),
}
kinds = pytest.mark.parametrize(("spec", "age", "at"), KINDS.values(), ids=KINDS)


def functions(solution, age):
    policy = solution.policy("c", age=age)
    return [policy, policy.slope, solution.value("consume", age=age), solution.marginal_value("consume", age=age)]


@kinds
def test_the_shape_of_the_state_is_kept(spec, age, at):
    solution, grid = solve(spec), np.arange(1, 7).reshape(2, 3)
    after = solution.continuation("consume", age=age)
    for function in [
        *functions(solution, age),
        *([] if age == 1 else [after.value, after.marginal_value, after.control]),
    ]:
        each = np.array([function(float(m), **at) for m in grid.ravel()]).reshape(2, 3)
        assert isinstance(function(2, **at), float)
        assert_close(function(2, **at), each[0, 1])
        for given, expected in [(grid, each), (grid.T, each.T), (grid.tolist(), each), (range(1, 4), each[0])]:
            assert np.shape(function(given, **at)) == expected.shape
            assert_close(function(given, **at), expected, 1e-12)
        assert function(grid.astype(np.float32), **at).dtype == float
        assert function([], **at).shape == (0,)
        assert function(np.empty((0, 3)), **at).shape == (0, 3)


@kinds
def test_at_and_below_the_lowest_state(spec, age, at):
    solution = solve(spec)
    policy, lowest = solution.policy("c", age=age), solution.bounds("c", age=age, **at).lowest
    assert_close(policy(lowest, **at), 0, atol=1e-14)
    assert 0 < policy.slope(lowest, **at) <= 1
    assert solution.value("consume", age=age)(lowest, **at) < -30
    for function in functions(solution, age):
        assert np.isnan(function([lowest - 1e-9, lowest + 1, -1e9, np.nan], **at)).tolist() == [True, False, True, True]


@kinds
def test_the_whole_feasible_range_is_finite_and_ordered(spec, age, at):
    solution = solve(spec)
    m = solution.bounds("c", age=age, **at).lowest + np.geomspace(1e-9, 1e9, 37)
    c, slope, value, marginal = (function(m, **at) for function in functions(solution, age))
    assert np.isfinite([c, slope, value, marginal]).all()
    assert min(c.min(), slope.min(), marginal.min(), np.diff(value).min()) > 0


def test_a_large_unsorted_array_is_left_as_it_was():
    policy, m = solve("buffer_stock").policy("c"), np.random.default_rng(0).uniform(0, 50, 30_001)
    m.flags.writeable = False
    assert_close(policy(m)[::1000], policy(m[::1000]), 1e-13)


def test_states_go_by_keyword_or_in_order():
    policy = solve(SHORT_LEVELS).policy("c", age=0)
    assert policy(3, 2) == policy(3, p=2) == policy(p=2, m=3) != policy(2, 3)


def test_discrete_states_and_observed_shocks_broadcast():
    for policy, name, values in [
        (solve(SHORT_MARKOV).policy("c", age=0), "z", solve(SHORT_MARKOV).nodes("z")),
        (solve(SHORT_LABOR).policy("hours", age=0), "wage", np.array([2.8, 1.2])),
    ]:
        expected = [policy([0.5, 1, 4], **{name: value}) for value in values]
        assert_close(policy([0.5, 1, 4], **{name: values[:, None]}), expected, 1e-12)
        assert policy([], **{name: []}).shape == (0,)


def test_a_discrete_value_is_matched_to_a_node_within_a_billionth():
    policy = solve(SHORT_MARKOV).policy("c", age=0)
    assert policy(m=2, z=5e-10) == policy(m=2, z=0)
    with pytest.raises(load(SHORT_MARKOV).ModelError, match="0.3265"):
        policy(m=2, z=1e-8)


def test_an_age_may_be_any_whole_number_type():
    solution = solve("bequest")
    assert len({solution.policy("c", age=age)(3) for age in (70, 70.0, np.int64(70))}) == 1


def test_the_target_is_where_expected_cash_stays_put():
    solution = solve("liquidity_constrained")
    target = solution.target("m")
    assert_close(1.02 * (target - solution.policy("c")(target)) + 1, target, 1e-9)


MISTAKES = {
    "control": (lambda solution: solution.policy("cc", age=0), "'c'"),
    "stage": (lambda solution: solution.value("consum", age=0), "'consume'"),
    "control for stage": (lambda solution: solution.value("c", age=0), "consume"),
    "no age": (lambda solution: solution.policy("c"), "0 to 3"),
    "late age": (lambda solution: solution.policy("c", age=4), "0 to 3"),
    "negative age": (lambda solution: solution.policy("c", age=-1), "0 to 3"),
    "fractional age": (lambda solution: solution.policy("c", age=0.5), "0 to 3"),
    "ages": (lambda solution: solution.policy("c", age=np.arange(2)), "0 to 3"),
    "state": (lambda solution: solution.policy("c", age=0)(k=1, z=0), "'k'.*m"),
    "no state": (lambda solution: solution.policy("c", age=0)(z=0), "m"),
    "no discrete state": (lambda solution: solution.policy("c", age=0)(m=1), "z"),
    "state twice": (lambda solution: solution.policy("c", age=0)(1, m=1, z=0), "once"),
    "text": (lambda solution: solution.policy("c", age=0)(m="rich", z=0), "rich"),
    "shapes": (lambda solution: solution.policy("c", age=0)(m=[1, 2, 3], z=[0, 0]), "shape"),
    "nodes": (lambda solution: solution.nodes("zz"), "'z'"),
    "target": (lambda solution: solution.target("m"), "infinite"),
    "probabilities": (lambda solution: solution.probabilities("c", age=0), "continuous"),
}


@pytest.mark.parametrize(("mistake", "says"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistaken_call(mistake, says):
    with pytest.raises(load(SHORT_MARKOV).ModelError, match=says):
        mistake(solve(SHORT_MARKOV))


def test_mistakes_on_an_infinite_horizon():
    with pytest.raises(load("growth").ModelError, match="infinite"):
        solve("growth").policy("c", age=0)
    with pytest.raises(load("growth").ModelError, match="'mm'.*'m'"):
        solve("growth").target("mm")
    with pytest.raises(load("growth").ModelError, match="no perfect-foresight bounds"):
        solve("growth").bounds("c").optimist(m=1)


@kinds
def test_the_table_holds_the_policy(spec, age, at):
    solution = solve(spec)
    table = solution.to_pandas().query("control == 'c'")
    table = table if age is None else table[table["age"] == age]
    discrete = {name: table[name] for name in at if name != "p"}
    assert len(table) > 0
    assert_close(table["value"], solution.policy("c", age=age)(table["state"], **discrete), 1e-7, 1e-12)


@kinds
def test_the_summary_is_short_and_names_the_method(spec, age, at):
    solution = solve(spec)
    assert solution.method("c", age=age and 0)[0] in repr(solution)
    assert len(repr(solution).splitlines()) < 10
    assert "nan" not in repr(solution)
    assert repr(solution).splitlines()[0] in solution._repr_html_()


def test_the_summary_names_the_conditions():
    summary = repr(solve("buffer_stock", {"G": 1.04}))
    assert "FHWC fails" in summary
    assert "RIC holds" in summary
