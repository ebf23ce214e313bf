"""A limit on one state that depends on the others, as a loan's does on its collateral."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array

EDGE_STEP = 1e-6


class Edge(NamedTuple):
    """It is straight between its nodes, and beyond them."""

    axis: int
    side: int  # 1 for a floor, and -1 for a ceiling
    nodes: tuple[Array, ...]  # of each other state
    values: Array  # rows by those

    def others(self, states: Sequence[Array]) -> list[Array]:
        return [x for axis, x in enumerate(states) if axis != self.axis]

    def __call__(self, states: Sequence[Array], rows: Array) -> Array:
        corners = [(rows if len(self.values) > 1 else 0, 1.0)]
        for nodes, x in zip(self.nodes, self.others(states), strict=True):
            left = np.clip(nodes.searchsorted(x) - 1, 0, len(nodes) - 2)
            share = (x - nodes[left]) / (nodes[left + 1] - nodes[left])
            ends = (left, 1 - share), (left + 1, share)
            corners = [(cell * len(nodes) + at, weight * own) for cell, weight in corners for at, own in ends]
        return sum(weight * self.values.take(cell) for cell, weight in corners)

    def slopes(self, states: Sequence[Array], rows: Array) -> list[Array]:
        """In each state; 0 in its own."""
        here, steps = self(states, rows), [EDGE_STEP * (np.abs(x) + 1) for x in states]
        return [
            0.0
            if axis == self.axis
            else (self([*states[:axis], states[axis] + step, *states[axis + 1 :]], rows) - here) / step
            for axis, step in enumerate(steps)
        ]
