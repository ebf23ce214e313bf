"""Exact solutions at gridpoints, and how far an interpolant is from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.basics import Array


class Knots(NamedTuple):
    """Exact solutions at some states, rows by points."""

    state: Array
    control: Array
    slope: Array
    corner: Array = None  # -1 at the control's lower bound, 1 at its upper, and 0 between
    marginal: Array = None
    curvature: Array = None

    def take(self, columns: Array) -> Knots:
        return Knots(*[None if field is None else field[:, columns] for field in self])


def join_knots(*parts: Knots) -> Knots:
    return Knots(
        *[
            None if any(field is None for field in fields) else np.concatenate(fields, 1)
            for fields in zip(*parts, strict=True)
        ]
    )


def underflows(marginal: Array) -> Array:
    """Where a marginal value that falls along each row has gone below the range of floats. A true 0 has not."""
    size = np.abs(marginal)
    return np.maximum.accumulate((size < 1e-100) & (size > 0), 1) & (size < 1e-250)


def hermite_misfit(
    function: Callable[[Array], tuple[Array, Array]], knots: tuple[Array, Array, Array], width: Array
) -> Array:
    """An interpolant's absolute error. The slope counts too, since a kink can hide from the level at one point."""
    state, level, slope = knots
    found, found_slope = function(state)
    return np.abs(found - level) + 0.4 * width * np.abs(found_slope - slope)
