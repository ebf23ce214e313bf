import numpy as np
import pytest

from tests.solver.models import SHORT_LABOR, SHORT_LIFE_CYCLE, SHORT_MARKOV, TWELVE_PERIODS
from tests.support import assert_close, load, shared, solve, variant


def simulate(spec, parameters=None, **options):
    return load(spec).simulate(solve(spec, parameters), **options)


def test_median_wealth_of_the_published_life_cycle():
    b = simulate(shared("specs", "life_cycle.yaml"), agents=200_000, periods=36, keep=["b"])["b"]
    medians = [np.median(b[first : first + 5]) for first in range(1, 36, 5)]
    assert_close(medians, [0.911, 1.321, 1.573, 1.794, 2.097, 2.616, 3.168], 5e-3)


def test_every_variable_follows_the_model():
    solution, panel = solve("life_cycle"), simulate("life_cycle", agents=300)
    G, p_zero = (solution.parameters[name][:, None] for name in ("G", "p_zero"))
    assert set(panel) == {"k", "psi", "theta", "employed", "b", "m", "c", "a"}
    assert {panel[name].shape for name in panel} == {(66, 300)}
    assert list(panel.ages) == list(range(25, 91))
    assert_close(panel["b"], 1.03 / (G * panel["psi"]) * panel["k"], 1e-12)
    assert_close(panel["m"], panel["b"] + panel["employed"] * panel["theta"] / (1 - p_zero), 1e-12)
    assert_close(panel["c"], [solution.policy("c", age=25 + t)(m) for t, m in enumerate(panel["m"])], 1e-10)
    assert_close(panel["a"], panel["m"] - panel["c"], atol=1e-12)
    assert_close(panel["k"][1:], panel["a"][:-1])
    assert_close(panel["a"][-1], 0, atol=1e-12)
    assert panel["a"].min() >= 0


def test_the_file_gives_the_agents_and_their_first_states():
    values, counts = np.unique(simulate("life_cycle", periods=1)["b"], return_counts=True)
    assert_close(values * solve("life_cycle").parameters["G"][0], [0.17, 0.5, 0.83], 1e-12)
    assert sorted(counts) == [3333, 3333, 3334]


def test_draws_are_stratified_and_permuted():
    theta = simulate(TWELVE_PERIODS, agents=7000)["theta"]
    assert_close(np.sort(theta), np.tile(np.repeat(solve(TWELVE_PERIODS).nodes("theta"), 1000), (12, 1)))
    assert np.abs(np.corrcoef(theta) - np.eye(12)).max() < 0.05


def test_a_rare_shock_reaches_a_small_panel_at_its_rate():
    employed = simulate("buffer_stock", agents=20, periods=1500, keep="employed")["employed"]
    assert_close(1 - employed.mean(), 0.005, 0.3)


def test_shocks_with_equal_distributions_are_independent():
    panel = simulate("buffer_stock", agents=10_000, periods=3)
    assert abs(np.corrcoef(panel["psi"].ravel(), panel["theta"].ravel())[0, 1]) < 0.03


def test_a_seed_decides_the_panel():
    first, same, other = (simulate("buffer_stock", agents=200, periods=5, seed=seed)["m"] for seed in (0, 0, 1))
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_changing_a_panel_does_not_change_the_next():
    first = simulate("buffer_stock", agents=200, periods=2)["psi"]
    kept, first[:] = first.copy(), 0
    assert np.array_equal(simulate("buffer_stock", agents=200, periods=2)["psi"], kept)


def test_other_parameters_meet_the_same_draws():
    first, other = (simulate("buffer_stock", {"rho": rho}, agents=200, periods=5) for rho in (2, 3))
    assert np.array_equal(first["psi"], other["psi"])
    assert other["a"].mean() > first["a"].mean()


def test_natural_limits_hold():
    solution = solve(TWELVE_PERIODS)
    panel = simulate(TWELVE_PERIODS, agents=5000, initial={"k": -1.3})
    assert np.all(panel["m"].min(1) > [solution.bounds("c", age=age).lowest for age in range(12)])
    assert panel["c"].min() > 0


