"""Compiled models with two or more continuous choices in a period, against the independent solvers."""

import numpy as np
import pytest

import dsopc
from tests.references import health, labor, life_cycle_portfolio, linear_hours, portfolio
from tests.references.comparison import KINKED, MODELS, SHARE, SPECS, assert_policy, assert_value, with_horizon


def test_separate_stages_match_a_joint_choice_of_consumption_and_share(tmp_path):
    solution, reference = dsopc.load(with_horizon(SPECS / "portfolio.yaml", 4, tmp_path)).solve(), portfolio.solve(4)
    # Rich enough to save something, without which any share is as good as another.
    m = np.geomspace(1.1, 50, 30)
    for age in range(3):
        (c, share), value = reference["consume", age](m)
        assert_policy(solution, "c", age, c, {"m": m}, KINKED)
        assert_policy(solution, "share", age + 1, share, {"w": m - c}, atol=SHARE)
        assert_value(solution, "consume", age, value, {"m": m}, KINKED)


def test_separate_stages_match_a_joint_choice_of_hours_and_consumption(tmp_path):
    solution, reference = dsopc.load(with_horizon(SPECS / "labor.yaml", 4, tmp_path)).solve(), labor.solve(4)
    b, w = np.geomspace(0.01, 10, 30), np.geomspace(0.1, 10, 30)
    for age in range(4):
        (hours, c), value = reference["work", age](b[:, None], labor.WAGES)
        for i, wage in enumerate(labor.WAGES):
            assert_policy(solution, "hours", age, hours[:, i], {"b": b, "wage": wage}, atol=KINKED)
            assert_policy(solution, "c", age, c[:, i], {"m": b + wage * hours[:, i]}, KINKED)
        assert_value(solution, "work", age, value @ labor.PROBS, {"b": b}, KINKED)
    for age in range(3):
        assert_policy(solution, "share", age, reference["invest", age](w).control, {"w": w}, atol=SHARE)


@pytest.mark.parametrize("correlation", [0.3, -0.5])
def test_life_cycle_portfolio_in_levels(tmp_path, correlation):
    parameters = {"entry_age": 27, "retirement_age": 29, "exit_age": 31, "last_age": 32, "correlation": correlation}
    model = dsopc.load(with_horizon(SPECS / "life_cycle_portfolio.yaml", {"first": 25, "last": 32}, tmp_path))
    solution, reference = model.solve(parameters), life_cycle_portfolio.solve(**parameters)
    x, p = np.geomspace(0.1, 30, 30), 2.5
    for age in range(25, 33):
        c, value = reference["consume", age](x)
        assert_policy(solution, "c", age, p * c, {"m": p * x, "p": p}, KINKED)
        assert_value(
            solution, "consume", age, p ** (1 - life_cycle_portfolio.RHO) * value, {"m": p * x, "p": p}, KINKED
        )
        if ("invest", age) in reference:
            assert_policy(solution, "share", age, reference["invest", age](x).control, {"w": p * x, "p": p}, atol=SHARE)
        else:
            with pytest.raises(model.ModelError):
                solution.policy("share", age=age)(w=x, p=p)


def test_hours_with_linear_disutility():
    solution, reference = dsopc.load(MODELS / "linear_hours.yaml").solve(), linear_hours.solve()
    b, m = np.geomspace(0.01, 8, 40), np.geomspace(0.1, 8, 40)
    for age in (0, 3, 4):
        hours, value = reference["work", age](b[:, None], linear_hours.WAGES)
        for i, wage in enumerate(linear_hours.WAGES):
            # Hours absorb the whole of an error in consumption, divided by the MPC and the wage.
            assert_policy(solution, "hours", age, hours[:, i], {"b": b, "wage": wage}, atol=SHARE)
        assert_value(solution, "work", age, value @ linear_hours.PROBS, {"b": b}, KINKED)
        assert_policy(solution, "c", age, reference["consume", age](m).control, {"m": m}, KINKED)


def test_survival_that_depends_on_health_spending():
    solution, reference = dsopc.load(MODELS / "health.yaml").solve(), health.solve()
    m, a = np.geomspace(0.3, 15, 40), np.geomspace(0.02, 15, 40)
    for age in (0, 3, 4):
        c, value = reference["consume", age](m)
        assert_policy(solution, "c", age, c, {"m": m}, KINKED)
        assert_value(solution, "consume", age, value, {"m": m}, KINKED)
        assert_policy(solution, "h", age, reference["care", age](a).control, {"a": a}, KINKED, atol=1e-4)
