"""What the tests that hold the compiler against these solvers have in common."""

import json
from pathlib import Path

from numpy.testing import assert_allclose

SPECS = Path(__file__).parents[2] / "specs"
MODELS = Path(__file__).parents[1] / "models"

SMOOTH, KINKED = 2e-5, 2e-4  # relative
SHARE = 1e-3  # absolute


def with_horizon(path, horizon, directory):
    """Write a model file that changes only the horizon of another."""
    variant = directory / f"short_{path.name}"
    variant.write_text(f"extends: {json.dumps(str(path))}\nhorizon: {json.dumps(horizon)}\n", encoding="utf-8")
    return variant


def assert_policy(solution, control, age, expected, states, rtol=0, atol=0):
    found = solution.policy(control, age=age)(**states)
    assert_allclose(found, expected, rtol, atol, equal_nan=False, err_msg=_where(control, age, states))


def assert_value(solution, stage, age, expected, states, rtol=0, atol=0):
    found = solution.value(stage, age=age)(**states)
    assert_allclose(found, expected, rtol, atol, equal_nan=False, err_msg=_where(f"value of {stage}", age, states))


def _where(what, age, states):
    scalars = {name: x for name, x in states.items() if isinstance(x, int | float)}
    return f"{what} at age {age}, {scalars}"
