"""Moments and objectives against their definitions."""

import numpy as np
import pytest

from dsopc.estimation.ages import read_ages
from dsopc.estimation.evidence import Households
from dsopc.estimation.objective import Objective
from dsopc.estimation.statistics import Moment, Sample, smoothed, statistic
from tests.support import assert_close

RANDOM = np.random.default_rng(0)
VALUES, WEIGHTS = np.sort(RANDOM.lognormal(size=400)), RANDOM.integers(0, 4, 400)


@pytest.mark.parametrize("size", [1, 2, 7, 100, 50_000, 50_001])
@pytest.mark.parametrize("quantile", [0.07, 0.25, 0.5, 0.9])
def test_quantiles_leave_out_missing_values(size, quantile):
    values = np.random.default_rng(size).normal(size=size)
    # NumPy takes 0.07 * 100 to be above 7.
    expected = np.mean([np.quantile(values, quantile + nudge, method="inverted_cdf") for nudge in (-1e-9, 1e-9)])
    assert statistic(np.stack([values, values * np.nan]), quantile) == expected
    assert Sample(np.sort(values), np.full(size, 0.1)).statistic(quantile) == expected


@pytest.mark.parametrize("pattern", [np.zeros(3), np.arange(4.0), np.arange(101.0) ** 3, np.arange(101) == 0], ids=len)
def test_the_median_of_many_values_with_ties_or_a_period(pattern):
    values = np.resize(pattern.astype(float), 50_000)
    assert statistic(values, 0.5) == np.median(values)


def test_nothing_has_no_statistic():
    nothing = np.full((2, 3), np.nan)
    assert np.isnan([statistic(nothing, None), statistic(nothing, 0.5), smoothed(nothing, 0.5)]).all()


@pytest.mark.parametrize("quantile", [None, 0.1, 0.5, 0.75])
def test_a_weight_is_a_number_of_copies(quantile):
    assert_close(Sample(VALUES, WEIGHTS).statistic(quantile), statistic(VALUES.repeat(WEIGHTS), quantile), 1e-13)


def test_objectives():
    moments = tuple(Moment("x", quantile, range(1)) for quantile in (0.5, 0.9, None))
    evidence = Households(moments, (np.arange(400),) * 3, (VALUES,) * 3, WEIGHTS)
    for guess in ([-1.0, 99.0, 0.0], [VALUES[7], 1.3, 2.0]):
        gaps = VALUES - guess[1]
        expected = WEIGHTS @ abs(VALUES - guess[0]) + 2 * WEIGHTS @ (gaps * (0.9 - (gaps < 0)))
        expected += abs(WEIGHTS @ (VALUES - guess[2]))
        assert_close(Objective(evidence, None)(np.array(guess)), expected, 1e-12)
    matrix = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]])
    assert_close(Objective(evidence, matrix)(evidence.targets + [1, -1, 2]), 7, 1e-12)


def test_the_covariance_and_density_of_a_normal_sample():
    values = np.sort(np.random.default_rng(1).normal(size=4000))
    moments = Moment("x", 0.5, range(1)), Moment("x", None, range(1))
    evidence = Households(moments, (np.arange(4000),) * 2, (values,) * 2, np.ones(4000))
    assert_close(4000 * evidence.covariance(), [[np.pi / 2, 1], [1, 1]], 0.3)
    assert_close(evidence.samples[0].density(0), 1 / np.sqrt(2 * np.pi), 0.06)


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [("40", 40, 40), ("40.0", 40, 40), ("26-30", 26, 30), (" 26 – 30", 26, 30), ("26 to 30", 26, 30), ("65+", 65, 90)],
)
def test_ages(text, first, last):
    assert read_ages(text, range(25, 91)) == range(first, last + 1)
