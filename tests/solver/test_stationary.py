import math

import numpy as np
import pytest

from tests.support import assert_close, load, solve


def stationary(name, parameters=None, **options):
    return load(name).stationary(solve(name, parameters), **options)


@pytest.fixture(scope="module")
def households():
    return stationary("markov_income")


def test_mean_wealth_of_markov_income(households):
    assert_close(households.mean("a"), 6.2222, 1e-3)


def test_a_long_simulation_agrees(households):
    panel = load("markov_income").simulate(solve("markov_income"), 4000, periods=700, keep="a", initial={"k": 6})
    a = panel["a"][200:]
    assert_close(a.mean(), households.mean("a"), 0.015)
    assert_close(np.quantile(a, [0.5, 0.75, 0.95]), households.quantile("a", [0.5, 0.75, 0.95]), 0.03)
    assert_close(np.mean(a < 1e-9), households.mass_at_limit, atol=0.005)


def test_means_add_up(households):
    z, shares = households.distribution("z")
    assert_close(shares, [math.comb(6, n) / 64 for n in range(7)], 1e-7)
    assert_close(households.mean("k"), households.mean("a"), 1e-7)
    assert_close(households.mean("c"), 0.03 * households.mean("a") + shares @ np.exp(z), 1e-7)


@pytest.mark.parametrize("name", ["buffer_stock", "kinked_rate", "growth"])
def test_other_models_agree_with_simulation(name):
    m = load(name).simulate(solve(name), 3000, periods=200, keep="m")["m"][100:]
    assert_close(stationary(name).mean("m"), m.mean(), 5e-3)


def test_a_model_in_levels_gives_ratios():
    ratios = stationary("buffer_stock_levels")
    assert_close(ratios.mean("k"), stationary("buffer_stock").mean("k"), 1e-3)


def test_without_risk_all_mass_is_at_the_limit():
    settled = stationary("liquidity_constrained", {"sigma": 0, "credit": 2})
    assert_close([settled.mass_at_limit, settled.mean("a"), settled.quantile("c", 0.5)], [1, -2, 0.96], 1e-6)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("buffer_stock", {"beta": 0.99, "R": 1.04, "G": 1}), ("liquidity_constrained", {"beta": 0.99, "R": 1.02})],
    ids=["growth", "no growth"],
)
def test_wealth_that_grows_for_ever_gets_a_warning(name, parameters):
    with pytest.warns(load(name).AccuracyWarning, match="no stationary distribution"):
        stationary(name, parameters, points=300)


def test_mass_at_the_top_of_the_grid_gets_a_warning():
    with pytest.warns(load("markov_income").AccuracyWarning, match="top of the grid"):
        assert stationary("markov_income", top=5, points=100).mass_at_top > 0.01


def test_bad_arguments(households):
    error = load("markov_income").ModelError
    with pytest.raises(error, match="'zz'.*'z'"):
        households.mean("zz")
    with pytest.raises(error, match="50"):
        households.quantile("a", 50)
    for name, value in [("points", 1), ("top", -1)]:
        with pytest.raises(error, match=name):
            stationary("markov_income", **{name: value})
