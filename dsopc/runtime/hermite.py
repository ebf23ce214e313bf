"""Piecewise cubics that match a level and a slope at every knot, for all rows at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsopc.runtime.basics import Array, pick, smallest

# Rows are searched as one sorted array, each shifted by this much on a log scale.
ROW_SHIFT = 2048.0
MANY_POINTS = 5000
# The least relative width of a segment.
HAIR = np.array(1e-11)
# As `rows`, this is row 0 like any other, but it also promises that the one line of points ascends.
ASCENDING = np.zeros(1, np.intp)


def cubic_terms(inverse: Array, secant: Array, left: Array, turn: Array, square: Array, cube: Array) -> None:
    """Write the second and third coefficients of cubics, from their secants, first slopes and changes in slope.

    Their widths are 1 / `inverse`.
    """
    short = secant - left
    excess = turn - short
    excess -= short
    short -= excess
    np.multiply(short, inverse, square)
    excess *= inverse
    np.multiply(excess, inverse, cube)


def cubics_at(x: Array, terms: Array) -> tuple[Array, Array]:
    """Level and slope of a cubic at each point, given by its start and four coefficients, which are overwritten."""
    # In place: at these sizes, a new array costs as much as the arithmetic.
    t, level, slope, square, cube = terms[0], terms[1], terms[2], terms[3], terms[4]
    np.subtract(x, t, t)
    cube *= t
    square += cube
    cube += square
    square *= t
    slope += square
    cube *= t
    t *= slope
    level += t
    slope += cube
    return level, slope


def cubic_levels(x: Array, terms: Array) -> Array:
    """The levels without the slopes. Fewer coefficients make a lower degree."""
    t, level = np.subtract(x, terms[0], terms[0]), terms[-1]
    for term in terms[-2:0:-1]:
        level *= t
        level += term
    return level


def hermite_at(x: Array, ends: Array, levels: Array, slopes: Array) -> tuple[Array, Array]:
    """Level and slope of single cubics, each given by pairs (left, right)."""
    width = ends[1] - ends[0]
    t = np.where(width == 0, 0.0, (x - ends[0]) / width)
    secant = np.where(width == 0, slopes[0], (levels[1] - levels[0]) / width)
    excess = slopes[0] + slopes[1] - 2 * secant
    square = secant - slopes[0] - excess
    return levels[0] + t * width * (slopes[0] + t * (square + t * excess)), slopes[0] + t * (
        2 * square + 3 * t * excess
    )


def bucket_search(keys: Array, x: Array) -> Array:
    """searchsorted for many points. A float's leading bits are a cheap log, and most buckets hold no knot."""
    middle = keys[len(keys) // 2] - keys[0]
    if not 1e-12 * (keys[-1] - keys[0]) < middle < np.inf:
        return keys.searchsorted(x, "right")
    own, buckets = ((each + (middle - keys[0])).view(np.int64) for each in (keys, x))
    dropped = max((own.item(-1) - own.item(0)).bit_length() - 12, 0)
    first = (own.item(0) >> dropped) - 1
    own = (own >> dropped) - first
    edges = np.concatenate(([0], own, [own[-1] + 2]))
    table = np.arange(len(keys) + 1).repeat(edges[1:] - edges[:-1])
    table[own] = -1
    buckets >>= dropped
    buckets -= first
    found = table.take(buckets, mode="clip")
    (unsure,) = (found.ravel() < 0).nonzero()
    found.put(unsure, keys.searchsorted(x.take(unsure), "right"))
    return found


class Segments:
    """Finds the segment of a point. A row of n knots has n + 1 segments, the outer two unbounded."""

    def __init__(self, knots: Array) -> None:
        self.knots, self.count = knots, len(knots)

    @cached_property
    def keys(self) -> Array:
        return self.key(self.knots, np.arange(self.count)).ravel()

    def key(self, x: Array, rows: Array) -> Array:
        return np.arcsinh(1e6 * (x - self.knots[rows, :1])) + ROW_SHIFT * rows[:, None]

    def __call__(self, x: Array, rows: Array | None) -> Array:
        knots = self.knots
        if self.count == 1:
            return knots[0].searchsorted(x, "right") if x.size < MANY_POINTS else bucket_search(knots[0], x)
        lines = np.arange(self.count) if rows is None else rows
        if len(x) != len(lines) or not 0 < len(x) <= max(x.shape[1] // 4, 8):
            return self.keys.searchsorted(self.key(x, lines), "right") + lines[:, None]
        # A few long lines are quicker one at a time.
        found = np.array([own.searchsorted(line, "right") for own, line in zip(pick(knots, rows), x, strict=True)])
        found += (lines * (knots.shape[1] + 1))[:, None]
        return found

    def gather(self, packed: Array, x: Array, rows: Array | None) -> Array:
        """Each point's own column of coefficients."""
        if rows is not ASCENDING:
            # This mode skips a bounds check, which takes half the time.
            return packed.take(self(x, rows), 1, mode="wrap")
        # Look for the few knots among the many points, rather than the other way round.
        ends = np.empty(packed.shape[1] + 1, np.intp)
        ends[0], ends[1:-1], ends[-1] = 0, x[0].searchsorted(self.knots[0]), x.size
        return packed.repeat(ends[1:] - ends[:-1], 1)[:, None]


class Hermite:
    """A function through knots (rows by points), continued along its end slopes, or along those given.

    `origin` is one more knot, below the rest, which saves a caller from joining arrays.
    """

    degree = 3  # or 1, where the function is known to be straight between its knots

    def __init__(
        self,
        x: Array,
        y: Array,
        slope: Array,
        linear: bool = False,
        before: Array = None,
        after: Array = None,
        origin: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self.find = Segments(x)
        # A column for each segment. The rows are laid end to end, which is quicker, and their joins mended after.
        packed = np.zeros((5, len(x), x.shape[1] + 1))
        packed[0, :, 1:], packed[1, :, 1:], packed[2, :, 1:] = x, y, slope
        if origin is None:
            packed[:3, :, 0] = packed[:3, :, 1]
        else:
            packed[0, :, :1], packed[1, :, :1], packed[2, :, :1] = origin
        self.packed = flat = packed.reshape(5, -1)
        whole, size = packed.ravel(), 3 * flat.shape[1]
        changes = (whole[1 : size + 1] - whole[:size]).reshape(3, -1)
        # The floor keeps rounding within a double knot from being magnified.
        inverse = np.reciprocal(np.maximum(changes[0], HAIR * np.abs(flat[0])))
        secant = changes[1] * inverse
        if linear:
            flat[2] = secant
            packed[2, :, 0] = slope[:, 0]
            packed[2, :, -1] = np.where(x[:, -1] > x[:, -2], packed[2, :, -2], slope[:, -1])
        else:
            cubic_terms(inverse, secant, flat[2], changes[2], flat[3], flat[4])
            packed[3:, :, -1 if origin else slice(None, None, x.shape[1])] = 0
        if before is not None:
            packed[2, :, :1] = before
        if after is not None:
            packed[2, :, -1:] = after

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level and the slope."""
        return cubics_at(x, self.find.gather(self.packed, x, rows))

    def level(self, x: Array, rows: Array | None = None) -> Array:
        return cubic_levels(x, self.find.gather(self.packed[: self.degree + 2], x, rows))


class MarginalTable:
    """A marginal value, interpolated as its inverse marginal utility, which perfect foresight would make linear.

    Unless bounds give it, the exponent is read off the top of the table: it is the slope of the risk tolerance -v'/v''.
    """

    def __init__(
        self, x: Array, marginal: Array, curvature: Array, linear: bool = False, exponent: float | None = None
    ) -> None:
        self.exponent: float | None = None
        if not smallest(marginal) > 0:
            # No inverse exists at or below 0. This is a log for large values, and straight through 0.
            sizes = np.abs(marginal[marginal != 0])
            self.unit = float(np.median(sizes)) if len(sizes) else 1.0
            self.least = 0.1 * self.unit
            if np.ptp(curvature) <= 1e-9 * np.abs(curvature).max():
                self.unit *= 1e30
            self.curve = Hermite(x, np.arcsinh(marginal / self.unit), curvature / np.hypot(marginal, self.unit), linear)
            return
        rate = curvature / marginal
        if exponent is None:
            below = min(x[0].searchsorted(0.75 * x[0, -1] + 0.25 * x[0, 0], "right") - 1, x.shape[1] - 2)
            exponent = (1 / rate[0, below] - 1 / rate[0, -1]) / (x[0, -1] - x[0, below])
        self.exponent = min(float(exponent), 4.0) if exponent > 0.02 else 0.0
        if self.exponent:
            inverse = marginal**-self.exponent
            self.curve = Hermite(x, inverse, -self.exponent * inverse * rate, linear)
        else:
            self.curve = Hermite(x, np.log(marginal), rate, linear)

    def size(self, marginal: Array) -> Array:
        """What an error in the marginal value is measured against."""
        return np.abs(marginal) + (0.0 if self.exponent is not None else self.least)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The marginal value and its slope."""
        level, slope = self.curve(x, rows)
        if self.exponent is None:
            return self.unit * np.sinh(level), self.unit * np.cosh(level) * slope
        if not self.exponent:
            marginal = np.exp(level)
            return marginal, marginal * slope
        if smallest(level) < 0:
            level = np.maximum(level, 0.0)
        marginal = level ** (-1 / self.exponent)
        return marginal, marginal * slope / (level * -self.exponent)
