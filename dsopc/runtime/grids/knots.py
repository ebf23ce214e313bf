"""Exact solutions at gridpoints, and how far an interpolant is from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEAREST, UNDERFLOW

# An error in a slope, across this share of an interval, is about the error that it leaves in the level.
SLOPE_LEVERAGE = 0.4


class Knots(NamedTuple):
    """Exact solutions at some states, rows by points."""

    state: Array
    control: Array
    slope: Array
    corner: Array = None  # -1 at the control's lower bound, 1 at its upper, and 0 between
    marginal: Array = None  # the marginal value at the gridpoint, be that an incoming or an outgoing state
    curvature: Array = None

    def take(self, columns: Any) -> "Knots":
        if type(columns) is slice:
            return Knots(*[None if field is None else field[:, columns] for field in self])
        # This takes a third of the time of indexing.
        columns = columns.nonzero()[0] if columns.dtype == bool else columns
        return Knots(*[None if field is None else field.take(columns, 1) for field in self])

    def where(self, condition: Array, other: "Knots") -> "Knots":
        """This policy where the condition holds, and the other elsewhere."""
        return Knots(*[np.where(condition, own, rest) for own, rest in zip(self[:3], other[:3], strict=True)])


def join_knots(*parts: Knots) -> Knots:
    joined = [
        None if any(field is None for field in fields) else np.concatenate(fields, 1)
        for fields in zip(*parts, strict=True)
    ]
    return Knots(*joined)


def with_points(grid: Array, knots: Knots, more: Array, found: Knots) -> tuple[Array, Knots]:
    """A grid and its knots, with more of both in their places."""
    grid = np.concatenate((grid, more))
    order = grid.argsort(kind="stable")
    return grid[order], join_knots(knots, found).take(order)


def underflows(marginal: Array) -> Array:
    """Where a marginal value that falls along each row has gone below the range of floats. A true 0 has not."""
    size = np.abs(marginal)
    return np.maximum.accumulate((size < NEAREST) & (size > 0), 1) & (size < UNDERFLOW)


def hermite_misfit(
    function: Callable[[Array], tuple[Array, Array]], knots: tuple[Array, Array, Array], width: Array
) -> Array:
    """An interpolant's absolute error. The slope counts too, since a kink can hide from the level at one point."""
    state, level, slope = knots
    found, found_slope = function(state)
    return np.abs(found - level) + SLOPE_LEVERAGE * width * np.abs(found_slope - slope)
