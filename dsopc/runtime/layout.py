"""Where discrete things sit in arrays.

A row is one combination of discrete states and, inside a stage, of observed shocks and choices. A node is one
combination of the shocks and Markov states that a step draws. All rows and nodes are solved in one array.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from dsopc.runtime.basics import Array, ModelError

# Rows times nodes. Each takes a few kilobytes for every gridpoint in the hundred.
MOST_OUTCOMES = 200_000


def combinations(axes: Mapping[str, Array]) -> dict[str, Array]:
    """For each axis, its index in every combination, the last axis varying fastest."""
    sizes = [len(values) for values in axes.values()]
    return dict(zip(axes, np.indices(sizes).reshape(len(sizes), -1), strict=True)) if axes else {}


def match_nodes(name: str, values: Array, nodes: Array) -> Array:
    """The index of the node that each value names."""
    values = np.asarray(values, float)
    index = np.abs(values[..., None] - nodes).argmin(-1)
    wrong = ~(np.abs(nodes[index] - values) <= 1e-9 * np.maximum(1, np.abs(values)))
    if wrong.any():
        listed = ", ".join(f"{node:.12g}" for node in nodes[:25]) + (", ..." if len(nodes) > 25 else "")
        raise ModelError(f"{name} = {values[wrong].flat[0]:.12g} is not one of its values: {listed}")
    return index


class Layout:
    """The rows of one step, its nodes, and the row of the next step to which each pair leads."""

    def __init__(self, axes: Mapping[str, Array], drawn: Mapping[str, Array] | None = None) -> None:
        drawn = drawn or {}
        self.axes = axes
        self.count = math.prod(len(values) for values in axes.values())
        self.nodes = math.prod(len(values) for values in drawn.values())
        if self.count * self.nodes > MOST_OUTCOMES:
            raise ModelError(
                f"{self.count:,} discrete states by {self.nodes:,} nodes is over the limit of {MOST_OUTCOMES:,}; "
                "use fewer nodes, or draw the shocks in separate stages"
            )
        # Rows run along the first axis and nodes along the second.
        self.indices = {name: index[:, None] for name, index in combinations(axes).items()}
        self.indices |= {name: index[None, :] for name, index in combinations(drawn).items()}
        self.variables = {name: values[self.indices[name]] for name, values in {**axes, **drawn}.items()}
        self.by_node = {name: values[:, :, None] for name, values in self.variables.items()}
        self.probability = np.ones((1, self.nodes))
        self.next_row = np.arange(self.count)[:, None]

    def row(self, indices: Mapping[str, Array]) -> Array:
        """The row for an index along each axis."""
        row = 0
        for name, values in self.axes.items():
            row = row * len(values) + indices[name]
        return row
