"""The method of moderation: interpolate where a function lies between two bounds, not the function itself.

With d the distance above the lowest state, the function is lower(d) + gap(d) w. The logit of w is nearly linear in
log d at both ends, and no value of it leaves the bounds. The gap is known at the knots and taken as linear between
them. Where two upper bounds cross, that chord lies under both, so the join is inside them and keeps its slope.
Where the function comes too near a bound for its logit to be smooth, a segment is a plain cubic instead.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, lone, pick
from dsopc.runtime.hermite import Hermite, Segments, cubic_terms, reciprocal_width

# Beyond this logit, the distance from the nearer bound is rounding error.
SATURATED = 23.0


class Moderated:
    """A function with levels `y` and slopes `slope` at distances `d`, between `lower` d and `lower` d + `gap`.

    `end_gaps` are the slopes of the gap below the first knot and above the last; None means that the gap is
    constant. Rows marked `exact` follow the
    straight line from the origin up to their first knot.
    """

    def __init__(
        self,
        origin: Array,
        knots: tuple[Array, Array, Array],
        lower: Array,
        gap: Array,
        end_gaps: tuple[Array, Array] | None,
        exact: Array | None = None,
        linear: bool = False,
    ) -> None:
        d, y, slope = knots
        self.origin, self.lower = origin, lower
        mu = np.log(d)
        self.find = Segments(mu, logs=True)
        # By segment: its start, the cubic for minus the logit, and the line for the gap.
        packed = np.zeros((7, len(d), d.shape[1] + 1))
        first, gap_slope = packed[2], packed[6]
        above = y - lower * d
        below = gap - above
        odds = np.log(below / above)
        width = mu[:, 1:] - mu[:, :-1]
        inverse = reciprocal_width(width, 1e-11)
        secant = (odds[:, 1:] - odds[:, :-1]) * inverse
        # The slope of minus the logit in log d, on each side of each knot.
        per_gap = d / below
        leaving = arriving = (lower - slope) * per_gap * gap / above
        if end_gaps is None:
            packed[5] = gap
        else:
            np.divide(gap[:, 1:] - gap[:, :-1], d[:, 1:] - d[:, :-1] + 1e-300, gap_slope[:, 1:-1])
            gap_slope[:, :1], gap_slope[:, -1:] = end_gaps
            packed[5, :, 1:], packed[5, :, :1] = gap - gap_slope[:, 1:] * d, gap[:, :1] - end_gaps[0] * d[:, :1]
            leaving, arriving = leaving + gap_slope[:, 1:] * per_gap, arriving + gap_slope[:, :-1] * per_gap
        packed[0, :, 1:], packed[1, :, 1:], first[:, 1:] = mu, odds, leaving
        packed[:2, :, 0], first[:, 0] = packed[:2, :, 1], arriving[:, 0]
        left, right = leaving[:, :-1], arriving[:, 1:]
        if linear:
            first[:, 1:-1] = np.where(inverse, secant, left)
            first[:, 0], first[:, -1] = first[:, 1], first[:, -2]
        else:
            cubic_terms(inverse, secant, left, right, packed[3:5, :, 1:-1])
        if exact is not None:
            line = np.zeros((7, len(d), 1))
            line[6] = 2 * (y[:, :1] / d[:, :1] - lower)
            np.copyto(packed[:, :, :1], line, where=exact)

        clear = np.abs(odds) < SATURATED
        # A logit that turns this sharply is about to meet a bound, as it does at a kink with little risk.
        gentle = np.abs(right - left) * width <= np.maximum(width * width, 0.3)
        rising = lone(first[:, -1:]) * (1 if end_gaps is None else 0.5 - (end_gaps[1] > 0)) <= 0
        self.whole = everywhere(clear) and everywhere(gentle) and everywhere(rising)
        if not self.whole:
            sound = np.concatenate((clear[:, :1], clear[:, 1:] & clear[:, :-1] & gentle, clear[:, -1:] & rising), 1)
            np.copyto(packed[1], np.nan, where=~sound)
        self.packed, self.knots, self.linear = packed.reshape(7, -1), knots, linear

    @cached_property
    def plain(self) -> Hermite:
        """For segments that touch a bound. A concave cubic lies under its end tangents, and so under the bounds."""
        d, y, slope = self.knots
        return Hermite(d, y, slope, self.linear, y[:, :1] / d[:, :1], self.lower)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level and the slope."""
        d = np.maximum(x - pick(self.origin, rows), 1e-100)
        t = np.log(d)
        start, logit, slope, square, cube, gap, gap_slope = self.packed.take(self.find(t, rows), 1, mode="wrap")
        # In place: at these sizes, a new array costs as much as the arithmetic.
        t -= start
        cube *= t
        square += cube
        cube += square
        square *= t
        slope += square
        cube *= t
        t *= slope
        logit += t
        slope += cube
        w = np.exp(logit, out=logit)
        w += 1
        np.divide(1.0, w, w)
        gap *= w
        gap_slope *= w
        w -= 1
        slope *= w
        np.divide(gap, d, w)
        w += gap_slope
        slope *= w
        gap_slope += pick(self.lower, rows)
        slope += gap_slope
        gap_slope *= d
        gap += gap_slope
        if not self.whole and np.count_nonzero(touching := np.isnan(gap)):
            line = touching.nonzero()[0]
            found = self.plain(filled(d, gap.shape)[touching][:, None], line if rows is None else rows[line])
            gap[touching], slope[touching] = found[0][:, 0], found[1][:, 0]
        return gap, slope
