"""The states at which something is feasible, found by search: a range for each, and perhaps an `Edge`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.boundary import last_inside
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, ROUNDING, SAME
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.edges import Edge

# From rows and states, all vectors, to numbers that are negative where those are not feasible.
Slacks = Callable[[Array, tuple[Array, ...]], Array]


def both_signs(sizes: Array) -> Array:
    return np.concatenate((-sizes[::-1], sizes))


# States at which feasibility is first tested: of one, and of each of several. What holds at an end is taken to go on.
EDGE_PROBES, JOINT_PROBES = (np.insert(both_signs(np.geomspace(1e-6, 1e9, count)), count, 0.0) for count in (46, 16))
# Where none of those is feasible, a narrow range may lie between them.
FINE_PROBES = np.sinh(np.linspace(-16, 16, 3201))
# The values of the other states on the lines along which one is searched; and the same, should those find nothing.
LINE_PROBES, FINE_LINE_PROBES = both_signs(np.array([0.02, 0.5, 30, 1e5])), both_signs(np.geomspace(0.01, 1e5, 30))
# The distances of an edge's nodes from the other states' limits: with one other state, and with two.
EDGE_NODES = np.geomspace(1e-3, 1e6, 37), np.geomspace(1e-2, 1e6, 13)
# An edge within rounding of a number with so many digits is that number.
ROUND_DIGITS = 9


def rounded(edges: Array) -> Array:
    near = np.array([float(f"{edge:.{ROUND_DIGITS}g}") for edge in edges.tolist()])
    exact = np.where(np.abs(near - edges) < 0.1 * ROUNDING * np.abs(edges), near, edges)
    return np.where(np.abs(edges) < SAME**1.5, 0.0, exact)


def line_ends(
    slacks: Slacks, rows: Array, axis: int, others: Array, probes: Array, sides: Sequence[int] = (1, -1)
) -> list[Array]:
    """For each side, the last feasible value of one state on each line, times that side; infinity if there is none."""

    def margins(lines: Array, side: int, index: Any, x: Array) -> Array:
        """At candidates by some of some lines."""
        own = lines[index] + np.zeros((len(x), 1), int)
        states = list(others.T.take(own.ravel(), 1))
        states.insert(axis, filled(side * x, own.shape).ravel())
        return np.fmax(slacks(rows.take(own.ravel()), tuple(states)), -np.inf).reshape(own.shape)

    found, ends = margins(np.arange(len(rows)), 1, slice(None), probes[:, None]) >= 0, []
    for side in sides:
        line, marks = (probes, found) if side > 0 else (-probes[::-1], found[::-1])
        index, end = marks.argmax(0), np.where(marks.any(0), -np.inf, np.inf)
        if len(which := index.nonzero()[0]):
            # Most limits are a probe, 0 above all, and then there is nothing to search for.
            end[which] = inside = line[index[which]]
            which = which[
                margins(which, side, slice(None), (inside - ROUNDING * np.abs(inside) - SAME**1.5)[None])[0] >= 0
            ]
        if len(which):
            bracket = end[which], line[index[which] - 1], np.full(len(which), np.inf)
            end[which] = rounded(last_inside(partial(margins, which, side), *bracket))
        ends.append(end)
    return ends


def ranges_of_one(slacks: Slacks, allowed: Array, dimension: int) -> tuple[Array, Array]:
    """With one state or none, the lowest and the highest by row."""
    rows, others = np.arange(len(allowed)), np.zeros((len(allowed), 0))
    low, high = line_ends(slacks, rows, 0, others, EDGE_PROBES if dimension else np.zeros(1))
    if dimension and (allowed & (low == np.inf)).any():
        low, high = line_ends(slacks, rows, 0, others, np.union1d(EDGE_PROBES, FINE_PROBES))
    return low[:, None] + 0.0, 0.0 - high[:, None]


def lines_through(count: int, nodes: Sequence[Array]) -> tuple[Array, Array]:
    rows, *places = np.indices((count, *map(len, nodes))).reshape(1 + len(nodes), -1)
    return rows, np.array([own[at] for own, at in zip(nodes, places, strict=True)]).T


def region_of_several(slacks: Slacks, count: int, dimension: int) -> Limits:
    """A range holds on every line. Of the limits that vary between lines, the one that varies most is the edge."""
    for probes in (LINE_PROBES, FINE_LINE_PROBES):
        rows, others = lines_through(count, [probes] * (dimension - 1))
        ends = np.array([line_ends(slacks, rows, axis, others, JOINT_PROBES) for axis in range(dimension)])
        ends = ends.reshape(dimension, 2, count, -1)
        if (ends < np.inf).any((1, 2, 3)).all():
            break
    hull = ends.min(3, keepdims=True)
    at_hull = np.where(hull > -np.inf, ends - hull <= SAME + NEGLIGIBLE * np.abs(hull), ends == hull) & (ends < np.inf)
    varies = (ends < np.inf) & ~at_hull
    # A limit that is reached only where another state is at its farthest probe goes on beyond that.
    inner = (np.abs(others[: ends.shape[3]]) < probes[-1]).all(1)
    hull = np.where((at_hull & inner).any(3) | ~varies.any(3), hull[..., 0], -np.inf)
    lowest, highest = hull[:, 0].T + 0.0, 0.0 - hull[:, 1].T
    region = Limits(lowest, np.where(lowest == np.inf, np.inf, highest) if (highest < np.inf).any() else None)
    shares = varies.sum((2, 3)) / np.maximum((ends < np.inf).sum((2, 3)), 1) * (ends > -np.inf).all((2, 3))
    if not shares.any():
        return region
    axis, end = np.unravel_index(shares.argmax(), shares.shape)
    return region._replace(edge=find_edge(slacks, region, int(axis), 1 - 2 * int(end)))


def find_edge(slacks: Slacks, region: Limits, axis: int, side: int) -> Edge | None:
    count, dimension = region.lowest.shape
    nodes, distances = [], EDGE_NODES[dimension - 2]
    for other in [each for each in range(dimension) if each != axis]:
        low, high = region.lowest[:, other].max(), np.inf if region.highest is None else region.highest[:, other].min()
        if high - low < np.inf:
            nodes.append(low + (high - low) * np.linspace(NEGLIGIBLE**0.5, 1 - NEGLIGIBLE**0.5, len(distances)))
        else:
            nodes.append(
                low + distances if low > -np.inf else high - distances[::-1] if high < np.inf else both_signs(distances)
            )
    rows, others = lines_through(count, nodes)
    (values,) = line_ends(slacks, rows, axis, others, JOINT_PROBES, [side])
    values = side * values.reshape(count, *map(len, nodes))
    return (
        Edge(axis, side, tuple(nodes), values[:1] if (values == values[0]).all() else values)
        if np.isfinite(values).all()
        else None
    )
