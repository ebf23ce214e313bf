"""The Jacobian of a round trip, on a coarse subset of its grid, where the slow errors live.

By the envelope theorem a small change in next period's value reaches this one's along the current policy, so it needs
only each step's `propagate`.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.infinite.round_trip import RoundTrip
from dsopc.runtime.horizons.layouts import build_layouts, kept_layout
from dsopc.runtime.horizons.outline import Outline, StageOutline
from dsopc.runtime.methods.moves.expectation import EXPECTATION
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.quadrature import condensed
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, inverse_by_blocks, largest, pick, smallest
from dsopc.runtime.numerics.coarse import CoarseGrid, hermite_basis, level_weights
from dsopc.runtime.numerics.hermite import Hermite

# Each knot has a twin this far above it in the coordinate, and their difference gives the rows for the slopes.
TWIN_STEP = 1e-6
# The log of a ratio of marginal values is capped here, short of overflow.
MOST_LOG_RATIO = 300
# A move with more nodes than this gets a stand-in with fewer.
MOST_JACOBIAN_NODES = 12


def coarse_moves(outline: Outline) -> dict[int, Any]:
    """A fast path: for the affine moves that have many nodes, by their places, stand-ins with three for each shock."""

    def coarse_layout(stage: StageOutline) -> Layout:
        few = stage.draws._replace(shocks={name: condensed(nodes) for name, nodes in stage.draws.shocks.items()})
        return build_layouts(outline.age, stage.stage, few).leaving

    moves, place = {}, outline.first - 1
    for stage in outline.stages:
        (method, step), place = stage.steps[-1], place + len(stage.steps)
        if (
            method is EXPECTATION
            and step.move.setting.layout.nodes > MOST_JACOBIAN_NODES
            and not (stage.stage.sets or stage.stage.dependent)
        ):
            # A model's formulas need not make sense between its nodes.
            with suppress(ModelError):
                layout = kept_layout(partial(coarse_layout, stage), stage.layouts.leaving)
                moves[place] = method.prepare(step.move.setting._replace(layout=layout))
    return moves


def landing(trip: RoundTrip, x: Array, stand_ins: Mapping[int, Any]) -> tuple[Array, Array, Array, Array]:
    """Where states of all rows land a period later, and in which rows; and from which rows, with what weights.

    The first two are by line. The others have an axis in front, for rows that share their lines.
    """
    rows = np.arange(len(x))
    source, weight = rows[None, :, None], np.ones((1, len(x), 1))
    # Endogenous gridpoints are outgoing states, so their round trip ends with the decision.
    for index in [*trip.others[::-1], trip.place] if trip.outgoing else [trip.place, *trip.others[::-1]]:
        states, next_row, factor = stand_ins.get(index, trip.values[index]).propagate(x, rows)
        lines, nodes, points = shape = len(x), max(states.shape[1], next_row.shape[1]), x.shape[1]
        weight, states = weight[:, :, None] * factor, filled(states, shape)
        if nodes == 1 and len(next_row) == lines:
            x, rows, weight = states[:, 0], next_row[:, 0], weight[:, :, 0]
        elif len(weight) == len(next_row) == 1 < lines and everywhere(states == states[0]):
            # As after the draw of a Markov state, the row of departure matters only for the weights.
            x, rows = states[0], next_row[0] + np.zeros(nodes, int)
            source, weight = source.transpose(1, 0, 2), filled(weight[0], shape)
        else:
            x, rows = states.reshape(-1, points), (next_row + np.zeros((lines, nodes), int)).ravel()
            source = source.repeat(nodes, 1) if source.shape[1] > 1 else source
            weight = filled(weight, (len(weight), *shape)).reshape(len(weight), -1, points)
    return x, rows, source, weight


def coarse_jacobian(trip: RoundTrip, coarse: CoarseGrid, y: Array, found: Array, stand_ins: Mapping[int, Any]) -> Array:
    """At the unknowns `y`, which the trip took to `found`."""
    places, count, knots, origin = coarse.places, trip.count, len(coarse.places), trip.axis.origin
    grid, own = trip.grid.take(places), found.take(places, 2)
    twins = origin + np.concatenate((grid, grid + TWIN_STEP * trip.unit.take(places)))
    own = np.concatenate((own[0], own[0] + TWIN_STEP * own[1]), 1)
    x, rows, source, weight = landing(trip, filled(twins, (count, 2 * knots)), stand_ins)
    t = trip.coordinate(x - pick(origin, rows))
    ahead = Hermite(filled(trip.t, y[0].shape), y[0], y[1])(t, rows)[0]
    weight = weight * np.exp(np.minimum(ahead - own[source[:, :, 0]], MOST_LOG_RATIO))
    left, *place = hermite_basis(coarse.knots, t)
    size = 2 * knots * count
    cells = (left + 2 * knots * rows[:, None]) + (2 * knots * source + np.arange(2 * knots)) * size
    cells = np.add.outer([0, 1, knots, knots + 1], cells)
    terms = np.array(level_weights(*place))[:, None] * weight
    cells, terms = np.broadcast_arrays(cells, terms)
    matrix = np.bincount(cells.ravel(), terms.ravel(), size * size).reshape(count, 2, knots, size)
    slopes = matrix[:, 1]
    slopes -= matrix[:, 0]
    slopes *= trip.trusted[places, None] / TWIN_STEP
    # Where a limit binds, the kinks beside it can make the first slope seem to feed on itself.
    slopes[:, 0] *= not trip.offset
    return matrix.reshape(size, size)


class Resolvent(NamedTuple):
    """1 + J + J^2 + ..., which turns one step into the whole distance to the fixed point."""

    total: Array
    memory: float  # the number of periods over which an error lasts


def resolvent(jacobian: Array, knots: int) -> Resolvent | None:
    """None where that sum diverges."""
    if not np.vdot(jacobian, jacobian) < np.inf:
        return None
    try:
        total = inverse_by_blocks(np.eye(len(jacobian)) - jacobian)
    except np.linalg.LinAlgError:
        return None
    # What becomes of an equal error in all the levels.
    level = np.array(([1.0] * knots + [0.0] * knots) * (len(total) // (2 * knots)))
    lasting = total.dot(level).reshape(-1, 2 * knots)[:, :knots]
    return Resolvent(total, max(largest(lasting), 1.0)) if smallest(lasting) > 0 else None
