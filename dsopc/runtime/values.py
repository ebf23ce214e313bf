"""Value functions. The Bellman equation gives the value at knots, and the policy gives two derivatives there.

A quintic through those needs no inverse utility, so it serves any model. Values are computed only when asked for,
so they can afford many more knots than a policy has.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsopc.runtime.basics import Array, crra, filled
from dsopc.runtime.hermite import Segments

# Distances at which a value gets knots beside those of the policy, which may be far apart where it is linear.
VALUE_KNOTS = np.exp(np.concatenate((np.arange(-21, -14.1, 0.3), np.arange(-14, 14, 0.125), np.arange(14, 21.1, 0.3))))
# The most that the log of the marginal value may change between two knots.
VALUE_STEP = 0.22


def subdivided(knots: Array, parts: Array) -> Array:
    """Rows of knots with each interval cut into its number of equal parts."""
    left = np.repeat(np.arange(len(parts)), parts)
    fraction = (np.arange(len(left)) - (parts.cumsum() - parts)[left]) / parts[left]
    return np.concatenate((knots[:, left] + fraction * (knots[:, left + 1] - knots[:, left]), knots[:, -1:]), 1)


class ValueTable:
    """The knots are fixed here; `fit` gives them their values, as often as an infinite horizon needs."""

    def __init__(
        self,
        marginal: Callable[..., tuple[Array, Array]],
        policy_knots: Array,
        limits: tuple[Array, Array],
        scale: float,
    ) -> None:
        lowest, highest = limits
        bounded = lowest > -np.inf
        self.origin = np.where(bounded, lowest, 0.0)
        distances = scale * VALUE_KNOTS
        extra = [self.origin + distances] + ([] if bounded.all() else [self.origin - distances])
        first = np.where(bounded, lowest + 1e-9 * (scale + 100 * np.abs(lowest)), -1e4 * scale)
        last = np.minimum(np.where(bounded, np.inf, 1e4 * scale), np.inf if highest is None else highest)
        knots = np.sort(np.clip(np.concatenate([policy_knots, *extra], 1), first, last), 1)
        slope, bend = marginal(knots)
        usable = np.isfinite(slope + bend).all(0) & (np.abs(slope) < 1e250).all(0)
        usable[1:] &= (knots[:, 1:] > knots[:, :-1]).any(0)
        knots, slope = knots[:, usable], slope[:, usable]
        wide = knots[:, 1:] - knots[:, :-1] > 1e-5 * np.minimum(np.abs(knots[:, 1:]), knots[:, 1:] - first)
        change = np.nan_to_num(np.abs(np.log(slope[:, 1:] / slope[:, :-1])), posinf=0.0) * wide
        self.knots = subdivided(knots, np.ceil(np.clip(change.max(0) / VALUE_STEP, 1, 400)).astype(int))
        self.find = Segments(self.knots)
        # Each segment's own derivatives, which differ from its neighbour's at a kink.
        left, self.width = self.knots[:, :-1], np.diff(self.knots)
        (start, start_bend), (middle, _), (end, end_bend) = (
            marginal(left + part * self.width) for part in (1e-9, 0.5, 1 - 1e-9)
        )
        self.ends = (
            start * self.width,
            end * self.width,
            0.5 * start_bend * self.width**2,
            0.5 * end_bend * self.width**2,
        )
        self.rises = (7 * (start + end) + 16 * middle) * self.width / 30 + (self.ends[2] - self.ends[3]) / 30
        self.slope = np.concatenate((start, end[:, -1:]), 1)
        # Beyond the ends the marginal value goes on as a power of the distance.
        slope, bend = marginal(self.knots[:, [0, -1]])
        self.outer = slope * (self.knots[:, [0, -1]] - self.origin)
        self.exponents = np.nan_to_num(np.round(-(self.knots[:, [0, -1]] - self.origin) * bend / slope, 5))

    def fit(self, values: Array) -> None:
        self.values = values
        start, end, start_bend, end_bend = self.ends
        level = values[:, 1:] - values[:, :-1] - start - start_bend
        slope, bend = end - start - 2 * start_bend, end_bend - start_bend
        packed = np.full((8, len(values), values.shape[1] + 1), np.nan)
        packed[:, :, 1:-1] = (
            *(self.knots[:, :-1], 1 / (self.width + 1e-300), values[:, :-1], start, start_bend),
            *(10 * level - 4 * slope + bend, 7 * slope - 15 * level - 2 * bend, 6 * level - 3 * slope + bend),
        )
        self.packed = packed.reshape(8, -1)

    def __call__(self, x: Array, rows: Array | None = None) -> Array:
        segment = self.find(x, rows)
        start, inverse, *terms, value = self.packed.take(segment, 1, mode="wrap")
        t = np.minimum(np.maximum((x - start) * inverse, 0.0), 1.0)
        for term in reversed(terms):
            value *= t
            value += term
        if np.count_nonzero(outside := np.isnan(start)):
            row, place = np.divmod(segment[outside], self.knots.shape[1] + 1)
            side, origin = np.minimum(place, 1), self.origin[row, 0]
            ratio = np.maximum((filled(x, value.shape)[outside] - origin) / (self.knots[row, -side] - origin), 0.0)
            exponent, level, outer = self.exponents[row, side], self.values[row, -side], self.outer[row, side]
            value[outside] = level + np.where(outer, outer * (crra(ratio, exponent) - crra(1.0, exponent)), 0.0)
        return value
