"""An infinite horizon's moments are stationary ones, and in levels."""

import numpy as np
import pytest

import dsopc
from dsopc.compiler import compile_model
from dsopc.estimation.degrees import degree_of, variable_degrees
from dsopc.estimation.sweeping import _formula
from tests.estimate.support import TARGETS, simulated
from tests.support import assert_close, load, solve, source, variant

QUARTERLY = """\
name: quarterly
horizon: infinite
parameters: {rho: 2, beta: 0.99, R: 1.005}
discrete:
  z: markov(values=[0.5, 1.5], matrix=[[0.975, 0.025], [0.025, 0.975]])
stages:
  income:
    states: [k]
    advances: [z]
    transitions: {m: R * k + z}
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions: {a: m - c}
    constraints: [a >= 0]
order: [income, consume]
discount: beta
"""


def swept(spec, simulate, statistics, **settings):
    rows = dsopc.sweep(source(spec), {"rho": 2}, simulate=simulate, statistics=statistics, jobs=1, **settings)
    return {(row["quantity"], row["variable"]): row["value"] for row in rows}, rows


def test_a_quarterly_discount_factor_from_mean_wealth(model):
    keys = TARGETS | {"free": {"beta": [0.98, 0.9949]}, "moments": [{"statistic": "mean", "of": "a"}]}
    result = dsopc.estimate(model("a\n47.04", QUARTERLY, **keys), jobs=1)
    assert (result.moments[0]["ages"], result.warnings) == ("stationary", [])
    assert_close(result.estimates["beta"], 0.9935, atol=2e-5)
    assert result.plot().axes[0].get_title() == "stationary mean of a"


def test_a_sweep_agrees_with_a_long_panel():
    found, rows = swept(QUARTERLY, "a, log(c), a <= 0", "mean,sd,p90")
    panel = simulated(QUARTERLY, {}, agents=2000, periods=1500, keep=["a", "c"])
    a, c = panel["a"][500:], panel["c"][500:]
    assert rows[0]["age"] == "stationary"
    assert_close([found["mean", "a"], found["q0.9", "a"]], [a.mean(), np.quantile(a, 0.9)], 0.02)
    assert_close([found["sd", "log(c)"], found["mean", "a <= 0"]], [np.log(c).std(), (a < 1e-9).mean()], 0.05)


def test_levels_and_ratios_with_deaths():
    found, rows = swept("perpetual_youth", "c, a / p, log(c)", "mean,median,sd")
    panel = simulated("perpetual_youth", {}, agents=30_000, periods=310, seed=5, keep=["a", "c", "p"])
    a, c, p = (panel[name][300:] for name in "acp")
    population = load("perpetual_youth").stationary(solve("perpetual_youth"))
    assert_close(found["mean", "c"], population.aggregate("c"), 1e-3)
    assert_close([found["mean", "a / p"], found["sd", "a / p"]], [(a / p).mean(), (a / p).std()], 0.01)
    assert_close([found["median", "c"], found["sd", "log(c)"]], [np.median(c), np.log(c).std()], 0.03)
    assert np.isnan(found["sd", "c"])
    assert [row["quantity"] for row in rows if "too fat" in row["note"]] == ["sd"]


def test_levels_that_never_settle_are_refused(model):
    keys = TARGETS | {"free": {"beta": [0.9, 0.98]}, "moments": [{"statistic": "median", "of": "m"}]}
    with pytest.raises(dsopc.SpecError, match=r"model.yaml:\d+:\d+: the stationary median of m is in levels"):
        dsopc.estimate(model("m\n2", "buffer_stock_levels", **keys), jobs=1)
    with pytest.raises(ValueError, match="no finite long-run mean"):
        swept("buffer_stock_levels", "m", "mean")
    found, _ = swept("buffer_stock_levels", "m", "median", ages=9, agents=100)
    assert found["median", "m"] == np.median(simulated("buffer_stock_levels", {}, agents=100, periods=10)["m"][9])


def test_a_population_that_never_settles_is_warned_of():
    spec = variant("markov_income", {"parameters.beta": 0.972})
    assert "no stationary distribution" in swept(spec, "a", "mean")[1][0]["note"]


def test_degrees():
    compiled = compile_model(source("buffer_stock_levels"))
    expected = {"a": 1, "y": 1, "psi": 0, "income.p'": 1, "consume.a": 1, "a / income.p'": 0, "c^2 / y": 1}
    expected |= {"a > 0": 0, "a > 2 * y": 0, "a > 2": None, "log(c)": None, "log(c / p)": 0, "max(a, 0)": 1}
    expected |= {"c + 1": None, "c^rho": None, "where(psi > 1, c, 0)": 1, "sqrt(c) / p": -0.5}
    degrees = variable_degrees(compiled)
    assert {text: degree_of(_formula(compiled.model, text).term, degrees) for text in expected} == expected