def test_solver_and_simulator_agree_on_the_age_at_which_income_drops():
    spec = variant(TWELVE_PERIODS, {"stages.income.transitions.m": "R * k + where(age < 5, 1, 0.4) * theta"})
    panel = simulate(spec, {"sigma": 0, "beta": 1, "R": 1}, agents=2, initial={"k": 0})
    assert_close((panel["m"] - panel["k"])[:, 0], [1] * 5 + [0.4] * 7, 1e-12)
    assert_close(panel["c"], (5 + 7 * 0.4) / 12, 1e-9)


def test_mean_realised_utility_is_the_value():
    panel = simulate(SHORT_LABOR, agents=60_000, initial={"b": 1})
    utility = panel["c"] ** -4 / -4 - (1 - panel["hours"]) ** -2
    assert_close(0.96 ** np.arange(3) @ utility.mean(1), solve(SHORT_LABOR).value("work", age=0)(1.0), 1e-3)


def test_keeping_some_variables_changes_none():
    panel = simulate("buffer_stock", agents=100, periods=4, keep=["c", "psi"])
    assert list(panel) == ["c", "psi"]
    assert np.array_equal(panel["c"], simulate("buffer_stock", agents=100, periods=4)["c"])
    with pytest.raises(load("buffer_stock").ModelError, match="'m'"):
        panel["m"]


def test_a_name_used_twice_is_told_apart_by_its_stage():
    fee = {"states": ["m"], "transitions": {"m": "m - 0.05"}}
    spec = variant(TWELVE_PERIODS, {"stages.fee": fee}, order=["income", "fee", "consume"])
    panel = simulate(spec, agents=20)
    assert_close(panel["fee.m"] - panel["consume.m"], 0.05, 1e-9)
    assert {"fee.m", "consume.m"} <= set(panel.to_pandas())
    with pytest.raises(load(spec).ModelError, match="consume.m"):
        panel["m"]


def test_a_skipped_stages_variables_are_missing():
    panel = simulate(SHORT_LIFE_CYCLE, agents=50, initial={"w": 5})
    assert np.isnan(panel["share"]).all(1).tolist() == [False] * 3 + [True] * 3
    assert np.isfinite(panel["w"]).all()
    assert np.isfinite(panel["c"]).all()


def test_a_markov_state_has_its_persistence_and_spread():
    z = simulate(SHORT_MARKOV, agents=40_000)["z"]
    assert_close(z.std(1), 0.4, 0.02)
    assert_close(np.corrcoef(z)[0], 0.9 ** np.arange(4), 0.01)


def test_each_agent_may_start_from_its_own_state():
    assert_close(simulate(TWELVE_PERIODS, agents=3, initial={"k": [0, 1, 5]})["k"][0], [0, 1, 5])


@pytest.mark.parametrize("name", ["cara", "growth", "kinked_rate", "bequest", "farm", "subsistence", "portfolio_last"])
def test_a_default_panel_is_finite(name):
    panel = simulate(name, agents=1)
    assert np.isfinite(panel["m"]).all()
    assert panel["m"].shape[1] == 1


def test_a_panel_as_a_table_and_as_text():
    panel = simulate("life_cycle", agents=4)
    table = panel.to_pandas()
    assert len(table) == 66 * 4
    assert_close(table.pivot(index="age", columns="agent", values="c").loc[40], panel["c"][15])
    assert "4 agents over 66 periods" in repr(panel)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"agents": 0}, "agents"),
        ({"agents": 2.5}, "agents"),
        ({"agents": 1e12}, "limit"),
        ({"seed": -1}, "seed"),
        ({"periods": 13}, "periods"),
        ({"keep": ["thetta"]}, "'theta'"),
        ({"initial": {"kk": 1}}, "'k'"),
        ({"initial": {"k": -50}}, "-50"),
        ({"initial": {"k": np.nan}}, "nan"),
        ({"initial": {"k": [1, 2]}}, "each agent"),
    ],
    ids=str,
)
def test_bad_arguments(options, says):
    with pytest.raises(load(TWELVE_PERIODS).ModelError, match=says):
        simulate(TWELVE_PERIODS, **options)


def test_another_models_solution_is_refused():
    model = load(TWELVE_PERIODS)
    with pytest.raises(model.ModelError, match="solution of two_period"):
        model.simulate(solve("buffer_stock"))
