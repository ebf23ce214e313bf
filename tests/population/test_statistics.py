"""Each statistic against a large simulation, and the faults that populations once had."""

import tracemalloc
import warnings

import numpy as np
import pytest

from tests.population.models import FRAIL, KINDS, SICKNESS
from tests.support import assert_close, load, solve, source, variant

FAT_TAIL = """
name: fat_tail
horizon: infinite
parameters: {rho: 1.5, beta: 0.98, sigma: 0.2}
stages:
  income:
    states: [k]
    shocks:
      r: lognormal(mu=0, sigma=sigma, nodes=5)
      y: discrete(values=[0.5, 1.5])
    transitions: {m: r * k + y}
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions: {a: m - c}
    constraints: [a >= 0]
order: [income, consume]
discount: beta
"""


def population(spec, parameters=None, **options):
    return load(spec).stationary(solve(spec, parameters), **options)


def gini(x):
    return 1 - (2 * np.sort(x).cumsum().sum() - x.sum()) / (len(x) * x.sum())


def assert_agrees(found, c, a, **at):
    alive = ~np.isnan(c + a)
    c, a = c[alive], a[alive]
    assert_close([found.mean("c", **at), found.sd("c", **at)], [c.mean(), c.std()], 0.02)
    assert_close(found.quantile("c", [0.25, 0.9], **at), np.quantile(c, [0.25, 0.9]), 0.02)
    assert_close(found.gini("c", **at), gini(c), 0.03)
    assert_close(found.lorenz("c", 0.5, **at), np.sort(c)[: len(c) // 2].sum() / c.sum(), 0.01)
    return c, a


@pytest.mark.parametrize("kind", KINDS)
def test_an_infinite_horizon(kind):
    spec, _, output = KINDS[kind]
    found, agents = population(spec), 2000 if kind == "two states" else 3000
    normalized, other = kind in ("normalize", "risk"), "consume.m" if kind != "two states" else "n"
    panel = load(spec).simulate(solve(spec), agents, periods=400)
    unit = panel["income.p"][250:].ravel() if normalized else 1.0
    c, x = assert_agrees(found, *[panel[name][250:].ravel() / unit for name in ("c", other)])
    assert_close(found.correlation("c", other), np.corrcoef(c, x)[0, 1], 0, 0.01)
    assert_close(found.aggregate(output), np.nanmean(panel[output][250:]), 0.04)
    assert_close(found.distribution("c")[1].sum(), 1, 1e-12)


@pytest.mark.parametrize(
    "spec",
    [SICKNESS, variant("habit", horizon=6), variant("labor", horizon=6)],
    ids=["death", "two states", "three stages"],
)
def test_a_finite_horizon(spec):
    found, panel = population(spec), load(spec).simulate(solve(spec), 20_000)
    c = panel["c"] / (panel["income.p"] if "p" in panel else 1.0)
    assert_agrees(found, c.ravel(), c.ravel())
    assert_agrees(found, c[2:5].ravel(), c[2:5].ravel(), age=range(panel.ages[2], panel.ages[5]))
    assert_close(found.aggregate("c", age=panel.ages[4]), np.nanmean(panel["c"][4]), 5e-3)


def test_variables_of_different_stages_are_correlated():
    panel = load("buffer_stock").simulate(solve("buffer_stock"), 5000, periods=100)
    sampled = np.corrcoef(panel["k"][50:].ravel(), panel["c"][50:].ravel())[0, 1]
    assert_close(population("buffer_stock").correlation("k", "c"), sampled, 0, 0.01)


def test_the_sick_die_sooner():
    share, matrix = np.array([1.0, 0.0]), np.array([[0.9, 0.1], [0.05, 0.95]])
    for _ in range(20):
        share = share * [0.98, 0.8] @ matrix
    panel = load(SICKNESS).simulate(solve(SICKNESS), 50_000, keep="sick")
    assert_close(share[1] / share.sum(), 0.394, 2e-3)
    assert_close(population(SICKNESS).mean("sick", age=85), share[1] / share.sum(), 1e-9)
    assert_close([np.nanmean(panel["sick"][20]), np.mean(panel["sick"][20] >= 0)], [0.394, share.sum()], 0.03)


def test_to_the_solver_survival_is_a_weight():
    weighed = variant(SICKNESS, {"stages.fate.survival": None, "stages.fate.weight": "where(sick, 0.8, 0.98)"})
    assert solve(weighed).policy("c", 65)(3, sick=1) == solve(SICKNESS).policy("c", 65)(3, sick=1)
    discounted = variant("perpetual_youth", survival=None, discount="beta * 0.975")
    assert_close(solve(discounted).policy("c")(2), solve("perpetual_youth").policy("c")(2), 1e-12)


@pytest.mark.parametrize("changes", [{"survival": 96}, {"stages.fate.survival": "98 - sick"}])
def test_survival_must_be_a_probability(changes):
    with pytest.raises(ValueError, match=r"survival is 9.*percent"):
        population(variant(SICKNESS, changes))


def test_the_dead_are_replaced_next_period():
    panel = load(FRAIL).simulate(solve(FRAIL), 500, periods=30)
    died = np.isnan(panel["c"][:-1])
    assert 0.03 < died.mean() < 0.1
    assert_close(panel["k"][1:][died], 0.53, 1e-12)


def test_levels_that_grow_for_ever_have_no_aggregate():
    with pytest.raises(ValueError, match=r"growth of p is about 1\.01"):
        population("buffer_stock_levels").aggregate("c")
    steady = population("buffer_stock_levels", {"G": 1, "beta": 0.9})
    assert_close(steady.aggregate("consume.p"), 1, 1e-6)
    assert_close(steady.aggregate("c"), 1 + 0.03 * steady.aggregate("k"), 1e-6)


def test_a_propensity_to_consume_through_a_portfolio_stage():
    solution, panel = solve("markov_income"), load("markov_income").simulate(solve("markov_income"), 3000, periods=400)
    slopes = solution.policy("c").slope(panel["m"][200:], z=panel["z"][200:])
    assert_close(population("markov_income").mpc("c"), slopes.mean(), 0.03)
    spec = variant("portfolio", horizon=5, simulation={"initial": {"w": 3}})
    means = [load(spec).simulate(solve(spec), 20_000, initial={"w": w})["c"][0].mean() for w in (2.99, 3.01)]
    assert_close(population(spec).mpc("c", age=0), (means[1] - means[0]) / 0.02, 2e-3)


def test_a_panel_starts_from_a_population_or_in_mid_life():
    model, solution, found = load("perpetual_youth"), solve("perpetual_youth"), population("perpetual_youth")
    assert_close(model.simulate(solution, 50_000, periods=2, initial=found)["a"][0].mean(), found.aggregate("a"), 0.01)
    later = load(SICKNESS).simulate(solve(SICKNESS), 20_000, initial=population(SICKNESS), start_age=75)
    assert list(later.ages) == list(range(75, 91))
    assert_close(np.nanmean(later["c"][5]), population(SICKNESS).mean("c", age=80), 0.01)
    with pytest.raises(model.ModelError, match=r"a mapping .* or a population, not list"):
        model.simulate(solution, initial=[1, 2])


def test_a_fat_tail_is_warned_of():
    with pytest.warns(
        load(FAT_TAIL).AccuracyWarning, match=r"Pareto index of wealth is 0\.5[01], so its mean is infinite"
    ):
        population(FAT_TAIL)


def test_a_long_run_that_is_a_poor_start_is_warned_of():
    def doubted(matrix, **changes):
        spec = variant(
            SICKNESS, {"discrete.sick": f"markov(values=[0, 1], matrix={matrix})", "simulation.initial.sick": None}
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            load(spec).simulate(solve(spec), 10, **changes)
        return any("simulation.initial" in str(each.message) for each in caught)

    assert doubted([[0.98, 0.02], [0, 1]])
    assert doubted([[0.98, 0.02], [0.005, 0.995]])
    assert not doubted([[0.98, 0.02], [0, 1]], initial={"sick": 0})
    assert not doubted([[0.95, 0.05], [0.5, 0.5]])


def test_initial_draws_are_continuous_unless_nodes_are_given():
    def started(text):
        spec = variant("liquidity_constrained", horizon=2, simulation={"initial": {"k": text}})
        return load(spec).simulate(solve(spec), 30_000)["k"][0], population(spec)

    k, exact = started("lognormal(mu=0, sigma=1)")
    assert_close([np.quantile(k, 0.99), exact.quantile("k", 0.99, age=0)], 10.24, 0.02)
    assert len(np.unique(k)) > 29_000
    assert len(np.unique(started("lognormal(mu=0, sigma=1, nodes=7)")[0])) == 7


def test_nobody_starts_where_the_value_is_minus_infinity():
    assert load("buffer_stock").simulate(solve("buffer_stock"), periods=1)["c"].min() > 0


def test_states_that_are_passed_on_have_their_values():
    panel = load("perpetual_youth").simulate(solve("perpetual_youth"), 20, periods=3, keep=["income.p'", "consume.p"])
    assert np.array_equal(panel["income.p'"], panel["consume.p"])
    spec = variant(SICKNESS, terminal={"value": "crra(a + 1, rho)"}, horizon=3)
    panel = load(spec).simulate(solve(spec), 50)
    assert np.array_equal(panel["a"][-1], panel["m"][-1] - panel["c"][-1], equal_nan=True)
    assert population(spec).mean("a", age=2) > 0


def test_memory_grows_with_the_gridpoints():
    peaks = []
    for points in (1000, 10_000):
        tracemalloc.start()
        found = population(KINDS["markov"][0], points=points)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_close(found.mean("k"), found.mean("a"), 1e-7)
    assert peaks[1] < 12 * peaks[0]


def test_a_fat_tail_settles_under_iteration_as_under_a_direct_solve():
    model, solution = load("buffer_stock"), solve("buffer_stock")
    direct, iterated = (model.stationary(solution, points=points).sd("a") for points in (590, 700))
    assert_close(iterated, direct, 1e-3)


LENDING = """
name: lending
horizon: infinite
parameters: {q: 1.0128}
discrete:
  e: markov(values=[0.1, 1], matrix=[[0.5, 0.5], [0.075, 0.925]])
stages:
  trade:
    states: [b]
    controls: [c]
    utility: crra(c, 1.5)
    transitions: {a: (b + e - c) / q}
    constraints: [a >= -2]
  draw:
    states: [a]
    advances: [e]
    transitions: {b: a}
order: [trade, draw]
discount: 0.99322
"""

LUMPY = """
name: lumpy
horizon: 2
stages:
  invest:
    states: [k]
    choices: {adjust: [0, 1]}
    controls: [i]
    let: {spent: adjust * i}
    utility: 2 * sqrt(k) - adjust * (0.1 + i^2)
    transitions: {k: k + adjust * i}
discount: 0.9
terminal: {constraints: [k >= 0]}
simulation: {initial: {k: "discrete(values=[0.2, 50])"}}
"""


def test_a_grid_has_no_gaps_where_few_shocks_leave_the_survey_sparse():
    found, shares = population(LENDING), [0.01, 0.1, 0.5, 0.9, 0.99]
    panel = load(LENDING).simulate(solve(LENDING), 10_000, periods=200, keep=["trade.b"])
    assert_close(found.quantile("trade.b", shares), np.quantile(panel["trade.b"][100:], shares), atol=0.02)


def test_a_mean_that_leaves_out_idle_agents_says_so(command):
    found = population(LUMPY)
    for statistic in (found.mean, found.aggregate):
        with pytest.warns(load(LUMPY).AccuracyWarning, match="'i' has no effect for 50% of agents"):
            among_adjusters = statistic("i", 0)
    with warnings.catch_warnings(action="error"):
        assert_close(found.mean("spent", 0), among_adjusters / 2, 1e-9)
    assert "i has no effect at some choices" in command("simulate", source(LUMPY), "--agents", 10).out
