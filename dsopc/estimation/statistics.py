"""Means, spreads and quantiles, of a simulated panel and of weighted data.

Both take a quantile to be the value that minimises the check loss, or the midpoint where an interval does.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsopc.estimation.ages import age_label
from dsopc.estimation.formulas import Formula

Array = Any
# A quantile; None for the mean; or "sd", "variance" or "share", which is the mean of a condition.
Measure = float | str | None
SPREADS = ("sd", "variance")
SMOOTHING = 0.1  # a smoothed quantile averages this share of the nearer tail, on each side


def measure_label(measure: Measure) -> str:
    if isinstance(measure, str):
        return measure
    return "mean" if measure is None else "median" if measure == 0.5 else f"q{measure:.12g}"


class Moment(NamedTuple):
    of: Formula | str
    measure: Measure
    ages: range | None  # None for the long run of an infinite horizon

    @property
    def formula(self) -> Formula:
        return Formula.named(self.of) if isinstance(self.of, str) else self.of

    @property
    def variable(self) -> str:
        return self.formula.text

    @property
    def quantile(self) -> float | None:
        return None if isinstance(self.measure, str) else self.measure

    @property
    def statistic(self) -> str:
        return measure_label(self.measure)

    def __str__(self) -> str:
        what = f"{self.statistic} of {self.variable}"
        return f"stationary {what}" if self.ages is None else f"{what} at {age_label(self.ages)}"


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


def statistic(values: Array, measure: Measure) -> float:
    """Of a Sample, or of the values that exist: the dead and a stage that is skipped leave NaN."""
    if isinstance(values, Sample):
        return values.statistic(measure)
    missing = np.isnan(values)
    values = values[~missing] if missing.any() else values.ravel()
    if not values.size:
        return math.nan
    if measure is None or isinstance(measure, str):
        with np.errstate(all="ignore"):
            return float(values.std() if measure == "sd" else values.var() if measure == "variance" else values.mean())
    position = measure * values.size
    rank = min(int(position + 1e-9), values.size - 1)
    between = rank > 0 and abs(position - rank) < 1e-9
    values, rank = near_rank(values, rank)
    # One pivot and a maximum is several times quicker than two pivots.
    parted = np.partition(values, rank)
    if between:
        return (float(parted[:rank].max()) + float(parted[rank])) / 2
    return float(parted[rank])


def smoothed(values: Array, measure: Measure) -> float:
    """A quantile as the mean of the ranks around it. An exact one follows a single agent, whose slope is noise."""
    if measure is None or isinstance(measure, str):
        return statistic(values, measure)
    low, high = measure + np.array([-SMOOTHING, SMOOTHING]) * min(measure, 1 - measure)
    if isinstance(values, Sample):
        return Sample(values.values, np.diff((values.weight_below / values.total).clip(low, high))).statistic(None)
    values = np.sort(values[~np.isnan(values)])
    return statistic(values[int(low * values.size) : math.ceil(high * values.size)], None)


class Sample:
    """Weighted values in increasing order, with the running sums that make each loss one binary search."""

    @np.errstate(invalid="ignore")
    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights = values[weights > 0], weights[weights > 0]
        self.weight_below = np.append(0, self.weights.cumsum())
        self.sum_below = np.append(0, (self.weights * self.values).cumsum())
        self.total = float(self.weight_below[-1])

    @np.errstate(invalid="ignore", over="ignore")
    def statistic(self, measure: Measure) -> float:
        if not self.total:
            return math.nan
        if measure in SPREADS:
            # Less the first value, so that values that are all alike have a variance of exactly 0.
            gaps, shares = self.values - self.values[0], self.weights / self.total
            variance = float(shares @ (gaps - shares @ gaps) ** 2)
            return math.sqrt(variance) if measure == "sd" else variance
        if measure is None or isinstance(measure, str):
            return float(self.sum_below[-1] / self.total)
        # The margin keeps a tie from being lost to rounding.
        wanted = measure * self.total * np.array([1 - 1e-12, 1 + 1e-12])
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
        sd = self.statistic("sd")
        spread = min(sd, (self.statistic(0.75) - self.statistic(0.25)) / 1.34 or sd)
        if self.values[0] == self.values[-1]:
            return 0.0
        width = 0.9 * spread * (shares**2).sum() ** 0.2
        return float((shares * np.exp(-0.5 * ((self.values - at) / width) ** 2)).sum() / width / math.sqrt(2 * math.pi))
