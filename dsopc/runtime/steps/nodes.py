"""Sums over the nodes of a step. Arrays are rows by nodes by points, and one row may stand for all."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere, filled

# Lines of fewer points are not worth searching for repeats.
LONG_LINE = 60


def by_node(value: Array, nodes: int) -> Array:
    """A coefficient as an array of rows by nodes by 1."""
    return filled(value, (len(value) if getattr(value, "ndim", 0) else 1, nodes, 1))


def column(value: Array, count: int) -> Array:
    """A coefficient that no node affects, as a column."""
    return filled(value[:, 0] if getattr(value, "ndim", 0) == 3 else value, (count, 1))


def at_nodes(values: Array, next_row: Array) -> Array:
    """A column of the successor's, for every row and node."""
    return values if not values.ndim else values[None] if len(values) == 1 else values[next_row]


def look_ahead(function: Callable[..., Any], states: Array, next_row: Array | None) -> list[Array]:
    """A successor's value, or its derivatives, at the state of every node. `next_row` is None if it has one row."""
    if next_row is not None and next_row.shape != states.shape[:2]:
        shape = (max(len(states), len(next_row)), max(states.shape[1], next_row.shape[1]))
        states, next_row = filled(states, (*shape, states.shape[2])), next_row + np.zeros(shape, int)
    lines, rows = (
        (states.reshape(1, -1), None) if next_row is None else (states.reshape(next_row.size, -1), next_row.ravel())
    )
    if rows is not None and states.shape[1] > 1 and lines.shape[1] > LONG_LINE and (twins := twin_lines(lines, rows)):
        found = function(lines[twins[0]], rows=rows[twins[0]])
        return [each[twins[1]].reshape(states.shape) for each in (found if type(found) is tuple else (found,))]
    found = function(lines, rows=rows)
    return [each.reshape(states.shape) for each in (found if type(found) is tuple else (found,))]


def twin_lines(lines: Array, rows: Array) -> tuple[Array, Array] | None:
    """Where lines repeat, as when a shock does not touch every row: the distinct ones, and each one's twin."""
    seen: dict[Any, int] = {}
    keys = zip(rows.tolist(), lines[:, lines.shape[1] // 2].tolist(), strict=True)
    twins = [seen.setdefault(key, len(seen)) for key in keys]
    if 4 * len(seen) > 3 * len(twins):
        return None
    distinct, index = np.empty(len(seen), np.intp), np.array(twins)
    distinct[index] = np.arange(len(index))
    return (distinct, index) if everywhere(lines == lines[distinct[index]]) else None


def average(weights: Array, terms: Array) -> Array:
    """Weights (rows by nodes) times terms, summed over the nodes."""
    return weights.dot(terms[0]) if len(terms) == 1 else (weights[:, None, :] @ terms)[:, 0]


def node_matrix(terms: Array, next_row: Array, count: int, columns: int) -> Array:
    """Sum terms (rows by nodes by 1) by the row to which they lead."""
    terms = filled(terms, (count, *terms.shape[1:]))
    if columns == 1:
        return np.add.reduce(terms, 1)
    cells = np.arange(0, count * columns, columns)[:, None] + next_row + np.zeros(terms.shape[:2], int)
    return np.bincount(cells.ravel(), terms.ravel(), count * columns).reshape(count, columns)
