"""A value on a grid of any dimension.

It is interpolated as asinh(v / unit), which is a log where the value is large, so that a power of the distance from
a limit is a straight line. Each cubic is held between the values at the corners of its cell, and so cannot overshoot
beside a kink or a jump. With no continuous state the table is exact.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.units import MOST_STRETCHED, value_unit
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tensor import TensorCubics, tensor_cubics
from dsopc.runtime.numerics.tolerances import WORST


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    values: Array  # rows by the knots of each axis
    unit: float

    @lazy
    def stretched(self) -> Array:
        return np.arcsinh(self.values / self.unit)

    def unstretched(self, level: Array) -> Array:
        return self.unit * np.sinh(np.clip(level, -MOST_STRETCHED, MOST_STRETCHED))

    def __call__(self, *states: Array, rows: Array | None = None) -> Array:
        """`rows` may also be any array that broadcasts against the states."""
        rows = np.arange(self.grid.count) if rows is None else rows
        rows = rows[:, None] if rows.ndim == 1 and states[0].ndim == 2 else rows
        if not self.grid.coordinates:
            return self.values[rows] + np.zeros(np.shape(states[0]))
        places = self.grid.places(states, rows)
        return self.unstretched(self.at_places(places, rows))

    def at_places(self, places: list[Array], rows: Array) -> Array:
        """The transformed value."""
        if len(places) == 1:
            return self.along_line(places[0], rows)
        rows, *places = np.broadcast_arrays(rows, *places)
        (cubics, low, high), shape = self.cubics, rows.shape
        cells, offsets = cubics.locate(rows.ravel(), [each.ravel() for each in places])
        return np.minimum(np.maximum(cubics.at(cells, offsets)[0][0], low.take(cells)), high.take(cells)).reshape(shape)

    @lazy
    def cubics(self) -> tuple[TensorCubics, Array, Array]:
        """A fast path for several states: each cell's polynomial, and the range that holds it."""
        low = high = self.stretched
        for axis, (own, coordinate) in enumerate(zip(self.grid.stencils, self.grid.coordinates, strict=True), 1):
            left, right = own.left, np.maximum(own.right, int(coordinate.singular))
            low, high = (
                np.minimum(low.take(left, axis), low.take(right, axis)),
                np.maximum(high.take(left, axis), high.take(right, axis)),
            )
            np.moveaxis(low, axis, 0)[left == right] = -np.inf
        return (
            tensor_cubics([each.pieces() for each in self.grid.stencils], self.stretched[None]),
            low.ravel(),
            high.ravel(),
        )

    def stencil(self, places: list[Array], rows: Array) -> tuple[Array, Array]:
        """The cells of the flattened table on which each point's transformed value depends, and their weights."""
        rows, *places = np.broadcast_arrays(rows, *places)
        cells, weights, corners, inner = rows[None], np.ones((1, *rows.shape)), [rows], np.True_
        for axis, coordinate, place in zip(self.grid.stencils, self.grid.coordinates, places, strict=True):
            (segment, own), count = axis.weights(place), len(axis.knots)
            spread = np.add.outer(np.arange(4), axis.first[segment])
            cells, weights = (
                each.reshape(-1, *rows.shape) for each in (cells[:, None] * count + spread, weights[:, None] * own)
            )
            left, right = axis.left[segment], np.maximum(axis.right[segment], int(coordinate.singular))
            corners, inner = (
                [each * count + end for each, end in product(corners, (left, right))],
                inner & (left < right),
            )
        level, heights = (weights * self.stretched.take(cells)).sum(0), self.stretched.take(corners)
        over, under = level > heights.max(0), inner & (level < heights.min(0))
        # A cubic that is held at a corner's value depends on that corner alone.
        corner = np.take_along_axis(np.array(corners), np.where(over, heights.argmax(0), heights.argmin(0))[None], 0)[0]
        weights *= ~(held := over | under)
        cells[0], weights[0] = np.where(held, corner, cells[0]), weights[0] + held
        return cells, weights

    @lazy
    def packed(self) -> Array:
        """A fast path for one state. For each row and segment: its start, its cubic, and the range that holds it."""
        (axis,), (coordinate,), level = self.grid.stencils, self.grid.coordinates, self.stretched
        terms = reduce(np.add, [axis.basis[:, j, None] * level[:, axis.first + j] for j in range(4)])
        right = np.maximum(axis.right, int(coordinate.singular))
        ends, outer = (level[:, axis.left], level[:, right]), axis.left == right
        low, high = np.where(outer, -np.inf, np.minimum(*ends)), np.maximum(*ends)
        return np.array([axis.knots[axis.left] + 0 * low.clip(0, 0), *terms, low, high]).reshape(7, -1)

    def along_line(self, place: Array, rows: Array) -> Array:
        knots = self.grid.stencils[0].knots
        segment = knots.searchsorted(place, "right")
        if self.grid.count > 1:
            segment = segment + rows * (len(knots) + 1)
        start, a, b, c, d, low, high = self.packed.take(segment, 1, mode="wrap")
        u = place - start
        return np.minimum(np.maximum(a + u * (b + u * (c + u * d)), low), high)

    def sensitivity(self, states: tuple[Array, ...], rows: Array) -> tuple[Array, Array]:
        """The cells on which the value at each point depends, and its derivatives in them."""
        if not self.grid.coordinates:
            return rows[None], np.ones((1, *rows.shape))
        places = self.grid.places(states, rows)
        cells, weights = self.stencil(places, rows)
        level = self.stretched.take(cells)
        here = np.clip((weights * level).sum(0), -MOST_STRETCHED, MOST_STRETCHED)
        return cells, weights * (np.cosh(here) / np.cosh(level))


def tabulate(grid: Grid, values: Array, unit: float | None = None) -> Table:
    values = np.maximum(values, WORST)
    return Table(grid, values, unit or (value_unit(grid, values) if grid.coordinates else 1.0))
