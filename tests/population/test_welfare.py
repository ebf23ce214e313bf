"""Consumption equivalents, against closed forms and a sum over simulated lives."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.population.models import SICKNESS, WORKING
from tests.support import ROOT, assert_close, load, solve, variant


@pytest.mark.parametrize("rho", [2, 1])
@pytest.mark.parametrize("name", ["perpetual_youth", "habit"])
def test_a_richer_start_is_worth_its_own_ratio(name, rho):
    """The model is homogeneous, and a habit that is held still weighs each period's utility alike."""
    initial = {"k": "0.5 * size", "p": "size"} | ({"h": 1} if name == "habit" else {})
    changes = {"parameters.size": 1} | ({"horizon": 5, "parameters.strength": 0} if name == "habit" else {})
    spec = variant(name, changes, simulation={"initial": initial})
    assert_close(load(spec).welfare(solve(spec, {"rho": rho}), solve(spec, {"rho": rho, "size": 1.1})), 0.1, 2e-3)


def test_under_epstein_zin():
    spec = variant(
        ROOT / "tests" / "models" / "risk" / "forever.yaml",
        {"parameters.size": 1},
        simulation={"initial": {"p": "size"}},
    )
    for rho in (2, 1):
        assert_close(load(spec).welfare(solve(spec, {"rho": rho}), solve(spec, {"rho": rho, "size": 1.1})), 0.1, 2e-3)


def test_only_consumption_rises_where_work_costs_something():
    model, solution, other = load(WORKING), solve(WORKING), solve(WORKING, {"wage": 1.1})
    c, factors = model.simulate(solution, 20_000, periods=130, keep="c")["c"], 0.93 ** np.arange(130)
    gap = np.mean([other.value("decide")(0, z=z) - solution.value("decide")(0, z=z) for z in (0.6, 1.4)])
    sampled = brentq(lambda rise: factors @ (1 / c - 1 / (c * (1 + rise))).mean(1) - gap, 0, 1)
    assert_close(model.welfare(solution, other), sampled, 5e-3)


def test_survival_discounts_once():
    solution, other = solve(SICKNESS), solve(SICKNESS, {"R": 1.05})
    values = [each.value("consume", 65)(5, sick=0) for each in (solution, other)]
    assert_close(load(SICKNESS).welfare(solution, other), values[0] / values[1] - 1, 1e-3)


def test_consumption_must_be_named_where_it_is_not_plain():
    spec = variant("labor", horizon=3)
    with pytest.raises(load(spec).ModelError, match="control="):
        load(spec).welfare(solve(spec), solve(spec))
    assert abs(load(spec).welfare(solve(spec), solve(spec), control="c")) < 1e-12
