"""The independent solvers of discrete problems and joint choices, against trusted values and Bellman's equation."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.references import (
    inventory,
    job_search,
    learning_by_doing,
    leisure,
    mortgage,
    participation,
    pension,
    persistent_income,
    search_effort,
    two_capitals,
)
from tests.references.maximise import maximise_pair
from tests.references.quadrature import lognormal
from tests.references.stages import crra

EXPECTED = Path(__file__).parent / "expected"


def checks(model):
    found = json.loads((EXPECTED / f"{model}.json").read_text(encoding="utf-8"))["checks"]
    assert found and not any(check["params"] for check in found)
    return found


def states(check):
    return {name: np.array(at) if isinstance(at, list) else at for name, at in check["at"].items()}


def assert_meets(found, check):
    assert_allclose(found, check["expected"], rtol=check.get("rtol", 0), atol=check.get("atol", 0))


def test_participation_gives_the_trusted_values():
    decide = participation.solve()
    for check in checks("participation"):
        work, value = decide(states(check)["b"], list(participation.Z).index(check["at"]["z"]))
        assert_meets(value if check["kind"] == "value" else np.column_stack([1 - work, work]), check)


def test_job_search_gives_the_trusted_values():
    (value, accept), found = checks("job_search"), job_search.solve()
    assert_meets(found.value[np.searchsorted(job_search.WAGES, value["at"]["wage"])], value)
    assert_meets(found.control[np.searchsorted(job_search.OFFERS, accept["at"]["offer"])], accept)


def test_inventory_gives_the_trusted_values():
    (value, ordered), found = checks("inventory"), inventory.solve()
    assert_allclose(found.value[value["at"]["stock"]], value["expected"], rtol=1e-10)
    assert_array_equal(found.control[ordered["at"]["stock"]], ordered["expected"])


def test_search_effort_gives_the_trusted_values():
    solution = search_effort.solve()
    for check in checks("search_effort"):
        stage = "consume" if check["name"] == "c" else "search"
        assert_meets(solution[stage, check["age"]](**states(check)).control, check)


def test_leisure_gives_the_trusted_values():
    solution = leisure.solve()
    for check in checks("leisure"):
        c, hours = solution["live", check["age"]](**states(check)).control
        assert_meets(c if check["name"] == "c" else hours, check)


def test_persistent_income_gives_the_trusted_values():
    solution = persistent_income.solve(points=100)
    for check in checks("persistent_income"):
        c, value = solution["consume", check["age"]](**states(check))
        assert_meets(c if check["kind"] == "policy" else value, check)


def test_pension_gives_the_trusted_values():
    # The last 10 of the model's 20 ages, to save time.
    solution = pension.solve(10, points=110)
    for check in checks("pension"):
        if check["age"] >= 10:
            c, d = solution["save", check["age"] - 10](**states(check)).control
            assert_meets(c if check["name"] == "c" else d, check)


def mesh(first, second):
    return (each.ravel() for each in np.meshgrid(first, second))


def assert_optimal(found, objective):
    """The controls attain the value, and neither gains from a small step that `objective` allows."""
    (x, y), value = found
    attained = objective(x, y)
    assert_allclose(attained, value, rtol=2e-5)
    for step_x, step_y in zip(*mesh([-0.003, 0, 0.003], [-0.003, 0, 0.003]), strict=True):
        assert np.all(objective(x + step_x, y + step_y) <= attained + 1e-9)


def test_learning_by_doing_meets_bellmans_equation():
    # The solver uses derivatives, and this does not.
    solution, (psi, probs) = learning_by_doing.solve(3), lognormal(1, 0.15, 5)
    b, h = mesh([0, 0.3, 2, 10], [0.4, 1, 3])

    def objective(a, hours):
        a, hours = np.maximum(a, 0), np.clip(hours, 0, 1)
        H = 0.92 * h + 0.2 * np.sqrt(h) * hours
        ahead = solution["work", 1](1.03 * a[:, None], H[:, None] * psi).value @ probs
        return crra(b + h * hours - a, 2) - 2 * hours**3 / 3 + 0.96 * ahead

    (c, hours), value = solution["work", 0](b, h)
    assert_optimal(((b + h * hours - c, hours), value), objective)


@pytest.mark.parametrize("horizon", [1, 3])
def test_mortgage_meets_bellmans_equation(horizon):
    solution, (y, probs) = mortgage.solve(horizon), lognormal(1, 0.2, 5)
    credit, house = mesh([0.3, 1, 3, 10], [1, 4, 12])
    debt = 0.7 * house - credit

    def objective(unused, build):
        h = house + build
        d = 0.7 * h - np.maximum(unused, 0)
        c = d - debt - build - build**2 / (2 * house)
        if horizon == 1:
            ahead = 4 * crra(h - d, 2)
        else:
            ahead = 0.94 * solution["choose", 1](1.03 * d[:, None] - y, 0.98 * h[:, None]).value @ probs
        return crra(c**0.8 * h**0.2, 2) + ahead

    (c, build), value = solution["choose", 0](debt, house)
    unused = 0.7 * (house + build) - (debt + c + build + build**2 / (2 * house))
    assert unused.min() > -1e-9
    assert_optimal(((unused, build), value), objective)


@pytest.mark.parametrize("j", range(3))
def test_two_capitals_meets_bellmans_equation(j):
    plan, (k, h) = two_capitals.solve()["plan", None], mesh([0.2, 1, 5], [0.2, 1, 5])
    output = 6 * np.exp(two_capitals.Z[j]) * k**0.3 * h**0.35

    def objective(invest, train):
        ahead = [plan(k**0.7 * invest**0.3, h**0.85 * train**0.15, i).value for i in range(3)]
        return np.log(output - invest - train) + 0.9 * two_capitals.MATRIX[j] @ ahead

    best = maximise_pair(objective, (0, output), lambda invest: (0, output - invest))
    assert_allclose(plan(k, h, j).control, best.control, rtol=1e-5)
    assert_allclose(plan(k, h, j).value, best.value, rtol=1e-10)
