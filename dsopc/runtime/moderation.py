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
from dsopc.runtime.hermite import Hermite, Segments, cubic_terms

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
        self.origin, self.lower, self.knots, self.linear = origin, lower, knots, linear
        mu = np.log(d)
        self.find = Segments(mu, logs=True)
        above = y - lower * d
        below = gap - above
        odds, per_gap = np.log(below / above), d / below
        # The slope of minus the logit in log d, were the gap constant.
        own = (lower - slope) * per_gap * gap / above
        # For the segment that starts at each knot: that start, the cubic for minus the logit, and the gap's line.
        # The rows are laid end to end, which is quicker, and the segments that join two rows are then replaced.
        packed = np.zeros((7, *d.shape))
        packed[0], packed[1], packed[2], packed[5] = mu, odds, own, gap
        mu, odds, leaving, _, _, intercept, gap_slope = flat = packed.reshape(7, -1)
        arriving, first = own.ravel()[1:], packed[:, :, :1].copy()
        if end_gaps is not None:
            d, per_gap = d.ravel(), per_gap.ravel()
            np.divide(intercept[1:] - intercept[:-1], d[1:] - d[:-1] + 1e-300, gap_slope[:-1])
            packed[6, :, -1:], first[6] = end_gaps[1], end_gaps[0]
            intercept -= gap_slope * d
            leaving += gap_slope * per_gap
            arriving = arriving + gap_slope[:-1] * per_gap[1:]
            first[5] = lone(first[5]) - end_gaps[0] * lone(d[:: y.shape[1], None])
            first[2] = lone(first[2]) + end_gaps[0] * lone(per_gap[:: y.shape[1], None])
        width, left = mu[1:] - mu[:-1], leaving[:-1]
        inverse = np.reciprocal(np.maximum(width, 1e-11))
        secant = (odds[1:] - odds[:-1]) * inverse
        # A logit that turns this sharply is about to meet a bound, as it does at a kink with little risk.
        gentle, clear = np.abs(arriving - left) * width <= np.maximum(width * width, 0.3), np.abs(odds) < SATURATED
        if linear:
            left[:] = secant
            first[2], packed[2, :, -1] = packed[2, :, :1], packed[2, :, -2]
        else:
            cubic_terms(inverse, secant, left, arriving, flat[3:5, :-1])
            packed[3:5, :, -1] = 0
        rising = lone(packed[2, :, -1:]) * (1 if end_gaps is None else 0.5 - (end_gaps[1] > 0)) <= 0
        self.whole = everywhere(clear) and everywhere(gentle) and everywhere(rising)
        if not self.whole:
            sound = np.append(clear[:-1] & clear[1:] & gentle, True).reshape(y.shape)
            sound[:, -1:] = clear.reshape(y.shape)[:, -1:] & rising
            first[1][~(np.abs(first[1]) < SATURATED)], packed[1][~sound] = np.nan, np.nan
        if exact is not None:
            line = np.zeros(first.shape)
            line[6] = 2 * (y[:, :1] / knots[0][:, :1] - lower)
            np.copyto(first, line, where=exact)
        self.packed = np.concatenate((first, packed), 2).reshape(7, -1)

    @cached_property
    def plain(self) -> Hermite:
        """For segments that touch a bound. A concave cubic lies under its end tangents, and so under the bounds."""
        d, y, slope = self.knots
        return Hermite(d, y, slope, self.linear, y[:, :1] / d[:, :1], self.lower)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level and the slope."""
        d = np.maximum(x - pick(self.origin, rows), 1e-100)
        t = np.log(d)
        start, logit, slope, square, cube, gap, gap_slope = self.find.gather(self.packed, t, rows)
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
