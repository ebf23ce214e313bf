"""Cubic Hermite splines on many lines at once, each with knots of its own, which may fold back."""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere, spanned
from dsopc.runtime.numerics.splines import SplineAxis, hermite_weights

# Knots are logs, so lines that are laid this far apart never overlap.
LINE_SPACING = 4096.0


class LineSplines(NamedTuple):
    """With n knots a line has n + 1 segments, and the outer two are straight."""

    knots: Array  # lines by knots
    starts: Array  # of the segments, which are counted through all the lines
    terms: Array  # powers of the distance from those, by channels, by segments; NaN on a line that cannot be used
    folds: bool  # if so, the first channel picks the highest branch, and the others are straight between knots

    def at(self, lines: Array, x: Array) -> Array:
        """Channels by the points of a vector."""
        keys = np.fmax(x, -LINE_SPACING / 4) + LINE_SPACING * lines
        knots = self.knots + LINE_SPACING * np.arange(len(self.knots))[:, None]
        if self.folds:
            return self.on(self.highest_segments(knots, keys, lines, x), x)
        return self.on(knots.ravel().searchsorted(keys, "right") + lines, x)

    def on(self, segments: Array, x: Array, channels: slice = slice(None)) -> Array:
        terms, u = self.terms[:, channels], x - self.starts.take(segments)
        found = terms[3].take(segments, 1, mode="wrap")
        for term in terms[2::-1]:
            found *= u
            found += term.take(segments, 1, mode="wrap")
        return found

    def covers(self, lines: Array, x: Array) -> Array:
        return x >= self.knots.min(1)[lines]

    def highest_segments(self, knots: Array, keys: Array, lines: Array, x: Array) -> Array:
        """The upper envelope: each rising segment is paired with the points that it spans, and the best pair wins."""
        (count, size), order = knots.shape, keys.argsort(kind="stable")
        ends = keys[order].searchsorted(np.column_stack((knots, LINE_SPACING * (np.arange(count) + 0.25))))
        left, index = spanned(ends.ravel(), (ends + np.maximum(np.diff(ends, append=0), 0)).ravel())
        segments, points = left + 1, order[index]
        heights, best = self.on(segments, x[points], slice(1))[0], np.full(len(x), -np.inf)
        np.maximum.at(best, points, heights)
        found, won = lines * (size + 1), heights == best[points]
        found[points[won]] = segments[won]
        return found


def line_splines(knots: Array, levels: Array, slopes: Array, folds: bool, linear: bool) -> LineSplines:
    """The arrays end in knots by lines."""
    widths = knots[1:] - knots[:-1]
    inverse, terms = 1 / widths, np.zeros((4, len(levels), len(knots) + 1, len(knots.T)))
    chords = (levels[:, 1:] - levels[:, :-1]) * inverse
    terms[0, :, 0], terms[0, :, 1:], terms[1, :, 0], terms[1, :, 1:] = levels[:, 0], levels, slopes[:, 0], slopes
    left, right = chords - slopes[:, :-1], slopes[:, 1:] - chords
    right -= left
    np.multiply(left - right, inverse, terms[2, :, 1:-1])
    np.multiply(right, inverse * inverse, terms[3, :, 1:-1])
    if linear or folds:
        straight = slice(0 if linear else 1, None)
        terms[1, straight], terms[2:, straight] = chords[straight][:, np.r_[0, : len(widths), -1]], 0.0
    if not (everywhere(finite := np.isfinite(levels)) & everywhere(rising := widths > (-np.inf if folds else 0.0))):
        usable = finite.all((0, 1)) & rising.all(0)
        knots, terms[..., ~usable] = np.where(usable, knots, np.arange(len(knots))[:, None]), np.nan
    starts = np.concatenate((knots[:1], knots)).T
    return LineSplines(starts[:, 1:], starts.ravel(), terms.swapaxes(2, 3).reshape(4, len(levels), -1), folds)


def one_on_each_line(axis: SplineAxis, knots: Array, levels: Array, x: Array) -> Array:
    """A curve through knots by lines, which are smooth along an axis, at a point on each; NaN unless its knots rise."""
    count, rates = len(x), axis.operator[1::2]
    left = np.add.reduce(knots[1:-1] <= x, 0) * count + np.arange(count)
    ends = np.array([knots, levels, rates @ levels / (rates @ knots)]).reshape(3, -1).take((left, left + count), 1)
    width = ends[0, 1] - ends[0, 0]
    weights = hermite_weights((x - ends[0, 0]) / width, width, axis.linear).reshape(2, 2, -1)
    return np.where((knots[1:] > knots[:-1]).all(0), np.einsum("jkn,kjn->n", ends[1:], weights), np.nan)
