"""Tensor products of cubic Hermite splines, for several channels of data at once. Beyond its ends each is straight."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, read_only

# Numbers that are gathered at once, so that they stay in the processor's cache.
CACHED_NUMBERS = 100_000
# The weights of a segment's left level, left slope, right level and right slope, and then their derivatives. Columns
# are for 1, t, t^2, t^3, how far t is beyond the segment, and that if it is above 1.
CUBIC_BASIS = np.array(
    [
        *([1, 0, -3, 2, 0, 0], [0, 1, -2, 1, 1, -1], [0, 0, 3, -2, 0, 0], [0, 0, -1, 1, 0, 1]),
        *([0, -6, 6, 0, 0, 0], [1, -4, 3, 0, 0, 0], [0, 6, -6, 0, 0, 0], [0, -2, 3, 0, 0, 0]),
    ],
    float,
)
LINEAR_BASIS = np.array(
    [
        *([1, -1, 0, 0, -1, 0], [0] * 6, [0, 1, 0, 0, 1, 0], [0] * 6),
        *([-1, 0, 0, 0, 0, 0], [0] * 6, [1, 0, 0, 0, 0, 0], [0] * 6),
    ],
    float,
)
# A change of parameters seldom moves a grid, so what depends on small ones alone is kept: this many of each kind.
KEPT_AXES, MOST_KEPT_KNOTS, MOST_KEPT_PLACES = 64, 128, 256
FOUR = np.arange(4)[:, None]


def hermite_weights(t: Array, width: Array, linear: bool = False, slopes: bool = False) -> Array:
    """At a vector of shares of the way along segments: four weights, and with `slopes` four for the derivative."""
    powers = np.empty((6, len(t)))
    powers[0], inside = 1.0, t.clip(0.0, 1.0, powers[1])
    np.multiply(np.multiply(inside, inside, powers[2]), inside, powers[3])
    np.multiply(np.subtract(t, inside, powers[4]), inside, powers[5])
    weights = (LINEAR_BASIS if linear else CUBIC_BASIS)[: 8 if slopes else 4].dot(powers)
    weights[1:4:2] *= width
    if slopes:
        weights[4::2] /= width
    return weights


class SplineAxis(NamedTuple):
    knots: Array
    widths: Array
    operator: Array  # from the data at the knots to the level and the slope at each
    linear: bool

    def weights(self, places: Array, slopes: bool = False) -> tuple[Array, Array]:
        """For a vector of places: the first of the four rows of the operator that each uses, and their weights."""
        segment = self.knots[1:-1].searchsorted(places, "right")
        width = self.widths.take(segment)
        return 2 * segment, hermite_weights((places - self.knots.take(segment)) / width, width, self.linear, slopes)

    def matrix(self, places: Array) -> Array:
        """From the data at the knots, along a last axis, to the spline at places of any shape."""
        small = len(self.knots) <= MOST_KEPT_KNOTS and places.size <= MOST_KEPT_PLACES
        build = spline_matrix if small else spline_matrix.__wrapped__
        return build(self.knots.tobytes(), self.linear, places.tobytes()).reshape(*places.shape, -1)


@lru_cache(maxsize=KEPT_AXES)
def spline_matrix(knots: bytes, linear: bool, places: bytes) -> Array:
    axis = spline_axis(np.frombuffer(knots), linear)
    first, weights = axis.weights(np.frombuffer(places))
    spread = np.zeros((len(first), len(axis.operator)))
    spread[np.arange(len(first)), first + FOUR] = weights
    return read_only(spread.dot(axis.operator))


@lru_cache(maxsize=KEPT_AXES)
def slope_windows(count: int) -> tuple[Array, Array, Array]:
    """For each knot: the others that give its slope, which of those count, and which pairs of them."""
    index, width = np.arange(count)[:, None], min(count, 5)
    near = (index - 2).clip(0, count - width) + np.arange(width)
    near = near[near != index].reshape(count, -1)
    # At the two ends, fewer knots give a slope that is safer to extrapolate.
    used = (np.abs(near - index) < 3) | ((index > 0) & (index < count - 1))
    return near, used, used[:, None] & ~np.eye(width - 1, dtype=bool)


def spline_axis(knots: Array, linear: bool = False) -> SplineAxis:
    """With the slopes of the quartic through five knots. That is as accurate as a spline, and rings less at a kink."""
    return (axis_through if len(knots) <= MOST_KEPT_KNOTS else axis_through.__wrapped__)(knots.tobytes(), linear)


@lru_cache(maxsize=KEPT_AXES)
def axis_through(points: bytes, linear: bool) -> SplineAxis:
    knots = np.frombuffer(points)
    (near, used, pairs), index = slope_windows(len(knots)), np.arange(len(knots))
    offsets = knots[near] - knots[:, None]
    # The derivatives of Lagrange's polynomials.
    weights = used / (offsets * np.multiply.reduce(1 - offsets[..., None] / offsets[:, None], 2, where=pairs))
    operator = np.zeros((len(knots), 2, len(knots)))
    operator[index, 0, index], operator[index, 1, index] = 1.0, -weights.sum(1)
    operator[index[:, None], 1, near] = weights
    return SplineAxis(knots, knots[1:] - knots[:-1], operator.reshape(-1, len(knots)), linear)


def along_axis(matrix: Array, data: Array, after: int) -> Array:
    """A matrix, or a stack of them, times the axis of the data that has so many axes after it."""
    before, own = data.shape[: data.ndim - after - 1], data.shape[data.ndim - after - 1 :]
    if not after:
        return data @ matrix.swapaxes(-1, -2)
    found = matrix @ data.reshape(*before, own[0], -1)
    return found.reshape(*found.shape[:-1], *own[1:])


class TensorSpline(NamedTuple):
    axes: Sequence[SplineAxis]
    table: Array  # channels by all the levels and slopes
    stencil: Array  # the places in it, from the first, of those that one point uses

    def at(self, rows: Array, places: Sequence[Array], slopes: bool = False, channels: slice = slice(None)) -> Array:
        """The levels and then, with `slopes`, those along each axis; by channels, by points.

        Places are vectors. Each may be read in several rows, which then have an axis before theirs.
        """
        first, weights, table = rows, [], self.table[channels]
        for axis, place in zip(self.axes, places, strict=True):
            start, own = axis.weights(place, slopes)
            first = first * len(axis.operator) + start
            weights.append(own)
        found = np.empty((1 + slopes * len(places), len(table), *first.shape))
        stencil = self.stencil if first.ndim == 1 else self.stencil[..., None]
        most = CACHED_NUMBERS // (len(table) * stencil.size * math.prod(first.shape[:-1])) + 1
        for start in range(0, first.shape[-1], most):
            part = slice(start, start + most)
            terms = [table.take(stencil + first[..., part], 1, mode="wrap")]
            for own in weights:
                slope = [np.einsum("ck...n,kn->c...n", terms[0], own[4:, part])] if slopes else []
                terms = [np.einsum("ck...n,kn->c...n", each, own[:4, part]) for each in terms] + slope
            found[..., part] = terms
        return found


def tensor_spline(axes: Sequence[SplineAxis], data: Array) -> TensorSpline:
    """`data` are channels by rows by the knots of each axis."""
    for after, axis in enumerate(reversed(axes)):
        data = along_axis(axis.operator, data, after)
    stencil = FOUR[:, 0]
    for axis in axes[1:]:
        stencil = stencil[..., None] * len(axis.operator) + FOUR[:, 0]
    return TensorSpline(axes, data.reshape(len(data), -1), stencil[..., None])


def is_product(rows: Array, places: Sequence[Array]) -> bool:
    """Whether, of the last axes, each of several states varies along its own alone."""
    count = len(places)
    return (
        rows.ndim > count > 1
        and rows.shape[-count:] == (1,) * count
        and all(
            each.ndim == rows.ndim and all(size == 1 or own == axis for own, size in enumerate(each.shape[-count:]))
            for axis, each in enumerate(places)
        )
    )


def product_matrices(axes: Sequence[SplineAxis], places: Sequence[Array]) -> list[Array]:
    """A fast path for such places: a stack of matrices for each axis."""
    count = len(axes)
    return [
        axis.matrix(place.reshape(*place.shape[:-count], *[1] * min(index, count - 2), -1))
        for index, (axis, place) in enumerate(zip(axes, places, strict=True))
    ]


def on_product(matrices: Sequence[Array], data: Array, rows: Array) -> Array:
    """The splines there. Channels are first."""
    found = data.take(rows.reshape(rows.shape[: -len(matrices)]), 1)
    for index, matrix in enumerate(matrices, 1):
        found = along_axis(matrix, found, len(matrices) - index)
    return found
