"""A value on a grid of any dimension.

It is interpolated as asinh(v / unit), which is a log where the value is large, so that a power of the distance from
a limit is a straight line. Each cubic is held between the values at the corners of its cell, and so cannot overshoot
beside a kink or a jump. With no continuous state the table is exact.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from dsopc.runtime.methods.vfi.grid import Grid
from dsopc.runtime.numerics.arrays import Array, anywhere, smallest
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import NEAREST, ROUNDING

# Stands for the value at a pole. It is finite, so that a weight of 0 cancels it, and infeasibility can be lower still.
WORST = -1e150
# Any value below this is that one, times some weights.
AT_POLE = -1e100
# A fall in the log between two knots that no power or exponential would make, beyond what the fall before suggests.
ABRUPT_FALL = 8.0
# Keeps the inverse of the transform within floats.
MOST_STRETCHED = 600.0


def value_unit(grid: Grid, values: Array) -> float:
    """As small as the values allow if they have one sign and only tend to 0, and otherwise their usual size."""
    finite = values[values > AT_POLE]
    if not len(finite):
        return 1.0
    if (smallest(finite) >= 0 or finite.max() <= 0) and not reaches_zero(grid, values):
        return max(smallest(np.abs(finite)), NEAREST)
    sizes = np.abs(sample[sample > AT_POLE]) if anywhere((sample := grid.evenly(values)) > AT_POLE) else np.abs(finite)
    return float(np.median(sizes[sizes > ROUNDING * np.quantile(sizes, 0.75)])) if sizes.any() else 1.0


def reaches_zero(grid: Grid, values: Array) -> bool:
    """Whether the log of the value's size falls abruptly somewhere, as it does at satiation."""
    logs = np.log(np.where(values > AT_POLE, np.maximum(np.abs(values), NEAREST), np.nan))
    for axis, coordinate in enumerate(grid.coordinates, 1):
        line = np.moveaxis(logs, axis, 0)[
            int(coordinate.singular or coordinate.far[0]) : logs.shape[axis] - coordinate.far[1]
        ]
        for falls in (-np.diff(line, axis=0), np.diff(line, axis=0)[::-1]):
            if np.any(falls[1:] > ABRUPT_FALL + 5 * np.abs(falls[:-1])):
                return True
    return False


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
        places = [each.place(x, rows) for each, x in zip(self.grid.coordinates, states, strict=True)]
        return self.unstretched(self.at_places(places, rows))

    def at_places(self, places: list[Array], rows: Array) -> Array:
        """The transformed value."""
        if len(places) == 1:
            return self.along_line(places[0], rows)
        cells, weights = self.stencil(places, rows)
        return (weights * self.stretched.take(cells)).sum(0)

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
        places = [each.place(x, rows) for each, x in zip(self.grid.coordinates, states, strict=True)]
        cells, weights = self.stencil(places, rows)
        level = self.stretched.take(cells)
        here = np.clip((weights * level).sum(0), -MOST_STRETCHED, MOST_STRETCHED)
        return cells, weights * (np.cosh(here) / np.cosh(level))


def tabulate(grid: Grid, values: Array, unit: float | None = None) -> Table:
    values = np.maximum(values, WORST)
    return Table(grid, values, unit or (value_unit(grid, values) if grid.coordinates else 1.0))
