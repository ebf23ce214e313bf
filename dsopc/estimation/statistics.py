"""Means and quantiles, of a simulated panel and of weighted data.

Both take a quantile to be the value that minimises the check loss, or the midpoint where an interval does.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsopc.estimation.ages import age_label

Array = Any


class Moment(NamedTuple):
    variable: str
    quantile: float | None  # None for the mean
    ages: range

    @property
    def statistic(self) -> str:
        return "mean" if self.quantile is None else "median" if self.quantile == 0.5 else f"q{self.quantile:g}"

    def __str__(self) -> str:
        return f"{self.statistic} of {self.variable} at {age_label(self.ages)}"

    def sample(self, panel: Any) -> Array:
        """Every agent's value at each of the ages."""
        return panel[self.variable][self.ages.start - panel.ages[0] : self.ages.stop - panel.ages[0]]


def near_rank(values: Array, rank: int) -> tuple[Array, int]:
    """Fewer values, among which are those of a rank and the one before, and that rank among them.

    A sample brackets the rank (Floyd and Rivest 1975). Where it misses, all the values are given.
    """
    if values.size < 10_000:
        return values, rank
    sample = np.sort(values[:: values.size // 500 | 1])
    place, reach = rank * len(sample) // values.size, int(1.5 * math.sqrt(len(sample)))
    below = values < sample[max(place - reach, 0)]
    near = values.compress(~below & (values <= sample[min(place + reach, len(sample) - 1)]))
    own = rank - np.count_nonzero(below)
    return (near, int(own)) if 0 < own < near.size else (values, rank)


def statistic(values: Array, quantile: float | None) -> float:
    """Of the values that exist: a stage that is skipped leaves NaN."""
    missing = np.isnan(values)
    values = values[~missing] if missing.any() else values.ravel()
    if not values.size:
        return math.nan
    if quantile is None:
        with np.errstate(all="ignore"):
            return float(values.mean())
    position = quantile * values.size
    rank = min(int(position + 1e-9), values.size - 1)
    between = rank > 0 and abs(position - rank) < 1e-9
    values, rank = near_rank(values, rank)
    # One pivot and a maximum is several times quicker than two pivots.
    parted = np.partition(values, rank)
    if between:
        return (float(parted[:rank].max()) + float(parted[rank])) / 2
    return float(parted[rank])


def smoothed(values: Array, quantile: float | None) -> float:
    """A quantile as the mean of the ranks around it. An exact one follows a single agent, whose slope is noise."""
    if quantile is not None:
        values = np.sort(values[~np.isnan(values)])
        reach = 0.1 * min(quantile, 1 - quantile)
        values = values[int((quantile - reach) * values.size) : math.ceil((quantile + reach) * values.size)]
    return statistic(values, None)


class Sample:
    """Weighted values in increasing order, with the running sums that make each loss one binary search."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights = values[weights > 0], weights[weights > 0]
        self.weight_below = np.append(0, self.weights.cumsum())
        self.sum_below = np.append(0, (self.weights * self.values).cumsum())
        self.total = float(self.weight_below[-1])

    def statistic(self, quantile: float | None) -> float:
        if quantile is None:
            return float(self.sum_below[-1] / self.total)
        # The margin keeps a tie from being lost to rounding.
        wanted = quantile * self.total * np.array([1 - 1e-12, 1 + 1e-12])
        return float(self.values[self.weight_below[1:-1].searchsorted(wanted)].mean())

    def loss(self, guess: Array, quantile: float) -> Array:
        """Twice the check loss, which at the median is the weighted sum of absolute deviations."""
        at = self.values.searchsorted(guess)
        below = guess * self.weight_below[at] - self.sum_below[at]
        above = below + self.sum_below[-1] - guess * self.total
        return 2 * (quantile * above + (1 - quantile) * below)

    def density(self, at: float) -> float:
        """A normal kernel with Silverman's bandwidth. It is 0 if the values are all alike."""
        shares = self.weights / self.total
        sd = math.sqrt((shares * (self.values - self.statistic(None)) ** 2).sum())
        spread = min(sd, (self.statistic(0.75) - self.statistic(0.25)) / 1.34 or sd)
        if self.values[0] == self.values[-1]:
            return 0.0
        width = 0.9 * spread * (shares**2).sum() ** 0.2
        return float((shares * np.exp(-0.5 * ((self.values - at) / width) ** 2)).sum() / width / math.sqrt(2 * math.pi))
