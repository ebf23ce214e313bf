"""Discrete states: their values and, for a Markov chain, its matrix (row: from, column: to)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, finite_number, whole_number
from dsopc.runtime.model.quadrature import check_probabilities, normal_cdf
from dsopc.runtime.numerics.arrays import Array

MOST_CHAIN_NODES = 500
# Below this many sds, Tauchen's nodes could not be told apart.
LEAST_WIDTH = 1e-6


class Chain(NamedTuple):
    values: Array
    matrix: Array | None = None


def listed_states(values: Sequence[float]) -> Chain:
    return Chain(np.array([finite_number("a value", value) for value in values]))


def markov(values: Sequence[float], matrix: Sequence[Sequence[float]]) -> Chain:
    rows = np.array(matrix, float)
    for number, row in enumerate(rows, 1):
        check_probabilities(f"row {number} of the matrix", row)
    return Chain(listed_states(values).values, rows)


def autoregression(persistence: float, sd: float, nodes: float) -> int:
    """Check an AR(1) process, and give its number of nodes."""
    if not abs(persistence) < 1:
        raise ModelError(f"persistence is {persistence:g}, but must lie strictly between -1 and 1")
    count = whole_number("nodes", nodes, 1, MOST_CHAIN_NODES)
    return count if finite_number("sd", sd, 0) else 1


def rouwenhorst(persistence: float, sd: float, nodes: float = 7) -> Chain:
    count = autoregression(persistence, sd, nodes)
    stay = (1 + persistence) / 2
    # The state counts how many of count - 1 two-state chains are up, so a row is a sum of two binomials.
    binomials = [np.ones(1)]
    for _ in range(count - 1):
        binomials.append(np.convolve(binomials[-1], [1 - stay, stay]))
    matrix = np.array([np.convolve(binomials[up], binomials[count - 1 - up][::-1]) for up in range(count)])
    return Chain(sd * np.sqrt(count - 1) * np.linspace(-1, 1, count) + 0.0, matrix)


def tauchen(persistence: float, sd: float, nodes: float = 7, width: float = 3) -> Chain:
    count = autoregression(persistence, sd, nodes)
    if count == 1:
        return Chain(np.zeros(1), np.ones((1, 1)))
    values = finite_number("width", width, LEAST_WIDTH) * sd * np.linspace(-1, 1, count)
    edges = np.concatenate(([-np.inf], (values[1:] + values[:-1]) / 2, [np.inf]))
    z = (edges - persistence * values[:, None]) / (sd * np.sqrt(1 - persistence**2))
    # Each tail from its own side, so that a tiny probability is not rounded to an impossibility.
    return Chain(values, np.where(z[:, :-1] > 0, -np.diff(normal_cdf(-z)), np.diff(normal_cdf(z))))
