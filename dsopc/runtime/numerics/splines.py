"""Tensor products of cubic Hermite splines, for several channels of data at once. Beyond its ends each is straight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, filled

# Numbers that are gathered at once, so that they stay in the processor's cache.
CACHED_NUMBERS = 60_000
# The weights of a segment's left level, left slope, right level and right slope, and then their derivatives. Columns
# are for 1, t, t^2, t^3, and how far t is below 0 and above 1.
CUBIC_BASIS = np.array(
    [
        *([1, 0, -3, 2, 0, 0], [0, 1, -2, 1, 1, 0], [0, 0, 3, -2, 0, 0], [0, 0, -1, 1, 0, 1]),
        *([0, -6, 6, 0, 0, 0], [1, -4, 3, 0, 0, 0], [0, 6, -6, 0, 0, 0], [0, -2, 3, 0, 0, 0]),
    ],
    float,
)
LINEAR_BASIS = np.array(
    [
        *([1, -1, 0, 0, -1, -1], [0] * 6, [0, 1, 0, 0, 1, 1], [0] * 6),
        *([-1, 0, 0, 0, 0, 0], [0] * 6, [1, 0, 0, 0, 0, 0], [0] * 6),
    ],
    float,
)
FOUR = np.arange(4)[:, None]


def hermite_weights(t: Array, width: Array, linear: bool = False, slopes: bool = False) -> Array:
    """At a vector of shares of the way along segments: four weights, and with `slopes` four for the derivative."""
    powers = np.empty((6, len(t)))
    powers[0], inside = 1.0, np.minimum(np.maximum(t, 0.0), 1.0, out=powers[1])
    np.multiply(np.multiply(inside, inside, powers[2]), inside, powers[3])
    np.minimum(t, 0.0, out=powers[4])
    np.maximum(t - 1.0, 0.0, out=powers[5])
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
        width = self.widths[segment]
        return 2 * segment, hermite_weights((places - self.knots[segment]) / width, width, self.linear, slopes)

    def matrix(self, places: Array) -> Array:
        """From the data at the knots, along a last axis, to the spline at places of any shape."""
        first, weights = self.weights(places.ravel())
        return np.einsum("kn,knj->nj", weights, self.operator.take(first + FOUR, 0)).reshape(*places.shape, -1)


def spline_axis(knots: Array, linear: bool = False) -> SplineAxis:
    """With the slopes of the quartic through five knots. That is as accurate as a spline, and rings less at a kink."""
    count, index = len(knots), np.arange(len(knots))
    near = np.clip(index - 2, 0, max(count - 5, 0))[:, None] + np.arange(min(count, 5))
    # At the two ends, fewer knots give a slope that is safer to extrapolate.
    ends = np.array([0, count - 1]), np.array([near[0, :3], near[-1, -3:]])
    operator = np.zeros((2 * count, count))
    operator[2 * index, index] = 1.0
    for at, own in ((index[1:-1], near[1:-1]), ends):
        offsets = knots[own] - knots[at, None]
        unit, powers = np.abs(offsets).max(1)[:, None], np.arange(own.shape[1])
        system, wanted = (offsets / unit)[:, None, :] ** powers[:, None], powers[:, None] == 1
        operator[2 * at[:, None] + 1, own] = np.linalg.solve(system, filled(wanted, (*own.shape, 1)))[..., 0] / unit
    return SplineAxis(knots, np.diff(knots), operator, linear)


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
        """The levels and then, with `slopes`, those along each axis; by channels, by the points of a vector."""
        first, weights, table = rows, [], self.table[channels]
        for axis, place in zip(self.axes, places, strict=True):
            start, own = axis.weights(place, slopes)
            first = first * len(axis.operator) + start
            weights.append(own)
        found = np.empty((1 + slopes * len(places), len(table), len(first)))
        most = CACHED_NUMBERS // (len(table) * self.stencil.size)
        for start in range(0, len(first), most):
            part = slice(start, start + most)
            terms = [table.take(self.stencil + first[part], 1, mode="wrap")]
            for own in weights:
                slope = [np.einsum("ck...n,kn->c...n", terms[0], own[4:, part])] if slopes else []
                terms = [np.einsum("ck...n,kn->c...n", each, own[:4, part]) for each in terms] + slope
            found[:, :, part] = terms
        return found


def tensor_spline(axes: Sequence[SplineAxis], data: Array) -> TensorSpline:
    """`data` are channels by rows by the knots of each axis."""
    for after, axis in enumerate(reversed(axes)):
        data = along_axis(axis.operator, data, after)
    stencil = np.zeros((), np.intp)
    for axis in axes:
        stencil = np.add.outer(stencil * len(axis.operator), FOUR[:, 0])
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


def on_product(axes: Sequence[SplineAxis], data: Array, rows: Array, places: Sequence[Array]) -> Array:
    """A fast path for such places: one product of matrices for each axis. Channels are first."""
    count = len(axes)
    found = data[:, rows.reshape(rows.shape[:-count])]
    for index, (axis, place) in enumerate(zip(axes, places, strict=True)):
        matrices = axis.matrix(place.reshape(*place.shape[:-count], *[1] * min(index, count - 2), -1))
        found = along_axis(matrices, found, count - 1 - index)
    return found
