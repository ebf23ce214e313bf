"""Value functions. The Bellman equation gives the value at knots, and the policy gives two derivatives there.

A quintic through those needs no inverse utility, so it serves any model. Values are computed only when asked for,
so they can afford many more knots than a policy has.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, anywhere, filled, spanned
from dsopc.runtime.numerics.segments import Segments
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, OVERFLOW, TINY
from dsopc.runtime.steps.contract import Limits

# Distances at which a value gets knots beside those of the policy, which may be far apart where it is linear.
VALUE_KNOTS = np.exp(np.concatenate((np.arange(-21, -14.1, 0.3), np.arange(-14, 14, 0.125), np.arange(14, 21.1, 0.3))))
# With no lowest state, they cover this many times the scale on each side of 0.
UNBOUNDED_REACH = 1e4
# An interval is cut, into at most so many parts, until the log of the marginal value changes by this in each.
MOST_PARTS, VALUE_STEP = 400, 0.22
# The most that a turn in the marginal value counts for.
HUMP_CHANGE = 1.0
# A relatively narrower one is the two sides of a jump, which cutting would not smooth.
UNCUT = 1e-5
# An exponent is rounded to so many places, so that one of 1 is exactly a log.
EXPONENT_PLACES = 5


def subdivided(knots: Array, parts: Array) -> Array:
    """Rows of knots with each interval cut into its number of equal parts."""
    left, index = spanned(0, parts)
    fraction = index / parts[left]
    starts, widths = knots[:, :-1].repeat(parts, 1), (knots[:, 1:] - knots[:, :-1]).repeat(parts, 1)
    return np.concatenate((starts + fraction * widths, knots[:, -1:]), 1)


class ValueKnots(NamedTuple):
    """All of a table that the policy fixes. An infinite horizon tries many values at the same knots."""

    states: Array
    origin: Array
    find: Segments
    # Each segment's own derivatives, which differ from its neighbour's at a kink, for a width of 1.
    ends: tuple[Array, Array, Array, Array]
    slope: Array
    # Beyond the two ends the marginal value goes on as a power of the distance.
    outer: Array
    exponents: Array

    @property
    def rises(self) -> Array:
        """The integral of the marginal value over each segment, from the cubic that matches its ends."""
        start, end, start_bend, end_bend = self.ends
        return (start + end) / 2 + (start_bend - end_bend) / 6


def value_knots(
    marginal: Callable[[Array], tuple[Array, Array]], policy_knots: Array, limits: Limits, scale: float
) -> ValueKnots:
    lowest, highest = limits.lowest, np.inf if limits.highest is None else limits.highest
    bounded, distances = lowest > -np.inf, scale * VALUE_KNOTS
    origin = np.where(bounded, lowest, 0.0)
    extra = [origin + distances] + ([] if bounded.all() else [origin - distances])
    first = np.where(bounded, lowest + NEGLIGIBLE * (scale + 100 * np.abs(lowest)), -UNBOUNDED_REACH * scale)
    last = np.minimum(np.where(bounded, np.inf, UNBOUNDED_REACH * scale), highest)
    knots = np.minimum(np.maximum(np.concatenate([policy_knots, *extra], 1), first), last)
    knots.sort(1, kind="stable")
    slope, bend = marginal(knots)
    usable = np.isfinite(slope + bend).all(0) & (np.abs(slope) < OVERFLOW).all(0)
    usable[1:] &= (knots[:, 1:] > knots[:, :-1]).any(0)
    knots, slope, rate = (each.compress(usable, 1) for each in (knots, slope, bend / slope))
    wide = knots[:, 1:] - knots[:, :-1] > UNCUT * np.minimum(np.abs(knots[:, 1:]), knots[:, 1:] - first)
    change = np.abs(np.log(slope[:, 1:] / slope[:, :-1]))
    # Over a hump it ends where it began.
    turn = np.abs(rate[:, 1:] - rate[:, :-1]) * (knots[:, 1:] - knots[:, :-1])
    change = np.where(rate[:, 1:] * rate[:, :-1] < 0, np.fmax(change, np.minimum(turn, HUMP_CHANGE)), change)
    parts = np.where(wide & (change < np.inf), change, 0.0).max(0) / VALUE_STEP
    knots = subdivided(knots, np.minimum(parts, MOST_PARTS).astype(np.intp) + 1)
    inset, count = NEGLIGIBLE * (knots[:, 1:] - knots[:, :-1]), knots.shape[1] - 1
    found = marginal(np.concatenate((knots[:, :-1] + inset, knots[:, 1:] - inset, knots[:, ::count]), 1))
    return knots_with(knots, origin, *[(each[:, :count], each[:, count:-2], each[:, -2:]) for each in found])


def knots_with(knots: Array, origin: Array, slopes: Sequence[Array], bends: Sequence[Array]) -> ValueKnots:
    """The derivatives are given at the start of each segment, at its end, and at the two outer knots."""
    (start, end, slope), (start_bend, end_bend, bend), width = slopes, bends, knots[:, 1:] - knots[:, :-1]
    square, reach = 0.5 * width * width, knots[:, :: width.shape[1]] - origin
    ends = start * width, end * width, start_bend * square, end_bend * square
    exponents = (-reach * bend / slope).round(EXPONENT_PLACES)
    exponents, inner = np.where(np.isfinite(exponents), exponents, 0.0), np.concatenate((start, end[:, -1:]), 1)
    return ValueKnots(knots, origin, Segments(knots), ends, inner, slope * reach, exponents)


class ValueTable:
    def __init__(self, knots: ValueKnots, values: Array) -> None:
        self.knots, self.values = knots, values
        start, end, start_bend, end_bend = knots.ends
        level = values[:, 1:] - values[:, :-1] - start - start_bend
        slope, bend = end - start - 2 * start_bend, end_bend - start_bend
        packed, left = np.empty((8, len(values), values.shape[1] + 1)), knots.states[:, :-1]
        packed[:, :, :: values.shape[1]] = np.nan
        terms = 10 * level - 4 * slope + bend, 7 * slope - 15 * level - 2 * bend, 6 * level - 3 * slope + bend
        for line, term in zip(
            packed,
            (left, 1 / (knots.states[:, 1:] - left + TINY), values[:, :-1], start, start_bend, *terms),
            strict=True,
        ):
            line[:, 1:-1] = term
        self.packed = packed.reshape(8, -1)

    def __call__(self, x: Array, rows: Array | None = None) -> Array:
        segment = self.knots.find(x, rows)
        t, inverse, *terms, value = self.packed.take(segment, 1, mode="wrap")
        np.subtract(x, t, t)
        t *= inverse
        for term in reversed(terms):
            value *= t
            value += term
        if anywhere(outside := np.isnan(inverse)):
            index = outside.ravel().nonzero()[0]
            value.put(index, self.beyond(segment.take(index), filled(x, value.shape).take(index)))
        return value

    def beyond(self, segments: Array, x: Array) -> Array:
        """Past the first knot or the last."""
        knots, size = self.knots, self.values.shape[1]
        rows, places = np.divmod(segments, size + 1)
        sides, origin, last = (
            2 * rows + (places > 0),
            knots.origin.take(rows, mode="clip"),
            rows * size + places - (places > 0),
        )
        logs = np.log(np.maximum((x - origin) / (knots.states.take(last) - origin), 0.0))
        power, outer = 1 - knots.exponents.take(sides), knots.outer.take(sides)
        return self.values.take(last) + np.where(
            outer, outer * np.where(power, np.expm1(power * logs) / power, logs), 0.0
        )
