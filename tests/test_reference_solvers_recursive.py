"""The independent solvers of recursive preferences, against expected utility, closed forms and their own limits."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.references import recursive
from tests.references.quadrature import lognormal
from tests.references.stages import consume, crra

M = np.geomspace(0.3, 20, 12)


def test_aversion_equal_to_curvature_is_expected_utility():
    # With theta = 0, `robust` sums plain expected utility, but it dates the chance of dying one age earlier.
    beta = 0.96 * recursive.alive(1) / recursive.alive(0)
    expected = recursive.robust(theta=0, horizon=2, beta=beta, points=2000)["consume", 0]
    found = recursive.saver(gamma=2, rho=2, horizon=2, points=2000)["consume", 0]
    for j in 0, 1:
        assert_allclose(found(M, j), expected(M, j), rtol=2e-5)


def test_unit_elasticity_is_the_limit_of_those_nearby():
    at, near = (recursive.saver(6, rho, points=1000)["consume", 0](M, 0) for rho in (1, 1.000001))
    assert_allclose(near.control, at.control, rtol=2e-6)


@pytest.mark.parametrize("rho", [2, 1, 0.5])
@pytest.mark.parametrize("periods", [2, 5, np.inf])
def test_the_closed_form_satisfies_the_recursion(periods, rho):
    gamma, beta, R = 5, 0.94, 1.02
    (stock, probs), (share, _) = lognormal(1.06, 0.16, 5), recursive.merton_share()
    count = (1 - beta ** (periods - 1)) / (1 - beta)

    def ahead(a):
        x = recursive.merton_value(a[..., None] * (R + share * (stock - R)), periods - 1, rho=rho)
        if rho == 1:
            return beta * count / (1 - gamma) * np.log(np.exp((1 - gamma) * x / count) @ probs)
        power = (1 - gamma) / (1 - rho)
        return beta * (((1 - rho) * x) ** power @ probs) ** (1 / power) / (1 - rho)

    c, value = consume(partial(crra, rho=rho), ahead, 0, M)
    assert_allclose(c, recursive.merton_mpc(periods, rho=rho) * M, rtol=2e-6)
    assert_allclose(value, recursive.merton_value(M, periods, rho=rho), rtol=1e-10)
