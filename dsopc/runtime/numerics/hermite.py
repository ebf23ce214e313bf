"""Piecewise cubics that match a level and a slope at every knot, for all rows at once."""

import numpy as np

from dsopc.runtime.numerics.arrays import Array, anywhere
from dsopc.runtime.numerics.segments import Segments

# The least relative width of a segment. It keeps rounding within a double knot from being magnified.
HAIR = np.array(1e-11)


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


def cubic_levels(x: Array, terms: Array, linear: bool = False) -> Array:
    """Likewise the level alone."""
    t, level = np.subtract(x, terms[0], terms[0]), terms[2 if linear else 4]
    for power in (1,) if linear else (3, 2, 1):
        level *= t
        level += terms[power]
    return level


def hermite_at(x: Array, ends: Array, levels: Array, slopes: Array) -> tuple[Array, Array]:
    """Level and slope of single cubics, each given by pairs (left, right)."""
    width = ends[1] - ends[0]
    t, secant = (x - ends[0]) / width, (levels[1] - levels[0]) / width
    if anywhere(empty := width == 0):
        t, secant = np.where(empty, 0.0, t), np.where(empty, slopes[0], secant)
    excess = slopes[0] + slopes[1] - 2 * secant
    square = secant - slopes[0] - excess
    level = levels[0] + t * width * (slopes[0] + t * (square + t * excess))
    return level, slopes[0] + t * (2 * square + 3 * t * excess)


class Hermite:
    """A function through knots (rows by points), continued along its end slopes, or along `before` and `after`.

    `find` replaces the usual search for a point's segment.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        slope: Array,
        linear: bool = False,
        before: Array = None,
        after: Array = None,
        find: Segments | None = None,
    ) -> None:
        self.find, self.linear = find or Segments(x), linear
        # A column for each segment. The rows are laid end to end, which is quicker, and their joins mended after.
        packed = np.zeros((5, len(x), x.shape[1] + 1))
        packed[0, :, 1:], packed[1, :, 1:], packed[2, :, 1:] = x, y, slope
        packed[:3, :, 0] = packed[:3, :, 1]
        self.packed = flat = packed.reshape(5, -1)
        whole, size = packed.ravel(), 3 * flat.shape[1]
        changes = (whole[1 : size + 1] - whole[:size]).reshape(3, -1)
        inverse = np.reciprocal(np.maximum(changes[0], HAIR * np.abs(flat[0])))
        secant = changes[1] * inverse
        if linear:
            flat[2] = secant
            packed[2, :, 0] = slope[:, 0]
            packed[2, :, -1] = np.where(x[:, -1] > x[:, -2], packed[2, :, -2], slope[:, -1])
        else:
            cubic_terms(inverse, secant, flat[2], changes[2], flat[3], flat[4])
            packed[3:, :, :: x.shape[1]] = 0
        if before is not None:
            packed[2, :, :1] = before
        if after is not None:
            packed[2, :, -1:] = after

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The level and the slope."""
        return cubics_at(x, self.find.gather(self.packed, x, rows))

    def level(self, x: Array, rows: Array | None = None) -> Array:
        return cubic_levels(x, self.find.gather(self.packed[:3] if self.linear else self.packed, x, rows), self.linear)
