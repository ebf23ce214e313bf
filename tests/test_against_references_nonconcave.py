"""Compiled models whose policies jump, against closed forms and brute force.

Values are continuous, so they are compared everywhere. Policies are compared away from their jumps.
"""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsopc
from tests.references import career, means_tested, retirement, retirement_closed_form, safety_net
from tests.references.comparison import KINKED, MODELS, SHARE, SPECS, assert_policy, assert_value, with_horizon
from tests.references.jumps import away_from_jumps

# Log utility passes through zero, so its values are compared absolutely: 0.02% of consumption for one period.
LOG_VALUE = 2e-4


def assert_consumption(solution, age, decide, m, value_atol=0, **discrete):
    assert_value(
        solution, "consume", age, decide(m).value, {"m": m, **discrete}, 0 if value_atol else KINKED, value_atol
    )
    m = away_from_jumps(lambda m: decide(m).control, m)
    assert_policy(solution, "c", age, decide(m).control, {"m": m, **discrete}, KINKED)


def assert_work(solution, age, decide, m, taste, **discrete):
    if taste == 0:
        m = away_from_jumps(lambda m: decide(m).control, m)
        assert_policy(solution, "work", age, decide(m).control, {"m": m, "retired": 0, **discrete})
    working = decide(m).control
    found = solution.probabilities("work", age=age)(m=m, retired=0, **discrete)
    assert_allclose(found, np.stack([1 - working, working], axis=-1), rtol=0, atol=SHARE)


@pytest.mark.parametrize("overrides", [{}, {"beta": 0.95, "R": 1.03, "effort": 0.7}], ids=["as_written", "interest"])
def test_retirement_closed_form(overrides):
    solution = dsopc.load(SPECS / "retirement.yaml").solve(overrides)
    m = np.geomspace(1, 400, 80)
    for age in (0, 10, 17, 18, 19):
        for retired in (0, 1):
            exact = partial(retirement_closed_form.consume, retired=retired, age=age, **overrides)
            assert_consumption(solution, age, exact, m, (20 - age) * LOG_VALUE, retired=retired)


@pytest.mark.parametrize(("sigma", "taste"), [(0.2, 0), (0, 0.2), (0.2, 0.2)])
def test_retirement_with_shocks(tmp_path, sigma, taste):
    solution = dsopc.load(with_horizon(SPECS / "retirement.yaml", 6, tmp_path)).solve({"sigma": sigma, "taste": taste})
    reference, m = retirement.solve(6, sigma=sigma, taste=taste), np.geomspace(1, 300, 40)
    for age in (0, 3, 4):
        atol, decide = (6 - age) * LOG_VALUE, reference["decide", age]
        assert_consumption(solution, age, partial(reference["consume", age], retired=0), m, atol, retired=0)
        assert_value(solution, "decide", age, decide(m).value, {"m": m, "retired": 0}, atol=atol)
        assert_work(solution, age, decide, m, taste)


@pytest.mark.parametrize("taste", [0, 0.1])
def test_career(tmp_path, taste):
    solution = dsopc.load(with_horizon(SPECS / "career.yaml", 4, tmp_path)).solve({"taste": taste})
    reference, x = career.solve(4, taste=taste), np.geomspace(0.2, 12, 30)
    for age in (0, 2):
        for retired, wage in [(0, 0.8), (0, 1.4), (1, 1.4)]:
            discrete = {"retired": retired, "wage": wage}
            assert_consumption(solution, age, partial(reference["consume", age], **discrete), x, **discrete)
            invest = partial(reference["invest", age], **discrete)
            w = away_from_jumps(lambda w, invest=invest: invest(w).control, x, bend=SHARE)
            assert_policy(solution, "share", age, invest(w).control, {"w": w, **discrete}, atol=SHARE)
        for wage in career.WAGES:
            decide = partial(reference["decide", age], wage=wage)
            assert_value(solution, "decide", age, decide(x).value, {"m": x, "retired": 0, "wage": wage}, KINKED)
            assert_work(solution, age, decide, x, taste, wage=wage)


def test_consumption_floor(tmp_path):
    solution, reference = dsopc.load(with_horizon(SPECS / "safety_net.yaml", 5, tmp_path)).solve(), safety_net.solve(5)
    for age in range(5):
        assert_consumption(solution, age, reference["consume", age], np.geomspace(0.41, 12, 50))


def test_means_tested_transfer():
    solution, reference = dsopc.load(MODELS / "means_tested.yaml").solve(), means_tested.solve()
    for age in range(5):
        assert_consumption(solution, age, reference["consume", age], np.geomspace(0.1, 10, 60))
