"""Where gridpoints go. A grid is a list of distances above a lowest state, shared by all rows.

A grid that will be asked about again is read-only, and so are its states, so that work on them can be kept.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, everywhere, largest, read_only, smallest
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import BEND, FOLDING_KINK, NARROW, Kinks, has_jumps

# Where the value is smooth at the lowest state, steps are even up to about this share of the scale.
EVEN_STEPS = 0.15
# A state with no lowest value is covered to sinh of this, or 10,000, times the scale on each side of 0.
TWO_SIDED_REACH = 9.9
# Straight lines need this many times the points of cubics.
LINEAR_POINTS = 4
# With `accuracy`, a grid covers at least so many decades: an error can only be tested for where there are points.
TESTED_DECADES = 6
# A gridpoint this near the highest state gives way to one on it.
BESIDE_TOP = 1e-6
# Moves a kink's two sides apart by more than rounding could bring them together.
OUTWARD = np.array([[-1e-10], [1e-10]])
# More points than this, added at later ages, are left to be found again.
MOST_FORESEEN = 150
# Without risk kinks do not multiply, and between them the policy may be exactly straight, so weak ones count.
WEAKEST_RISKLESS_KINK = 1e-4


class Axis(NamedTuple):
    """The range along which a decision's gridpoints lie."""

    origin: Array  # the state at distance 0: a column, with one row if all are alike
    bounded: bool  # whether that is a lowest state
    top: Array | None  # the highest state
    span: float | None  # the largest feasible distance

    def states(self, grid: Array) -> Array:
        states = grid + self.origin if self.top is None else np.minimum(grid + self.origin, self.top)
        return states if grid.flags.writeable else read_only(states)

    def above_pole(self, nearest: float, scale: float) -> float:
        """A first gridpoint just above the lowest state, where the marginal value may be infinite."""
        return nearest * (scale + largest(self.origin))


def axis_between(lowest: Array, highest: Array | None, setting: Setting) -> Axis:
    bounded = smallest(lowest) > -np.inf
    if not bounded and lowest.max() > -np.inf:
        raise setting.error("the state has a lowest value in some discrete states only; declare one for all")
    origin = lowest if bounded else np.zeros((1, 1))
    span = None if highest is None else float((highest - origin).max())
    return Axis(origin[:1] if len(origin) > 1 and everywhere(origin == origin[0]) else origin, bounded, highest, span)


class Reach(NamedTuple):
    """The decades that a grid covers, relative to the scale, and its usual number of points."""

    bottom: float | None  # None where the function is smooth at the lowest state
    top: float
    points: int
    first: float | None  # the distance of a first point before all those; None for none at or near 0


def wide_reach(problem: Problem, points: int, nearest: float) -> Reach:
    """For a policy whose shape is not known, from a millionth of the scale to a hundred million times it."""
    return Reach(-6, 8, points, problem.objective.axis.above_pole(nearest, problem.effort.scale))


def extra_decades(wealth: Array, scale: float) -> int:
    """A grid must reach far beyond human wealth, where a policy has settled on its asymptote."""
    most = (wealth.max() if wealth.ndim else wealth) / scale
    return 0 if most < 50 else 1 if most < 100 else 2 if most < 100**2 else 4


def starting_at(grid: Array, first: float | None) -> Array:
    return grid[grid > 0] if first is None else np.concatenate(([first], grid[grid > 2 * first]))


@lru_cache(maxsize=128)
def spaced_grid(reach: Reach, spacing: str, scale: float) -> Array:
    """Geometric steps are shortest near the scale, where policies bend, and lengthen smoothly towards both ends."""
    least = 0.0 if reach.bottom is None else 10.0**reach.bottom
    if spacing == "exponential":
        low, high = np.log1p(np.log1p(np.log1p([least, 10.0**reach.top])))
        grid = np.expm1(np.expm1(np.expm1(np.linspace(low, high, reach.points))))
    else:
        # The log of the distance at which steps are shortest, and the range over which they stay short.
        offset, centre, spread = (EVEN_STEPS, -1.5, 2.0) if reach.bottom is None else (0.0, -1.0, 3.0)
        low, high = np.arcsinh((np.log([least + offset, 10.0**reach.top]) - centre) / spread)
        grid = np.exp(centre + spread * np.sinh(np.linspace(low, high, reach.points))) - offset
        grid[0] = least
    return read_only(starting_at(scale * grid, reach.first))


