"""Estimation and sweeps of a model with two continuous states."""

import pytest

import dsopc
from tests.estimate.support import MEANS, csv_text, simulated
from tests.support import solve, source, variant

HABIT = variant("habit", horizon=3, solver={"points": 10}, simulation={"agents": 200, "initial": {"k": 1, "h": 1}})


def test_the_strength_of_a_habit_is_recovered(model):
    cash = simulated(HABIT, {"strength": 0.7})["m"]
    targets = csv_text("age,cash,se", [(age, cash[age].mean(), 0.01) for age in (1, 2)])
    result = dsopc.estimate(model(targets, HABIT, **MEANS, free={"strength": [0.1, 0.9]}), jobs=1)
    assert result.converged and not result.warnings
    assert result.estimates["strength"] == pytest.approx(0.7, abs=2e-3)


def test_a_sweep_gives_policies_over_both_states():
    rows = dsopc.sweep(source(HABIT), {"rho": [2, 3]}, at={"m": [1.5, 2], "h": [0.8, 1.2]}, ages=1, jobs=1)
    assert len(rows) == 8
    for row in rows:
        assert row["value"] == pytest.approx(solve(HABIT, {"rho": row["rho"]}).policy("c", 1)(m=row["m"], h=row["h"]))


def test_a_target_is_refused_before_any_solve():
    with pytest.raises(ValueError, match="^only a model with one continuous state"):
        dsopc.sweep(source("two_asset"), {"rho": [2]}, target="m", jobs=1)
