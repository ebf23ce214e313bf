"""Cubic Hermite splines on many lines at once, each with knots of its own, which may fold back."""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.splines import FOUR, hermite_weights

# Knots are logs, so lines that are laid this far apart never overlap.
LINE_SPACING = 4096.0


class LineSplines(NamedTuple):
    knots: Array  # lines by knots
    table: Array  # channels, by a level and a slope at each of those; NaN on a line that cannot be used
    folds: bool  # if so, the first channel picks the highest branch, and the others are straight between knots
    linear: bool

    def at(self, lines: Array, x: Array) -> Array:
        """Channels by the points of a vector."""
        if not self.folds:
            return self.on(self.segments(lines, x), x, self.linear)
        starts = self.highest_segments(lines, x)
        return np.concatenate((self.on(starts, x, self.linear, slice(1)), self.on(starts, x, True, slice(1, None))))

    def on(self, starts: Array, x: Array, linear: bool, channels: slice = slice(None)) -> Array:
        """In the segments that start at some knots, which are counted through all the lines."""
        left = self.knots.take(starts)
        width = self.knots.take(starts + 1) - left
        terms = self.table[channels].take(2 * starts + FOUR, 1, mode="wrap")
        return np.einsum("ckn,kn->cn", terms, hermite_weights((x - left) / width, width, linear))

    def segments(self, lines: Array, x: Array) -> Array:
        keys = self.knots[:, 1:-1] + LINE_SPACING * np.arange(len(self.knots))[:, None]
        return keys.ravel().searchsorted(np.fmax(x, -LINE_SPACING / 4) + LINE_SPACING * lines, "right") + 2 * lines

    def covers(self, lines: Array, x: Array) -> Array:
        return x >= self.knots.min(1)[lines]

    def highest_segments(self, lines: Array, x: Array) -> Array:
        """The upper envelope: each rising segment is paired with the points that it spans, and the best pair wins."""
        count, size = self.knots.shape
        keys = np.fmax(x, -LINE_SPACING / 4) + LINE_SPACING * lines
        order, ends = keys.argsort(kind="stable"), self.knots.copy()
        ends[:, -1] = LINE_SPACING / 4
        ends = keys[order].searchsorted(ends + LINE_SPACING * np.arange(count)[:, None])
        spanned = np.maximum(np.diff(ends, append=0), 0).ravel()
        starts = np.arange(count * size).repeat(spanned)
        points = order[np.arange(len(starts)) + (ends.ravel() + spanned - spanned.cumsum()).repeat(spanned)]
        heights, best = self.on(starts, x[points], self.linear, slice(1))[0], np.full(len(x), -np.inf)
        np.maximum.at(best, points, heights)
        found, won = lines * size, heights == best[points]
        found[points[won]] = starts[won]
        return found


def line_splines(knots: Array, levels: Array, slopes: Array, folds: bool, linear: bool) -> LineSplines:
    """The arrays end in knots by lines."""
    table = np.stack((levels, slopes), -1).swapaxes(1, 2)
    usable = np.isfinite(levels.sum((0, 1)) + knots.sum(0)) & (folds or (knots[1:] > knots[:-1]).all(0))
    if not usable.all():
        knots, table[:, ~usable] = np.where(usable, knots, np.arange(len(knots))[:, None]), np.nan
    return LineSplines(np.ascontiguousarray(knots.T), table.reshape(len(levels), -1), folds, linear)
