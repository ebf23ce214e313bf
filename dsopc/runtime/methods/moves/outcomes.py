"""Two shortcuts for an affine move. Neither depends on preferences, so both are kept from one solve to the next."""

from functools import lru_cache

import numpy as np

from dsopc.runtime.methods.moves.move import Move
from dsopc.runtime.numerics.arrays import Array

# Fewer nodes are not worth merging.
FEWEST_MERGED = 16
# Fewer next states are not worth sorting, and more are not worth keeping.
FEWEST_SORTED, MOST_KEPT = 1000, 20_000


@lru_cache(maxsize=96)
def twin_nodes(table: bytes, nodes: int) -> tuple[Array, Array]:
    """An order of a table's columns that puts equal ones together, and where in it each group starts."""
    outcomes = np.frombuffer(table).reshape(-1, nodes)
    order = np.lexsort(outcomes)
    ranked = outcomes.take(order, 1)
    new = np.logical_or.reduce(ranked[:, 1:] != ranked[:, :-1])
    return order, np.concatenate(([True], new)).nonzero()[0]


def merge_nodes(move: Move, gain: Array, income: Array) -> tuple[Move, Array, Array]:
    """The same move, with one node for all those that have the same outcome."""
    mass, next_row, possible = move.mass, move.next_row, move.possible
    table = np.concatenate([gain[:, :, 0], income[:, :, 0], *([next_row] if next_row.shape[1] > 1 else [])])
    group = twin_nodes if table.size <= MOST_KEPT else twin_nodes.__wrapped__
    order, starts = group(table.tobytes(), mass.shape[1])
    kept = order.take(starts)
    mass = np.add.reduceat(mass.take(order, 1), starts, 1)
    next_row = next_row[:, kept] if next_row.shape[1] > 1 else next_row
    possible = None if possible is None else np.logical_or.reduceat(possible.take(order, 1), starts, 1)
    move = Move(move.setting, move.equations, mass, next_row, possible, move.floor, move.ceiling)
    return move, gain.take(kept, 1), income.take(kept, 1)


@lru_cache(maxsize=96)
def sorted_outcomes(gain: bytes, income: bytes, x: bytes) -> tuple[Array, Array]:
    """The next states of one row in ascending order, and the place among them of each node and point."""
    states = np.frombuffer(gain)[:, None] * np.frombuffer(x) + np.frombuffer(income)[:, None]
    # A stable sort only has to merge the nodes' runs.
    order = states.argsort(None, kind="stable")
    places = np.empty(len(order), np.intp)
    places[order] = np.arange(len(order))
    return states.take(order)[None], places.reshape(1, *states.shape)
