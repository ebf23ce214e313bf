"""A fast path for a table before a move: one shock at a time.

Where a move is two in turn, `early` and `late`, the second is taken on a grid of its own, which is the image of the
table's. The decision that follows is then solved for the nodes of one shock, and not for all their combinations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsopc.runtime.methods.newton.moves import JetFunction, arrivals, expectation
from dsopc.runtime.methods.newton.surface import Surface, Transform, suitable_transform
from dsopc.runtime.methods.whole.grid import Coordinate, Grid, coordinate_between
from dsopc.runtime.numerics.arrays import Array, everywhere


def can_split(step: Any) -> bool:
    """A weight can be taken out of a certainty equivalent only if that is a power."""
    attitude = step.setting.attitude
    return attitude is None or attitude.curvature != 1 or step.equations.weighting is None


def image_grid(move: Any, grid: Grid) -> Grid | None:
    """With the same knots, over the states to which the early move leads."""
    last = move.step.images.get("last")
    if last is None or last[0] is not grid.coordinates:
        last = move.step.images["last"] = grid.coordinates, image_coordinates(move, grid)
    return last[1] and grid._replace(coordinates=last[1])


def image_coordinates(move: Any, grid: Grid) -> tuple[Coordinate, ...] | None:
    """None unless the move keeps each state's direction."""
    rows, coordinates = np.arange(grid.count)[:, None], []
    ends = [
        np.stack(np.broadcast_arrays(each.lowest, each.highest, each.origin, each.origin + each.scale), -1)
        for each in grid.coordinates
    ]
    drawn = move.step.drawn(rows)
    for own, reached in zip(grid.coordinates, arrivals(drawn.equations.early(*ends), drawn, len(ends)), strict=True):
        lowest, highest, origin, beyond = reached.reshape(-1, 4).T
        if not everywhere((lowest < highest) & (origin < beyond)):
            return None
        limits = lowest.min(keepdims=True), highest.max(keepdims=True)
        coordinates.append(coordinate_between(*limits, float(np.mean(beyond - origin)), own.singular, own.cover))
    same = all(new.side == own.side for new, own in zip(coordinates, grid.coordinates, strict=True))
    return tuple(coordinates) if same else None


def shock_by_shock_jet(
    move: Any, after: JetFunction, image: Grid, transform: Transform | None, rows: Array, states: Sequence[Array]
) -> Array:
    """The move's jet. `after` is its successor's. It is None where the image has a state with no finite value."""
    own, *lines = image.lines(image.knots)
    drawn = move.step.drawn(own)
    drawn = drawn._replace(next_row=own.reshape((1,) * (drawn.next_row.ndim - own.ndim) + own.shape))
    jets = drawn.equations.late(*lines)
    jet = expectation(
        move.step, drawn, jets, after(drawn.next_row, arrivals(jets, drawn, len(lines))), None, own, lines
    )
    if not everywhere(np.isfinite(jet)):
        return None
    transform = suitable_transform(image, jet, transform)
    between = Surface(image, move.outlook.limits, transform, transform.encode(jet))
    drawn = move.step.drawn(rows)
    jets = drawn.equations.early(*states)
    ahead = between.jet(drawn.next_row, arrivals(jets, drawn, len(states)))
    return expectation(move.step, drawn, jets, ahead, move.task.logs, rows, states)
