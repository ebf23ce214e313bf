"""Where discrete things sit in arrays.

A row is one combination of discrete states and, inside a stage, of observed shocks and choices. A node is one
combination of the shocks and Markov states that a step draws. All rows and nodes are solved in one array.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

# Rows times nodes. Each takes a few kilobytes for every gridpoint in the hundred.
MOST_OUTCOMES = 200_000
# With no continuous state, each takes a few numbers.
MOST_EXACT_OUTCOMES = 20_000_000
# The most values that a message lists.
MOST_LISTED = 25


def combinations(axes: Mapping[str, Array]) -> dict[str, Array]:
    """For each axis, its index in every combination, the last axis varying fastest."""
    sizes = [len(values) for values in axes.values()]
    return dict(zip(axes, np.indices(sizes).reshape(len(sizes), -1), strict=True)) if axes else {}


def listed_nodes(nodes: Array) -> str:
    return ", ".join(f"{node:.12g}" for node in nodes[:MOST_LISTED]) + (", ..." if len(nodes) > MOST_LISTED else "")


def nearest_nodes(values: Array, nodes: Array) -> tuple[Array, Array]:
    """The index of the node that each value names, and where it names none."""
    values, order = np.asarray(values, float), nodes.argsort(kind="stable")
    ranked = nodes[order]
    index = order[ranked.searchsorted(ranked[(0.5 * (ranked[1:] + ranked[:-1])).searchsorted(values)])]
    return index, ~(np.abs(nodes[index] - values) <= NEGLIGIBLE * np.maximum(1, np.abs(values))) | np.isinf(values)


def not_a_node(name: str, value: float, nodes: Array) -> str:
    return f"{name} = {value:.12g} is not one of its values: {listed_nodes(nodes)}"


def match_nodes(name: str, values: Array, nodes: Array) -> Array:
    index, wrong = nearest_nodes(values, nodes)
    if wrong.any():
        raise ModelError(not_a_node(name, np.asarray(values, float)[wrong].flat[0], nodes))
    return index


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows of one step and its nodes. Rows run along the first axis of each array, and nodes along the second."""

    axes: Mapping[str, Array]
    count: int  # of rows
    nodes: int
    indices: Mapping[str, Array]
    variables: Mapping[str, Array]
    by_node: Mapping[str, Array]  # the variables, with an axis for points
    probability: Array
    next_row: Array  # of the following step

    def row(self, indices: Mapping[str, Array]) -> Array:
        """The row for an index along each axis."""
        row = 0
        for name, values in self.axes.items():
            row = row * len(values) + indices[name]
        return row


def lay_out(axes: Mapping[str, Array], drawn: Mapping[str, Array] | None = None, most: int = MOST_OUTCOMES) -> Layout:
    """A layout in which every node has a probability of 1 and stays in its row, until the caller says otherwise."""
    drawn = drawn or {}
    count, nodes = (math.prod(len(values) for values in each.values()) for each in (axes, drawn))
    if count * nodes > most:
        raise ModelError(
            f"{count:,} discrete states by {nodes:,} nodes is over the limit of {most:,}; "
            "use fewer nodes, or draw the shocks in separate stages"
        )
    indices = {name: index[:, None] for name, index in combinations(axes).items()}
    indices |= {name: index[None, :] for name, index in combinations(drawn).items()}
    variables = {name: values[indices[name]] for name, values in {**axes, **drawn}.items()}
    by_node = {name: values[:, :, None] for name, values in variables.items()}
    return Layout(axes, count, nodes, indices, variables, by_node, np.ones((1, nodes)), np.arange(count)[:, None])