def base_grid(problem: Problem, reach: Reach) -> Array:
    """The caller's grid, or else the usual one."""
    effort, options = problem.effort, problem.effort.options
    points = round((options.points or reach.points * (LINEAR_POINTS if options.linear else 1)) * effort.density)
    if not problem.objective.axis.bounded:
        if options.grid is not None:
            raise problem.step.setting.error("the state has no lowest value from which to measure `grid`; use `points`")
        return effort.scale * np.sinh(np.linspace(-TWO_SIDED_REACH, TWO_SIDED_REACH, points))
    if options.grid is not None:
        return starting_at(options.grid, reach.first)
    top = max(reach.top, TESTED_DECADES) if options.accuracy else reach.top
    return spaced_grid(Reach(reach.bottom, top, points, reach.first), options.spacing, effort.scale)


def place_grid(problem: Problem, reach: Reach) -> Array:
    """The base grid, or the frozen one, with a pair of points around each kink that it follows."""
    effort, axis, grid = problem.effort, problem.objective.axis, problem.frozen
    if grid is None:
        grid = base_grid(problem, reach)
        if axis.span is not None and axis.span < np.inf:
            grid = np.append(grid[grid < axis.span * (1 - BESIDE_TOP)], axis.span)
    if len(extra := foreseen_points(problem)):
        grid = np.unique(np.concatenate((grid, extra if axis.span is None else extra[extra < grid[-1]])))
    if not (problem.followed and effort.most_kinks):
        return grid
    pairs = kink_points(problem.followed, axis.origin, grid, effort, problem.concave, problem.outlook.risky)
    if problem.frozen is not None:
        # Only for the kinks that have no pair yet.
        sides, near = pairs.reshape(2, -1), 0.1 * NARROW * effort.scale
        pairs = sides[:, grid.searchsorted(sides[1] + near) - grid.searchsorted(sides[0] - near) < 2].ravel()
    if len(pairs):
        grid = np.concatenate((grid, pairs))
        grid.sort()
    return grid


def foreseen_points(problem: Problem) -> Array:
    """Those that refinement added at later ages. They are likely to be needed again, and cost less than its rounds."""
    extra = problem.guide.extra if problem.guide and problem.concave and problem.frozen is None else None
    return np.empty(0) if extra is None or len(extra) > MOST_FORESEEN or problem.effort.options.accuracy else extra


def kink_points(kinks: Kinks, origin: Array, grid: Array, effort: Effort, concave: bool, risky: bool) -> Array:
    """A pair of distances around each of the strongest kinks that fall within the grid."""
    weakest = effort.weakest_kink * (1 if concave else FOLDING_KINK) if risky else WEAKEST_RISKLESS_KINK
    most = effort.most_kinks * (10 if has_jumps(kinks) or not concave else 1 if risky else 3)
    sides = kinks.sides - (origin[0, 0] if len(origin) == 1 else origin[kinks.rows, 0])
    sides += OUTWARD * (np.abs(kinks.left) + effort.scale)
    wanted = kinks.strength > min(weakest, effort.weakest_kink)
    if concave and risky:
        wanted |= kinks.order < BEND
    (index,) = (wanted & (sides[0] > grid[0] + NEGLIGIBLE * effort.scale) & (sides[1] < grid[-1])).nonzero()
    if len(index) > most or (len(index) > 1 and (risky or kinks.rows[index[-1]] or not concave)):
        # The strongest at each place, and then the strongest places.
        places = sides[0, index].astype(np.float32)
        order = np.lexsort((-kinks.strength[index], places))
        places = places[order]
        index = index[order[np.concatenate(([True], places[1:] != places[:-1]))]]
        index = index[np.argsort(-kinks.strength[index], kind="stable")[:most]] if len(index) > most else index
    return sides.take(index, 1).ravel()
