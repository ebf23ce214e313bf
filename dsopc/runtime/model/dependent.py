"""Distributions whose arguments depend on states or decisions. They take arrays, and put their nodes on a last axis.

Each has the nodes of its namesake in `quadrature`, but keeps them all, since which have a probability may vary.
"""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.model.chains import Chain
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.quadrature import (
    Nodes,
    checked_probabilities,
    same_length,
    standard_normal,
    standard_uniform,
    unit_lognormal,
)
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE


def stacked(entries: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*entries), -1).astype(float)


def given_discrete(values: Sequence[Array], probs: Sequence[Array] | None = None) -> Nodes:
    return Nodes(stacked(values), np.full(len(values), 1 / len(values)) if probs is None else stacked(probs))


def given_bernoulli(p: Array) -> Nodes:
    return given_discrete([0, 1], [1 - p, p])


def given_uniform(low: Array, high: Array, nodes: float = 7, rule: str = "equiprobable") -> Nodes:
    standard, (low, high) = standard_uniform(nodes, rule), (stacked([each]) for each in (low, high))
    return Nodes(low + np.where(high >= low, high - low, np.nan) * standard.values, standard.probabilities)


def spread_of(sd: Array) -> Array:
    return np.where(stacked([sd]) >= 0, stacked([sd]), np.nan)


def given_normal(mean: Array, sd: Array, nodes: float = 7, rule: str = "equiprobable") -> Nodes:
    standard = standard_normal(nodes, rule)
    return Nodes(stacked([mean]) + spread_of(sd) * standard.values, standard.probabilities)


def given_lognormal(
    mean: Array = None, mu: Array = 0, sigma: Array = 0, sd: Array = None, nodes: float = 7, rule: str = "equiprobable"
) -> Nodes:
    level = None if mean is None else spread_of(mean)
    if sd is None:
        sigma = spread_of(sigma)
    elif level is None:
        sigma = np.sqrt(np.log(0.5 + np.sqrt(0.25 + (spread_of(sd) / np.exp(stacked([mu]))) ** 2)))
    else:
        sigma = np.sqrt(np.log1p(np.where(level == 0, 0.0, spread_of(sd) / level) ** 2))
    level = np.exp(stacked([mu]) + sigma**2 / 2) if level is None else level
    unit = unit_lognormal(sigma, nodes, rule)
    return Nodes(level * unit.values, unit.probabilities)


def nodes_by_row(nodes: Nodes, name: str, allowed: Array, count: int) -> Nodes:
    """Checked, as rows by nodes. A row that is not allowed borrows the nodes of one that is."""
    allowed = filled(allowed, (count, 1)) != 0
    values, chances = (filled(each, (count, 1, each.shape[-1]))[:, 0] for each in nodes[:2])
    values, chances = (np.where(allowed, each, each[allowed.argmax()]) for each in (values, chances))
    if not np.isfinite(values).all():
        raise ModelError(
            f"{name} has no distribution in some discrete state: an sd or a width is negative, or not a number"
        )
    return Nodes(values, checked_rows(f"a distribution of {name}", chances)[0])


def checked_rows(name: str, matrix: Array) -> tuple[Array, str]:
    doubtful = ~((matrix >= 0).all(1) & (np.abs(matrix.sum(1) - 1) <= NEGLIGIBLE))
    warnings = [checked_probabilities(name, row)[1] for row in np.unique(matrix[doubtful], axis=0)]
    return matrix / matrix.sum(1, keepdims=True), "".join(warnings[:1])


def dependent_chain(matrix: Sequence[Sequence[Array]], name: str, rows: Layout) -> Chain:
    """From a matrix whose entries are columns over the rows."""
    values, own = rows.axes[name], rows.indices[name][:, 0]
    same_length("`matrix`", matrix, values)
    found = np.empty((rows.count, len(values)))
    for index, row in enumerate(matrix):
        same_length(f"row {index + 1} of the matrix", row, values)
        found[own == index] = filled(stacked(row), (rows.count, 1, len(values)))[own == index, 0]
    return Chain(values, *checked_rows("a row of the matrix", found))
