"""A fault put into the generated code, or into the solution, is caught by the check that is meant for it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dsopc.verify.agents import attained, joint_optimum
from dsopc.verify.bellman import VALUE_ERROR
from dsopc.verify.checks import solve, verify
from dsopc.verify.equations import check_equations
from dsopc.verify.points import COUNTER
from dsopc.verify.timeline import Timeline
from dsopc.verify.units import value_unit
from tests.verify.support import compiled, failures, shortened, with_source, with_wrong_jet, with_wrong_sign

WRONG_SIGNS = [
    ("two_period", "income", "move", "gain", None),
    ("two_period", "income", "move", "income", None),
    ("two_period", "consume", "decision", "first_order", "cost"),
    ("two_period", "consume", "decision", "first_order", "change"),
    ("two_period", "consume", "decision", "inverse", "control"),
    ("two_period", "consume", "decision", "origin", "origin"),
    ("two_period", "consume", "decision", "slope", "change"),
    ("two_period", "consume", "decision", "envelope", "dv"),
    ("two_period", "consume", "decision", "envelope", "d2v"),
    ("two_period", "consume", "decision", "spent", "control"),
    ("two_period", "consume", "decision", "tradeoff", "tradeoff"),
    ("two_period", "consume", "decision", "power", "curvature"),
    ("two_period", "consume", "roots", "condition", "gain"),
    ("two_period", "consume", "roots", "envelope", "q_xc"),
    ("two_period", "consume", "roots", "bend", "bend"),
    ("two_period", "consume", "roots", "transition", "next"),
    ("subsistence", "spend", "decision", "control", "change"),
    ("portfolio", "invest", "decision", "condition", "change"),
    ("portfolio", "invest", "decision", "envelope", "drift"),
    ("portfolio", "invest", "decision", "returns", "excess"),
    ("farm", "harvest", "move", "motion", "bend"),
    ("bequest", "mortality", "move", "felicity", "d2u"),
    ("means_tested", "income", "move", "breakpoints", None),
]


@pytest.mark.parametrize(("name", "stage", "role", "member", "part"), WRONG_SIGNS)
def test_a_wrong_sign_in_an_equation(name, stage, role, member, part):
    wrong = with_wrong_sign(compiled(name), stage, role, member, part)
    with np.errstate(all="ignore"):
        before, after = (check_equations(each, Timeline(each.model, {}), None) for each in (compiled(name), wrong))
    assert (before.status, after.status) == ("ok", "failed")
    assert f" of {stage}" in after.where


@pytest.mark.filterwarnings("ignore:.*the grid reached its limit")
def test_a_wrong_sign_in_a_slope_is_named():
    found = failures(verify(with_wrong_sign(compiled("two_period"), "consume", "decision", "slope", "change")))
    assert found["equations"].where.startswith("`slope` of consume")


def test_a_wrong_sign_in_the_unused_fallback_fails_one_check():
    found = failures(verify(with_wrong_sign(compiled("two_period"), "consume", "roots", "bend", "bend")))
    assert list(found) == ["equations"]
    assert found["equations"].where.startswith("fallback `bend`")


def test_a_wrong_sign_that_stops_the_solver_is_still_reported():
    wrong = with_wrong_sign(compiled("two_period"), "income", "move", "gain")
    with pytest.raises(wrong.module.ModelError):
        wrong.module.solve(method="egm")
    assert list(failures(verify(wrong, method="egm"))) == ["equations"]
    # `auto` solves the stages as they are written instead.
    assert list(failures(verify(wrong))) == ["equations"]


@pytest.mark.parametrize(
    ("name", "stage", "role", "member", "caught_by"),
    [
        ("farm", "harvest", "move", "floor", "limits"),
        ("farm", "consume", "decision", "next_floor", "optimality"),
        ("log_levels", "consume", "decision", "logs", "values"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is better than the derived")
def test_a_wrong_sign_in_a_constant(name, stage, role, member, caught_by):
    assert caught_by in failures(verify(with_wrong_sign(compiled(name), stage, role, member), method="egm"))


@pytest.mark.parametrize(
    ("stage", "part"), [("work", "next1_3"), ("work", "utility_3_3"), ("work", "slack2_1"), ("luck", "next1_1")]
)
def test_a_wrong_sign_in_a_derivative_with_two_controls(stage, part):
    wrong = with_wrong_jet(shortened("learning_by_doing", 3), stage, part)
    with np.errstate(all="ignore"):
        found = check_equations(wrong, Timeline(wrong.model, {}), None)
    assert found.status == "failed"
    assert f"`{part}` of {stage}" in found.where


def test_a_wrong_sign_with_two_controls_shows_in_the_solution():
    wrong = with_wrong_jet(shortened("learning_by_doing", 3), "work", "next1_1")
    assert set(failures(verify(wrong))) >= {"equations", "marginal values"}


def test_two_controls_that_are_wrong_only_along_a_constraint():
    """Where saving is 0, neither consumption nor hours can gain alone, so only a search over both finds the fault."""
    original = shortened("leisure", 3)
    nearby = SimpleNamespace(solve=lambda given: original.module.solve({"alpha": 0.42}))
    with np.errstate(all="ignore"):
        states = solve(original.model, nearby, {}, {})
        rule, points = states.solved.timeline.periods[2][0], {"b": np.array([0.1, 0.5]), COUNTER: np.zeros(2)}
        objective = states.solved.objective(rule)
        gain = joint_optimum(states, rule, points, objective) - attained(states, rule, points, objective)
        assert (gain / value_unit(states, rule, points) > VALUE_ERROR).all()


def test_code_that_agrees_with_itself_but_not_with_the_file():
    original = compiled("two_period")
    found = failures(verify(with_source(original, original.source.replace("lambda beta: beta", "lambda beta: 0.95"))))
    assert set(found) >= {"Euler errors", "values", "short horizon"}
    assert "equations" not in found


def solving(name, solve):
    """The model, with another `solve`."""
    return replace(compiled(name), module=SimpleNamespace(**vars(compiled(name).module) | {"solve": solve}))


@pytest.mark.parametrize(
    ("name", "parameters", "caught_by"),
    [
        ("liquidity_constrained", {"credit": 0.01}, "constraints"),
        ("buffer_stock", {"beta": 0.955}, "Euler errors"),
        ("means_tested", {"limit": 0.9}, "values"),
        ("retirement", {"effort": 1.1}, "optimality"),
    ],
)
def test_the_solution_of_a_nearby_model(name, parameters, caught_by):
    assert caught_by in failures(verify(solving(name, lambda given: compiled(name).module.solve(parameters))))


def test_bounds_that_the_policy_leaves():
    module = compiled("two_period").module
    solution = module.solve()
    solution.bounds = module.solve({"beta": 0.8}).bounds
    assert list(failures(verify(solving("two_period", lambda given: solution)))) == ["bounds"]


def test_a_marginal_value_that_is_not_the_slope():
    module = compiled("two_period").module
    solution = module.solve()
    solution.marginal_value = module.solve({"beta": 0.9}).marginal_value
    assert list(failures(verify(solving("two_period", lambda given: solution)))) == ["marginal values"]
