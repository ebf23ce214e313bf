"""The general method with several controls: the joint search, the edges of their ranges, and whole models."""

import numpy as np
import pytest

from dsopc.runtime.numerics.boundary import last_inside
from dsopc.runtime.numerics.joint_maximum import joint_maximum
from tests.references import pension
from tests.solver.test_expected import assert_holds
from tests.support import assert_close, solve, variant

ONE_PERIOD = """
horizon: 1
discount: 1
stages:
  spend:
    states: [m]
    controls: [x, y]
    utility: log(x) + 2 * log(y)
    transitions: {m: m - x - y}
    constraints: [x >= 0, y >= 0, x + y <= m]
terminal: {constraints: [x + y <= m]}
"""
M = np.array([0.05, 0.4, 1.3, 2.9, 77.0])


def summit(function, dimension):
    def scores(_, lines):
        return function(*np.meshgrid(*[line[:, 0] for line in lines], indexing="ij"))

    def each(index, lines):
        return np.stack([scores(index, [line[:, [at]] for line in lines]) for at in range(len(index))], -1)

    with np.errstate(all="ignore"):
        points, _, smooth = joint_maximum(each, dimension, 1)
    return points[:, 0], smooth[0]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, y: -50 * (x - y - 0.13) ** 2 - np.cosh(x + y - 0.95), [0.54, 0.41]),
        (lambda x, y, z: -((x - y) ** 2) - (y - 2 * z) ** 2 - np.cosh(z - 0.31), [0.62, 0.62, 0.31]),
        # The scan sees the broad peak as the higher.
        (
            lambda x, y: np.maximum(-(np.hypot(x - 0.2, y - 0.2) ** 2), 0.01 - 9 * np.hypot(x - 0.75, y - 0.85) ** 2),
            [0.75, 0.85],
        ),
        # The face at x = 1 is one point, and the peak is just beside it.
        (lambda x, y: 0.99 * np.log(x + 1e-300) + (1 - x) * y, [0.99, 1]),
    ],
)
def test_a_smooth_peak_is_found(function, expected):
    points, smooth = summit(function, len(expected))
    assert smooth
    assert_close(points, expected, 1e-5)


def test_a_corner_is_exact():
    points, smooth = summit(lambda x, y: x - y - (x - y) ** 2 / 9, 2)
    assert smooth
    assert points.tolist() == [1, 0]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: -np.abs(x - 0.7 * y - 0.11) - (x + y - 1.03) ** 2,
        lambda x, y: np.where(x + 0.7 * y < 0.93, np.sqrt(x) + np.sqrt(y), -np.inf),
    ],
)
def test_a_kink_or_a_cliff_is_reported(function):
    assert not summit(function, 2)[1]


@pytest.mark.parametrize(
    "margin",
    [
        lambda x: 2**0.5 - x,
        lambda x: 2 - x * x,
        lambda x: np.where(x * x <= 2, 1, -1e-3),
        lambda x: np.where(x * x <= 2, 0, -np.inf),
    ],
)
def test_a_boundary_is_found_to_rounding_from_inside(margin):
    with np.errstate(all="ignore"):
        found = last_inside(lambda _, x: margin(x), np.array([0.0, 1.4]), np.array([3.0, 1e6]), 1.0)
    assert (margin(found) >= 0).all()
    assert_close(found, [2**0.5] * 2, 1e-15)


@pytest.mark.parametrize(
    ("utility", "shares", "error"),
    [
        ("log(x) + 2 * log(y)", [1 / 3, 2 / 3], 1e-6),
        ("log(x) + 9999 * log(y)", [1e-4, 0.9999], 1e-4),
        ("sqrt(min(x, 2 * y))", [2 / 3, 1 / 3], 1e-5),
        ("x^2 + 1.1 * y^2", [0, 1], 0),
    ],
)
def test_two_goods_have_their_closed_forms(utility, shares, error):
    solution = solve(variant(ONE_PERIOD, {"stages.spend.utility": utility}), method="vfi", points=8)
    for name, share in zip("xy", shares, strict=True):
        assert_close(solution.policy(name, 0)(m=M), share * M, error, 1e-12)


def test_two_states_and_two_controls():
    solution = solve(variant("pension", horizon=3), method="vfi")
    m, n = (each.ravel() for each in np.meshgrid([0.5, 0.9, 1.3, 2, 5], [0.0, 1, 7]))
    c, d = pension.solve(3)["save", 0](m, n)[0]
    assert_close(solution.policy("c", 0)(m=m, n=n), c, 1e-3)
    assert_close(solution.policy("d", 0)(m=m, n=n), d, 1e-3, 1e-2)


def test_hours_and_consumption():
    assert_holds("leisure", method="vfi")
