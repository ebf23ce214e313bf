"""Where the nodes of an affine move lead. That depends on no preference, so it is kept from one solve to the next."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from dsopc.runtime.basics import Array

# Fewer states are not worth sorting, and more are not worth keeping.
FEWEST_SORTED, MOST_KEPT = 1000, 20_000


@lru_cache(maxsize=96)
def twin_nodes(table: bytes, nodes: int) -> tuple[Array, Array]:
    """An order of a table's columns that puts equal ones together, and where in it each group starts."""
    outcomes = np.frombuffer(table).reshape(-1, nodes)
    order = np.lexsort(outcomes)
    ranked = outcomes.take(order, 1)
    new = np.logical_or.reduce(ranked[:, 1:] != ranked[:, :-1])
    return order, np.concatenate(([True], new)).nonzero()[0]


class Outcomes:
    """The states to which a move takes a grid, rows by nodes by points."""

    def __init__(self) -> None:
        self.states: Array = None
        self.ranked: tuple[Array, Array] | None = None

    def rank(self) -> None:
        """Put the states in order, and find the place of each. A stable sort only has to merge the nodes' runs."""
        order = self.states.argsort(None, kind="stable")
        places = np.empty(len(order), np.intp)
        places[order] = np.arange(len(order))
        self.ranked = self.states.take(order)[None], places.reshape(self.states.shape)


@lru_cache(maxsize=96)
def kept_outcomes(*arrays: tuple[tuple[int, ...], bytes]) -> Outcomes:
    return Outcomes()


def outcomes_of(gain: Array, income: Array, x: Array) -> Outcomes:
    """Those of an earlier solve with equal arrays, or else a record that is still empty."""
    if max(gain.size, income.size) * x.size > MOST_KEPT:
        return Outcomes()
    return kept_outcomes(*[(array.shape, array.tobytes()) for array in (gain, income, x)])
