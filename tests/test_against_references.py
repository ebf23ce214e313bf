"""Compiled models with one continuous choice and a concave value, against the independent solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsopc
from tests.references import (
    cara_constrained,
    egm,
    farm,
    firm,
    fluctuation,
    markov_growth,
    moderation,
    nonseparable,
    saving_cap,
    subsistence,
    two_chains,
    value_iteration,
    wealth_in_utility,
)
from tests.references.comparison import KINKED, MODELS, SMOOTH, SPECS, assert_policy, assert_value

M = np.geomspace(0.1, 100, 40)


# Parameters differ from the files' so that these add to the checks in tests/expected.
@pytest.mark.parametrize(
    ("name", "overrides", "ages", "rtol"),
    [
        ("two_period", {"rho": 3, "sigma": 0.5}, [0, 1], SMOOTH),
        ("buffer_stock", {"rho": 3, "beta": 0.94, "G": 1.0}, [None], SMOOTH),
        ("life_cycle", {}, [25, 45, 63, 64, 65, 80, 89, 90], KINKED),
    ],
)
def test_income_fluctuation_against_three_methods(name, overrides, ages, rtol):
    solution = dsopc.load(SPECS / f"{name}.yaml").solve(overrides)
    problem = getattr(fluctuation, name)(**overrides)
    by_egm, by_moderation, by_values = (method.solve(problem) for method in (egm, moderation, value_iteration))
    for age in ages:
        maximised = by_values[age](M)
        for c in (by_egm[age](M), by_moderation[age](M), maximised.control):
            assert_policy(solution, "c", age, c, {"m": M}, rtol)
        assert_value(solution, "consume", age, maximised.value, {"m": M}, rtol)


def test_plain_moderation_makes_the_same_errors_on_a_coarse_grid():
    above, m = np.linspace(0.001, 4, 5), np.linspace(-0.1, 30, 200)
    solution = dsopc.load(SPECS / "two_period.yaml").solve({}, method="moderation", grid=above, tighter_bound=False)
    assert_policy(solution, "c", 0, moderation.solve(fluctuation.two_period(), above=above)[0](m), {"m": m}, SMOOTH)


def test_subsistence():
    solution, reference = dsopc.load(SPECS / "subsistence.yaml").solve(), subsistence.solve()
    for age in (0, 10, 18, 19):
        lowest = reference["lowest", age]
        m = lowest + np.geomspace(0.05, 50, 40)
        saving, value = reference["spend", age](m)
        policy = solution.policy("saving", age=age)
        # Saving passes through zero, so compare spending.
        assert_allclose(m - policy(m=m), m - saving, rtol=SMOOTH)
        assert_value(solution, "spend", age, value, {"m": m}, SMOOTH)
        assert np.isnan(policy(m=lowest - 1e-6)) and np.isfinite(policy(m=lowest + 1e-6))


def test_wealth_in_utility():
    solution, reference = dsopc.load(SPECS / "wealth_in_utility.yaml").solve(), wealth_in_utility.solve()
    cash = np.geomspace(0.1, 30, 40)
    for age in (0, 7, 13, 14):
        c, value = reference["spend", age](cash)
        assert_policy(solution, "χ", age, c, {"cash": cash}, KINKED)
        assert_value(solution, "spend", age, value, {"cash": cash}, KINKED)


@pytest.mark.parametrize(
    ("path", "solver", "ages", "top"),
    [
        (SPECS / "farm.yaml", farm, [0, 10, 18, 19], 20),
        (MODELS / "saving_cap.yaml", saving_cap, [0, 5, 6, 7], 10),
        (MODELS / "nonseparable.yaml", nonseparable, [0, 6, 7], 10),
    ],
    ids=["farm", "saving_cap", "nonseparable"],
)
def test_consumption_under_a_declared_limit(path, solver, ages, top):
    solution, reference = dsopc.load(path).solve(), solver.solve()
    m = np.geomspace(0.1, top, 40)
    for age in ages:
        c, value = reference["consume", age](m)
        assert_policy(solution, "c", age, c, {"m": m}, KINKED)
        assert_value(solution, "consume", age, value, {"m": m}, KINKED)


def test_cara_with_both_corners():
    solution, reference = dsopc.load(MODELS / "cara_constrained.yaml").solve(), cara_constrained.solve()
    m = np.geomspace(0.05, 8, 40)
    assert reference["consume", 2](m).control[0] < 1e-9, "the model is meant to reach c = 0"
    for age in range(6):
        c, value = reference["consume", age](m)
        assert_policy(solution, "c", age, c, {"m": m}, KINKED, atol=5e-5)
        assert_value(solution, "consume", age, value, {"m": m}, KINKED)


def test_markov_growth():
    solution, plan = dsopc.load(MODELS / "markov_growth.yaml").solve(), markov_growth.solve()["plan", None]
    k = np.geomspace(0.3, 15, 30)
    for i, z in enumerate(markov_growth.Z):
        k_next, value = plan(k, i)
        assert_policy(solution, "k_next", None, k_next, {"k": k, "z": z}, SMOOTH)
        assert_value(solution, "plan", None, value, {"k": k, "z": z}, SMOOTH)


def test_markov_growth_closed_form():
    solution = dsopc.load(MODELS / "markov_growth.yaml").solve({"rho": 1, "delta": 1})
    k = np.geomspace(0.02, 5, 30)
    for i, z in enumerate(markov_growth.Z):
        k_next, value = markov_growth.closed_form(k, i)
        assert_policy(solution, "k_next", None, k_next, {"k": k, "z": z}, SMOOTH)
        assert_value(solution, "plan", None, value, {"k": k, "z": z}, SMOOTH)


def test_firm():
    solution, reference = dsopc.load(MODELS / "firm.yaml").solve(), firm.solve()
    k = np.geomspace(0.2, 20, 30)
    for age in (0, 6, 7):
        for j, z in enumerate(firm.Z):
            i, value = reference["invest", age](k, j)
            # Investment passes through zero, so compare the capital that it leaves.
            assert_allclose(0.9 * k + solution.policy("i", age=age)(k=k, z=z), 0.9 * k + i, rtol=SMOOTH)
            assert_value(solution, "invest", age, value, {"k": k, "z": z}, SMOOTH)


def test_two_chains_with_a_natural_limit_for_each_state():
    solution, reference = dsopc.load(MODELS / "two_chains.yaml").solve(), two_chains.solve()
    for age in (0, 3, 4, 5):
        for i, (job, skill) in enumerate(two_chains.STATES):
            lowest = reference["lowest", age][i]
            states = {"m": lowest + np.geomspace(0.05, 30, 30), "job": job, "skill": skill}
            c, value = reference["consume", age](states["m"], i)
            assert_policy(solution, "c", age, c, states, SMOOTH)
            assert_value(solution, "consume", age, value, states, SMOOTH)
            below, above = solution.policy("c", age=age)(m=[lowest - 1e-6, lowest + 1e-6], job=job, skill=skill)
            assert np.isnan(below) and np.isfinite(above)
