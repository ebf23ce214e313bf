"""Moderation as an interpolant: of where a function lies between two bounds, and not of the function itself.

With d the distance above the lowest state, the function is lower(d) + gap(d) w. The logit of w is nearly linear in
log d at both ends, and no value of it leaves the bounds. The gap is known at the knots and taken as linear between
them. Where two upper bounds cross, that chord lies under both, so the join is inside them and keeps its slope.
Where the function comes too near a bound for its logit to be smooth, a segment is a plain cubic instead.
"""

import numpy as np

from dsopc.runtime.numerics.arrays import ONE, Array, anywhere, everywhere, filled, lone, pick, smallest
from dsopc.runtime.numerics.hermite import HAIR, Hermite, cubic_levels, cubic_terms, cubics_at
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.segments import ASCENDING, Segments
from dsopc.runtime.numerics.tolerances import NEAREST, TINY

# Beyond this logit, the distance from the nearer bound is rounding error.
SATURATED = np.array(23.0)
# A logit whose slope turns by more than this over its segment's width is about to meet a bound.
SHARP_TURN = np.array(0.3)


class Moderated:
    """A function with levels `y` and slopes `slope` at distances `d`, between `lower` d and `lower` d + `gap`.

    `end_gaps` are the slopes of the gap below the first knot and above the last; None means that the gap is
    constant. Rows marked `exact` follow the straight line from the origin up to their first knot.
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
        self.find = Segments(mu)
        above = y - lower * d
        below = gap - above
        odds, per_gap = np.log(below / above), d / below
        # The slope of minus the logit in log d, were the gap constant.
        own = (lower - slope) * per_gap * gap / above
        # For each segment: its start, the cubic for minus the logit, the gap's line, and two lines of scratch.
        # The rows are laid end to end, which is quicker, and their joins mended after.
        packed = np.zeros((9, len(d), d.shape[1] + 1))
        inner = packed[:, :, 1:]
        inner[0], inner[1], inner[2], inner[5], inner[7], inner[8] = mu, odds, own, gap, d, per_gap
        packed[:, :, 0] = packed[:, :, 1]
        flat = packed.reshape(9, -1)
        mu, odds, leaving, arriving = flat[0], flat[1], flat[2], flat[2, 1:]
        if end_gaps is not None:
            intercept, gap_slope, at, per_gap = flat[5], flat[6], flat[7], flat[8]
            np.divide(intercept[1:] - intercept[:-1], at[1:] - at[:-1] + TINY, gap_slope[:-1])
            packed[6, :, :1], packed[6, :, -1:] = end_gaps
            intercept -= gap_slope * at
            arriving = arriving + gap_slope[:-1] * per_gap[1:]
            leaving += gap_slope * per_gap
        width, left = np.maximum(mu[1:] - mu[:-1], HAIR), leaving[:-1]
        inverse = np.reciprocal(width)
        secant, turn = (odds[1:] - odds[:-1]) * inverse, arriving - left
        gentle, clear = np.abs(turn) <= np.maximum(width, SHARP_TURN * inverse), np.abs(odds) < SATURATED
        if linear:
            left[:] = secant
            packed[2, :, 0], packed[2, :, -1] = packed[2, :, 1], packed[2, :, -2]
        else:
            cubic_terms(inverse, secant, left, turn, flat[3, :-1], flat[4, :-1])
            packed[3:5, :, :: d.shape[1]] = 0
        # At the top the function must close on a gap that is constant, and fall away from one that grows.
        rising = lone(packed[2, :, -1:]) * (1.0 if end_gaps is None else NEAREST - end_gaps[1]) <= 0
        # At the bottom it must close on one that vanishes. Where it nearly has, the sign of its slope is noise.
        safe = end_gaps is None or end_gaps[0] == 0
        closing = (lone(packed[2, :, :1]) > 0) | safe | (False if exact is None else exact)
        self.whole = everywhere(clear) and everywhere(gentle) and everywhere(rising & closing)  # no plain segment
        if not self.whole:
            sound = np.append(clear[:-1] & clear[1:] & gentle, True).reshape(len(d), -1)
            sound[:, -1:] = clear.reshape(sound.shape)[:, -1:] & rising
            sound[:, :1] &= closing
            packed[1][~sound] = np.nan
        if exact is not None:
            np.copyto(packed[:6, :, :1], 0.0, where=exact)
            np.copyto(packed[6, :, :1], 2 * (y[:, :1] / d[:, :1] - lower), where=exact)
        self.packed = flat[:7]

    @lazy
    def plain(self) -> Hermite:
        """For segments that touch a bound. A concave cubic lies under its end tangents, and so under the bounds."""
        d, y, slope = self.knots
        return Hermite(d, y, slope, self.linear, y[:, :1] / d[:, :1], self.lower)

    def located(self, x: Array, rows: Array | None) -> tuple[Array, Array, Array]:
        """Each point's distance, the log of that, and its segment's coefficients."""
        d = x - pick(self.origin, rows)
        if not (d.item(0) if rows is ASCENDING else smallest(d)) > NEAREST:
            np.maximum(d, NEAREST, out=d)
        t = np.log(d)
        return d, t, self.find.gather(self.packed, t, rows)

    def level(self, x: Array, rows: Array | None = None) -> Array:
        """A fast path for the level alone."""
        if not self.whole:
            return self(x, rows)[0]
        d, t, terms = self.located(x, rows)
        odds, level = cubic_levels(t, terms), terms[6]
        np.exp(odds, odds)
        odds += ONE
        level *= d
        level += terms[5]
        level /= odds
        level += pick(self.lower, rows) * d
        return level

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level, intercept w + (gap_slope w + lower) d, and the slope. In place, as the cubics are."""
        d, t, terms = self.located(x, rows)
        (w, slope), level, rise = cubics_at(t, terms), terms[5], terms[6]
        np.exp(w, w)
        w += ONE
        np.divide(ONE, w, w)
        level *= w
        rise *= w
        w -= ONE
        slope *= w
        np.divide(level, d, w)
        w += rise
        slope *= w
        rise += pick(self.lower, rows)
        slope += rise
        rise *= d
        level += rise
        if not self.whole and anywhere(touching := np.isnan(level)):
            line = touching.nonzero()[0]
            found = self.plain(filled(d, level.shape)[touching][:, None], line if rows is None else rows[line])
            level[touching], slope[touching] = found[0][:, 0], found[1][:, 0]
        return level, slope
