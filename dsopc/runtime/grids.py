"""Where gridpoints go. A grid is a list of distances above a lowest state, shared by all rows."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, everywhere
from dsopc.runtime.kinks import BEND, Kinks
from dsopc.runtime.options import Options

# Moves a kink's two sides apart by more than rounding could bring them together.
OUTWARD = np.array([[-1e-10], [1e-10]])


class Effort(NamedTuple):
    """How closely one pass over the stages works."""

    options: Options
    scale: float  # a typical size of the state: about one period's income
    audit: bool = False  # whether to test the interpolant between knots, and refine it
    smooth_error: float = 4e-6  # what an audit lets pass. Errors without kinks are of one sign, so they add up
    kinked_error: float = 4e-5
    weakest_kink: float = 0.015
    most_kinks: int = 40
    most_points: int = 8000
    density: float = 1.0  # of the first grid, relative to the usual one
    sketch: bool = False  # whether a step may give the one before it a cheaper interpolant than its own
    draft: bool = False  # whether it may do so even where that costs accuracy, as the solution is still far off


class Reach(NamedTuple):
    """The decades that a grid covers, relative to the scale, and its usual number of points."""

    bottom: float | None  # None where the function is smooth at the lowest state
    top: float
    points: int


def extra_decades(wealth: Array, scale: float) -> int:
    """A grid must reach far beyond human wealth, where a policy has settled on its asymptote."""
    most = wealth.max() if wealth.ndim else wealth
    return 0 if most < 100 * scale else 2 if most < 1e4 * scale else 4


@lru_cache(maxsize=64)
def unit_grid(reach: Reach, points: int, spacing: str) -> Array:
    """A grid for a scale of 1.

    Geometric steps are shortest near 1, where policies bend, and lengthen smoothly towards both ends.
    """
    first = 0.0 if reach.bottom is None else 10.0**reach.bottom
    if spacing == "exponential":
        low, high = np.log1p(np.log1p(np.log1p([first, 10.0**reach.top])))
        return np.expm1(np.expm1(np.expm1(np.linspace(low, high, points))))
    offset = 0.15 if reach.bottom is None else 0.0
    centre, spread = (-1.5, 2.0) if reach.bottom is None else (-1.0, 3.0)
    low, high = np.arcsinh((np.log([first + offset, 10.0**reach.top]) - centre) / spread)
    grid = np.exp(centre + spread * np.sinh(np.linspace(low, high, points))) - offset
    grid[0] = first
    return grid


def two_sided_grid(points: int) -> Array:
    """A grid about 0, for a state with no lowest value."""
    return np.sinh(np.linspace(-9.9, 9.9, points))


def kink_points(kinks: Kinks, origin: Array, grid: Array, effort: Effort, concave: bool, risky: bool) -> Array:
    """A pair of distances around each of the strongest kinks that fall within the grid."""
    # Without risk kinks do not multiply, and between them the policy may be exactly straight.
    weakest = 1e-4 if not risky else effort.weakest_kink if concave else 0.1 * effort.weakest_kink
    most = effort.most_kinks * (10 if not (concave and everywhere(kinks.order == BEND)) else 1 if risky else 3)
    sides = kinks.data[:2] - (origin[0, 0] if len(origin) == 1 else origin[kinks.rows, 0])
    sides += OUTWARD * (np.abs(kinks.left) + effort.scale)
    wanted = kinks.strength > min(weakest, effort.weakest_kink)
    if concave and risky:
        wanted |= kinks.order < BEND
    (index,) = (wanted & (sides[0] > grid[0] + 1e-9 * effort.scale) & (sides[1] < grid[-1])).nonzero()
    if len(index) > most or (len(index) > 1 and (risky or kinks.data[4, index[-1]] or not concave)):
        # The strongest at each place, and then the strongest places.
        places = sides[0, index].astype(np.float32)
        order = np.lexsort((-kinks.strength[index], places))
        places = places[order]
        index = index[order[np.concatenate(([True], places[1:] != places[:-1]))]]
        index = index[np.argsort(-kinks.strength[index], kind="stable")[:most]] if len(index) > most else index
    return sides.take(index, 1).ravel()


def midpoints(grid: Array) -> Array:
    """A point inside each interval: the geometric mean where the interval spans a large ratio."""
    left, right = grid[:-1], grid[1:]
    return np.where((left > 0) & (right > 3 * left), np.sqrt(left * right), 0.5 * (left + right))
