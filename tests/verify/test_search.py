"""The numerical tools of the checks, against answers known in closed form."""

import numpy as np
import pytest

from dsopc.verify.agents import optimum
from dsopc.verify.checks import solve
from dsopc.verify.differences import derivative
from dsopc.verify.direct import nested_objective
from dsopc.verify.joint_search import LAST_STEP, maximise_jointly
from dsopc.verify.points import COUNTER, feasible, penalty
from dsopc.verify.search import QUICK, THOROUGH, climb, maximise
from tests.verify.support import compiled


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def two_peaks(x):
    return np.maximum(1 - (x - 1) ** 2, 1.01 - 20 * (x - 2) ** 2)


def test_the_search_finds_the_higher_and_narrower_peak():
    assert np.ravel(maximise(two_peaks, np.ones(1), THOROUGH)) == pytest.approx([2, 1.01], abs=1e-6)


def test_a_climb_stays_on_its_own_peak():
    assert climb(two_peaks, np.array([1.3, 1.9]), np.ones(2))[0] == pytest.approx([1, 2], abs=1e-3)


def test_the_search_finds_a_corner_of_a_tiny_feasible_set():
    def objective(x):
        violation = np.abs(x + 31_000) - 0.5
        return np.where(violation > 0, penalty(violation), x)

    assert maximise(objective, np.array([5e4]), THOROUGH)[0] == pytest.approx(-30_999.5, abs=1e-3)


def test_a_difference_avoids_a_kink_nearby():
    estimate = derivative(lambda x: np.abs(x - 1) + x**3, np.array([1.001]), np.ones(1))
    assert estimate.value == pytest.approx(1 + 3 * 1.001**2, rel=1e-8)
    assert estimate.distance(estimate.value * (1 + 1e-5)) > 1e-6


def test_nested_maximisation_gives_the_value_of_a_cake():
    cake = compiled("cake")
    states = solve(cake.model, cake.module, {}, {})
    (rule,), w = states.solved.timeline.periods[8], np.array([0.01, 1, 300])
    found = optimum(states, rule, {"w": w, COUNTER: w}, nested_objective(states, rule, QUICK), QUICK)
    assert found == pytest.approx(np.sqrt(w * (1 + 0.95**2 * 1.02)), rel=1e-6)


def joint_maximum(worth, violation, hint=(np.nan, np.nan)):
    def permitted(index, x):
        broken = violation(*np.moveaxis(x, 2, 0))
        return np.where(broken > 0, penalty(broken), 0.0)

    def objective(index, x):
        return np.where(feasible(scores := permitted(index, x)), worth(*np.moveaxis(x, 2, 0)), scores)

    return maximise_jointly(objective, permitted, np.ones(1), np.array([hint]))[0]


def triangle(x, y):
    return np.maximum(np.maximum(-x, -y), x + y - 3)


@pytest.mark.parametrize(
    ("worth", "violation", "maximum", "error"),
    [
        (lambda x, y: np.log(x) + 2 * np.log(y), triangle, np.log(4), 1e-7),
        (lambda x, y: x + 0.9 * y, triangle, 3, 3 * LAST_STEP),
        (lambda x, y: 3 * x + 4 * y, lambda x, y: np.hypot(x, y) - 1, 5, 1e-6),
        (lambda x, y: -30 * (x - y) ** 2 - (x + y - 2) ** 2, triangle, 0, 1e-4),
        (lambda x, y: x - y, lambda x, y: np.hypot(x - 7, y + 2) - 1e-4, 9, 2e-4),
    ],
    ids=["on an edge", "in a corner", "on a curve", "along a ridge", "in a tiny set"],
)
def test_the_joint_search(worth, violation, maximum, error):
    assert joint_maximum(worth, violation) == pytest.approx(maximum, abs=error)


def test_the_joint_search_leaves_a_hint_on_a_lesser_peak():
    found = joint_maximum(lambda x, y: two_peaks(x) - (y - 0.5) ** 2, triangle, hint=(1, 0.5))
    assert found == pytest.approx(1.01, abs=1e-6)


def test_the_joint_search_of_an_empty_set():
    assert not feasible(joint_maximum(lambda x, y: x + y, lambda x, y: np.hypot(x - 1, y) + 1e-6))
