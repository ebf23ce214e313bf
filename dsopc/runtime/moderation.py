"""The method of moderation: interpolate where a function lies between two bounds, not the function itself.

With d the distance above the lowest state, the function is lower(d) + gap(d) w. The logit of w is nearly linear in
log d at both ends, and no value of it leaves the bounds. The gap is known at the knots and taken as linear between
them. Where two upper bounds cross, that chord lies under both, so the join is inside them and keeps its slope.
"""

from __future__ import annotations

import numpy as np

from dsopc.runtime.basics import Array, pick
from dsopc.runtime.hermite import Segments, cubic_terms

# Closer to a bound than this, the position between the bounds is rounding error.
SATURATED = 1e-11


class Moderated:
    """A function with levels `y` and slopes `slope` at distances `d`, between `lower` d and `lower` d + `gap`.

    `end_gaps` are the slopes of the gap below the first knot and above the last. Rows marked `exact` follow the
    straight line from the origin up to their first knot.
    """

    def __init__(
        self,
        origin: Array,
        knots: tuple[Array, Array, Array],
        lower: Array,
        gap: Array,
        end_gaps: tuple[Array, Array],
        exact: Array | None = None,
        linear: bool = False,
    ) -> None:
        d, y, slope = knots
        self.origin = origin
        mu = np.log(d)
        self.find = Segments(mu, logs=True)
        # By segment: the start, the cubic for minus the logit, and the lines for the lower bound and the gap.
        packed = np.zeros((9, len(d), d.shape[1] + 1))
        start, logit, first, square, cube, lower_at_0, lower_slope, gap_at_0, gap_slope = packed
        above = y - lower * d
        below = gap - above
        odds = np.log(below / above)
        run, width = d[:, 1:] - d[:, :-1], mu[:, 1:] - mu[:, :-1]
        wide = width > 1e-11
        gap_slope[:, 1:-1] = (gap[:, 1:] - gap[:, :-1]) * wide / np.maximum(run, 1e-300)
        gap_slope[:, :1], gap_slope[:, -1:] = end_gaps
        gap_at_0[:, 1:] = gap - gap_slope[:, 1:] * d
        gap_at_0[:, :1] = gap[:, :1] - end_gaps[0] * d[:, :1]
        lower_slope[:] = lower

        # The slope of minus the logit in log d, on each side of each knot.
        per_gap = d / below
        own = (slope - lower) * per_gap * gap / above
        leaving, arriving = gap_slope[:, 1:] * per_gap - own, gap_slope[:, :-1] * per_gap - own
        rise = odds[:, 1:] - odds[:, :-1]
        start[:, 1:], logit[:, 1:], first[:, 1:] = mu, odds, leaving
        start[:, 0], logit[:, 0], first[:, 0] = mu[:, 0], odds[:, 0], arriving[:, 0]
        square[:, 1:-1], cube[:, 1:-1] = cubic_terms(width, rise, leaving[:, :-1], arriving[:, 1:])

        clear = np.minimum(above, below) > SATURATED * y
        sound = np.empty(start.shape, bool)
        sound[:, 1:], sound[:, 0] = clear, clear[:, 0]
        # A logit that turns this sharply is about to meet a bound, as it does at a kink without risk.
        turn = np.abs((arriving[:, 1:] - leaving[:, :-1]) * width)
        sound[:, 1:-1] &= clear[:, 1:] & (turn < np.maximum(0.3, width * width))
        sound[:, -1] &= leaving[:, -1] * (0.5 - (end_gaps[1] > 0)).ravel() <= 0
        if exact is not None:
            sound[:, :1] &= ~exact
        if linear:
            first[:, 1:-1] = np.where(wide, rise / width, first[:, 1:-1])
            first[:, 0], first[:, -1] = first[:, 1], first[:, -2]
            packed[3:5] = 0
        if not sound.all():
            np.copyto(packed[1:], about_the_chord(knots, lower, run, width, linear), where=~sound)
        self.packed = packed.reshape(9, -1)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level and the slope."""
        d = np.maximum(x - pick(self.origin, rows), 1e-100)
        t = np.log(d)
        start, logit, slope, square, cube, level, lower, gap, gap_slope = self.packed.take(
            self.find(t, rows), axis=1, mode="clip"
        )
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
        np.reciprocal(w, out=w)
        gap *= w
        level += gap
        gap_slope *= w
        lower += gap_slope
        gap /= d
        gap += gap_slope
        w -= 1
        slope *= w
        slope *= gap
        slope += lower
        lower *= d
        level += lower
        return level, slope


def about_the_chord(knots: tuple[Array, Array, Array], lower: Array, run: Array, width: Array, linear: bool) -> Array:
    """Coefficients for segments that touch a bound: a band centred on the chord, which is exact for a straight line."""
    d, y, slope = knots
    packed = np.zeros((8, len(d), d.shape[1] + 1))
    _, first, square, cube, lower_at_0, lower_slope, gap_at_0, _ = packed
    chord = np.where(width > 1e-11, (y[:, 1:] - y[:, :-1]) / run, slope[:, :-1])
    lower_slope[:, 1:-1], lower_slope[:, :1], lower_slope[:, -1:] = chord, y[:, :1] / d[:, :1], lower
    gap_at_0[:, 1:-1] = band = y[:, 1:]
    lower_at_0[:, 1:] = y - lower_slope[:, 1:] * d - 0.5 * gap_at_0[:, 1:]
    if not linear:
        band = -4 / band
        first[:, 1:-1] = left = (slope[:, :-1] - chord) * d[:, :-1] * band
        square[:, 1:-1], cube[:, 1:-1] = cubic_terms(width, 0.0, left, (slope[:, 1:] - chord) * d[:, 1:] * band)
    return packed
