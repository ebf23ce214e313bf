"""A fast path for a table before a move: one shock at a time.

Where a move is two in turn, `early` and `late`, the second is taken on a grid of its own, which is the image of the
table's. The decision that follows is then solved for the nodes of one shock, and not for all their combinations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsopc.runtime.methods.newton.moves import JetFunction, expectation, moved_by
from dsopc.runtime.methods.newton.surface import Surface, Transform, suitable_transform
from dsopc.runtime.methods.whole.grid import Coordinate, Grid, coordinate_between, knot_lines
from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.numerics.lazy import kept


def can_split(step: Any) -> bool:
    """A weight can be taken out of a certainty equivalent only if that is a power."""
    attitude = step.setting.attitude
    return attitude is None or attitude.curvature != 1 or step.equations.weighting is None


def image_grid(move: Any, grid: Grid) -> Grid | None:
    """With the same knots, over the states to which the early move leads."""
    return with_coordinates(grid, found) if (found := image_coordinates(move.step, grid.coordinates)) else None


@kept
def with_coordinates(grid: Grid, coordinates: tuple[Coordinate, ...]) -> Grid:
    return grid._replace(coordinates=coordinates)


@kept
def image_coordinates(step: Any, given: tuple[Coordinate, ...]) -> tuple[Coordinate, ...] | None:
    """None unless the move keeps each state's direction."""
    rows, coordinates = np.arange(step.setting.layout.count)[:, None], []
    ends = [
        np.stack(np.broadcast_arrays(each.lowest, each.highest, each.origin, each.origin + each.scale), -1)
        for each in given
    ]
    for own, reached in zip(given, moved_by(step, "early", len(ends), rows, *ends).states, strict=True):
        lowest, highest, origin, beyond = reached.reshape(-1, 4).T
        if not everywhere((lowest < highest) & (origin < beyond)):
            return None
        limits = lowest.min(keepdims=True), highest.max(keepdims=True)
        coordinates.append(coordinate_between(*limits, float(np.mean(beyond - origin)), own.singular, own.cover))
    same = all(new.side == own.side for new, own in zip(coordinates, given, strict=True))
    return tuple(coordinates) if same else None


def shock_by_shock_jet(
    move: Any, after: JetFunction, image: Grid, transform: Transform | None, rows: Array, states: Sequence[Array]
) -> Array:
    """The move's jet. `after` is its successor's. It is None where the image has a state with no finite value."""
    own, *lines = knot_lines(image)
    late = moved_by(move.step, "late", len(lines), own, *lines)
    jet = expectation(move.step, late, after(late.rows, late.states), None, own, lines)
    if not everywhere(np.isfinite(jet)):
        return None
    transform = suitable_transform(image, jet, transform)
    between = Surface(image, move.outlook.limits, transform, transform.encode(jet))
    early = moved_by(move.step, "early", len(states), rows, *states)
    return expectation(move.step, early, between.jet(early.rows, early.states), move.logs_by_row, rows, states)
