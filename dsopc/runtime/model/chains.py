"""Discrete states: their values and, for a Markov chain, its matrix (row: from, column: to)."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, finite_number, whole_number
from dsopc.runtime.model.quadrature import checked_probabilities, finite_values, normal_cdf, same_length
from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.numerics.tolerances import ROUNDING, TINY

MOST_CHAIN_NODES = 500
# Below this many sds, Tauchen's nodes could not be told apart.
LEAST_WIDTH = 1e-6


# Tauchen's chain gets a warning if its sd is off by this share, or 1 less its persistence by this factor.
SD_ERROR, PERSISTENCE_FACTOR = 0.3, 2.0
# Each squaring doubles the periods, so this many outlast any persistence that floats can hold.
CHAIN_SQUARINGS = 50


class Chain(NamedTuple):
    values: Array
    matrix: Array | None = None  # where it depends on other discrete states, a row for each combination of them all
    warning: str = ""


def listed_states(values: Sequence[float]) -> Chain:
    return Chain(finite_values(values))


def markov(values: Sequence[float], matrix: Sequence[Sequence[float]]) -> Chain:
    same_length("`matrix`", matrix, values)
    rows, warnings = [], []
    for number, row in enumerate(matrix, 1):
        same_length(name := f"row {number} of the matrix", row, values)
        probabilities, warning = checked_probabilities(name, np.array(row, float))
        rows.append(probabilities)
        warnings += [warning] if warning else []
    more = f", and so were {len(warnings) - 1} more" * (len(warnings) > 1)
    return Chain(finite_values(values), np.array(rows), "".join(warnings[:1]) + more)


def chain_limit(matrix: Array) -> Array:
    """The long-run distribution of a Markov chain from a uniform start. Mixing in the identity removes any cycle."""
    power = 0.5 * (matrix + np.eye(len(matrix)))
    for _ in range(CHAIN_SQUARINGS):
        power = power @ power
        power /= power.sum(1, keepdims=True)
        if everywhere(np.abs(power - power[0]) <= ROUNDING * power):
            break
    return power.mean(0)


def long_run(function: Callable[..., Array], *chains: Chain) -> float:
    """The mean of a function of independent chains."""
    chances = reduce(np.multiply.outer, [chain_limit(each.matrix) for each in chains])
    terms = function(*np.meshgrid(*[each.values for each in chains], indexing="ij")) * chances
    return float(terms[chances > 0].sum())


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
    matrix = np.where(z[:, :-1] > 0, -np.diff(normal_cdf(-z)), np.diff(normal_cdf(z)))
    return Chain(values, matrix, misfit_warning(values, matrix, persistence, sd))


def misfit_warning(values: Array, matrix: Array, persistence: float, sd: float) -> str:
    """Of a chain around 0 that is far from the process that it stands for."""
    chances = chain_limit(matrix)
    variance = chances @ values**2
    own_sd, own = math.sqrt(variance), chances @ (values * (matrix @ values)) / (variance + TINY)
    factor = (1 - abs(own)) / (1 - abs(persistence))
    if abs(own_sd / sd - 1) <= SD_ERROR and 1 / PERSISTENCE_FACTOR <= factor <= PERSISTENCE_FACTOR:
        return ""
    return (
        f"on {len(values)} nodes, Tauchen's chain has an sd of {own_sd:.2g} and a persistence of {own:.5g}, for {sd:g} "
        f"and {persistence:g}; `rouwenhorst` matches both exactly"
    )
