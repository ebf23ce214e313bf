"""The independent solvers themselves, against trusted values, closed forms and each other. No compiler is involved."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.references import (
    egm,
    fluctuation,
    labor,
    markov_growth,
    moderation,
    portfolio,
    retirement,
    retirement_closed_form,
    value_iteration,
)
from tests.references.jumps import away_from_jumps

EXPECTED = Path(__file__).parent / "expected"


def trusted(model, kind, name, age, params=None, **discrete):
    """The states up to 100 of one check in tests/expected, and the values there."""
    for check in json.loads((EXPECTED / f"{model}.json").read_text(encoding="utf-8"))["checks"]:
        same = (check["kind"], check["name"], check["age"], check["params"]) == (kind, name, age, params or {})
        if same and all(check["at"][key] == value for key, value in discrete.items()):
            states = np.array(next(values for key, values in check["at"].items() if key not in discrete))
            return states[states <= 100], np.array(check["expected"])[states <= 100]
    raise LookupError(f"{model} has no such check")


@pytest.mark.parametrize("method", [egm, moderation])
@pytest.mark.parametrize(("model", "age"), [("two_period", 0), ("buffer_stock", None)])
def test_first_order_methods_give_the_trusted_consumption(method, model, age):
    m, c = trusted(model, "policy", "c", age)
    assert_allclose(method.solve(getattr(fluctuation, model)())[age](m), c, rtol=5e-6)


def test_value_iteration_gives_the_trusted_consumption_and_value():
    decide = value_iteration.solve(fluctuation.two_period())[0]
    m, c = trusted("two_period", "policy", "c", 0)
    assert_allclose(decide(m).control, c, rtol=2e-6)
    m, value = trusted("two_period", "value", "consume", 0)
    assert_allclose(decide(m).value, value, rtol=2e-6)


def test_moderation_has_the_published_errors_on_five_points():
    problem, above = fluctuation.two_period(), np.linspace(0.001, 4, 5)
    exact, coarse = egm.solve(problem)[0], moderation.solve(problem, above=above)[0]
    m = np.linspace(-0.1327, 30, 200_000)
    interval = np.searchsorted(above + problem.steps[0].natural_limit(0), m - exact(m))
    errors = [np.abs(coarse(m) - exact(m))[interval == i].max() for i in range(1, 6)]
    assert_allclose(errors, [2.9e-3, 4.3e-6, 6.6e-7, 1.3e-7, 2.4e-3], rtol=0.04)


def test_joint_choice_of_consumption_and_share_gives_the_trusted_values():
    # One period before the end, as age 18 is in the model file.
    m, c = trusted("portfolio", "policy", "c", 18)
    assert_allclose(portfolio.solve(2)["consume", 0](m).control[0], c, rtol=2e-6)


def test_joint_choice_of_hours_and_consumption_gives_the_trusted_values():
    b, hours = trusted("labor", "policy", "hours", 0, wage=1.2)
    near = b <= 20
    assert_allclose(labor.solve(15, points=200)["work", 0](b[near], 1.2).control[0], hours[near], atol=3e-4)


@pytest.mark.parametrize("age", [0, 15, 18])
@pytest.mark.parametrize("retired", [0, 1])
def test_retirement_closed_form_gives_the_trusted_consumption(age, retired):
    m, c = trusted("retirement", "policy", "c", age, retired=retired)
    assert_allclose(retirement_closed_form.consume(m, retired, age).control, c, rtol=1e-9)


def test_retirement_brute_force_gives_the_closed_form():
    def exact(m):
        return retirement_closed_form.consume(m, 0, 0, horizon=6)

    m = away_from_jumps(lambda m: exact(m).control, np.geomspace(1, 300, 60))
    assert_allclose(retirement.solve(6)["consume", 0](m, 0), exact(m), rtol=1e-5)


def test_growth_value_iteration_gives_the_closed_form():
    plan, k = markov_growth.solve(rho=1, delta=1)["plan", None], np.geomspace(0.05, 2, 20)
    for i in range(3):
        assert_allclose(plan(k, i), markov_growth.closed_form(k, i), rtol=2e-6)
