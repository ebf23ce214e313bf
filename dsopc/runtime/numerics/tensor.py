"""Piecewise cubics on a grid of any dimension, for several channels of data at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array

# Points evaluated at once, so that their coefficients stay in the processor's cache.
CACHED_COEFFICIENTS = 60_000


class AxisPieces(NamedTuple):
    """Cubics along one axis. n knots have n + 1 segments, and the outer two go on in straight lines."""

    knots: Array
    starts: Array
    operator: Array  # powers of the distance from a segment's start, by segments, by the data at the knots


class TensorCubics(NamedTuple):
    axes: Sequence[AxisPieces]
    packed: Array  # a power for each axis, by channels, by cells

    def locate(self, rows: Array, places: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Each point's cell, and its distances from that cell's start."""
        cells, offsets = rows, []
        for axis, place in zip(self.axes, places, strict=True):
            segment = axis.knots.searchsorted(place, "right")
            cells = cells * len(axis.starts) + segment
            offsets.append(place - axis.starts[segment])
        return cells, offsets

    def at(self, cells: Array, offsets: Sequence[Array], slopes: bool = False, channels: slice = slice(None)) -> Array:
        """The levels and then, with `slopes`, those along each axis; by channels, by the points of a vector."""
        packed = self.packed[..., channels, :]
        found, most = (
            np.empty((1 + slopes * len(offsets), packed.shape[-2], len(cells))),
            CACHED_COEFFICIENTS // packed[..., 0].size,
        )
        for start in range(0, len(cells), most):
            part = slice(start, start + most)
            terms = [packed.take(cells[part], -1, mode="wrap")]
            for offset in offsets:
                terms += [quadratic_slope(terms[0], offset[part])] if slopes else []
                for place in range(len(terms) - slopes):
                    terms[place] = horner(terms[place], offset[part])
            found[:, :, part] = terms
        return found


def horner(terms: Array, u: Array) -> Array:
    """A cubic, in place."""
    level = terms[3]
    for term in terms[2::-1]:
        level *= u
        level += term
    return level


def quadratic_slope(terms: Array, u: Array) -> Array:
    slope = terms[3] * (1.5 * u)
    slope += terms[2]
    slope *= 2 * u
    slope += terms[1]
    return slope


def tensor_cubics(axes: Sequence[AxisPieces], data: Array) -> TensorCubics:
    """`data` are channels by rows by the knots of each axis."""
    packed = data
    for axis in axes:
        # Each turn takes the first axis of knots that is left, and adds a power and a segment at the end.
        packed = np.tensordot(packed, axis.operator, (2, 2))
    order = [*range(2, packed.ndim, 2), 0, 1, *range(3, packed.ndim, 2)]
    return TensorCubics(axes, packed.transpose(order).reshape(*[4] * len(axes), len(data), -1))
