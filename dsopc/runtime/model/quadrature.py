"""Distributions as nodes and probabilities. The model solved is the discretised one."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, finite_number, whole_number
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

MOST_NODES = 10_000
# Gauss-Hermite weights underflow beyond this.
MOST_HERMITE_NODES = 150
# And a lognormal's nodes overflow beyond this.
MOST_SIGMA = 20


class Nodes(NamedTuple):
    values: Array
    probabilities: Array


def check_probabilities(name: str, probabilities: Array) -> None:
    if not (probabilities >= 0).all():
        raise ModelError(f"{name} has the entry {probabilities.min():g}, which is not a probability")
    if abs(probabilities.sum() - 1) > NEGLIGIBLE:
        raise ModelError(f"{name} sums to {probabilities.sum():.12g}, not 1; nothing is rescaled")


def discrete(values: Sequence[float], probs: Sequence[float] | None = None) -> Nodes:
    nodes = np.array([finite_number("a value", value) for value in values])
    probabilities = np.full(len(nodes), 1 / len(nodes)) if probs is None else np.array(probs, float)
    check_probabilities("probs", probabilities)
    distinct = np.array(list(dict.fromkeys(nodes[probabilities > 0])))
    return Nodes(distinct, (distinct[:, None] == nodes) @ probabilities)


def condensed(nodes: Nodes) -> Nodes:
    """The three nodes that have the first five moments of many (Golub and Welsch 1969)."""
    if len(nodes.values) < 5:
        return nodes
    powers = np.vander(nodes.values - nodes.values.mean(), 3, increasing=True)
    basis = np.linalg.qr(np.sqrt(nodes.probabilities)[:, None] * powers)[0]
    values, vectors = np.linalg.eigh(basis.T @ (nodes.values[:, None] * basis))
    return Nodes(values, vectors[0] ** 2)


def bernoulli(p: float) -> Nodes:
    p = finite_number("p", p, 0, 1)
    return discrete([0, 1], [1 - p, p])


def uniform(low: float, high: float, nodes: float = 7) -> Nodes:
    count = whole_number("nodes", nodes, 1, MOST_NODES)
    width = finite_number("high", high, finite_number("low", low)) - low
    count = count if width else 1
    return Nodes(low + width * (np.arange(count) + 0.5) / count, np.full(count, 1 / count))


def normal_cdf(z: Array) -> Array:
    return np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in z.ravel().tolist()]).reshape(z.shape)


def normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@cache
def normal_bins(count: int) -> Array:
    """The edges of equally likely bins of a standard normal."""
    from statistics import NormalDist

    return np.array([-math.inf, *(NormalDist().inv_cdf(i / count) for i in range(1, count)), math.inf])


@cache
def gauss_hermite(count: int) -> Nodes:
    values, weights = np.polynomial.hermite_e.hermegauss(whole_number("nodes", count, 1, MOST_HERMITE_NODES))
    return Nodes(values, weights / weights.sum())


def normal(mean: float, sd: float, nodes: float = 7, rule: str = "equiprobable") -> Nodes:
    mean, sd, count = (
        finite_number("mean", mean),
        finite_number("sd", sd, 0),
        whole_number("nodes", nodes, 1, MOST_NODES),
    )
    count = count if sd else 1
    if rule == "hermite":
        standard = gauss_hermite(count)
        return Nodes(mean + sd * standard.values, standard.probabilities)
    density = normal_density(normal_bins(count))
    return Nodes(mean + sd * count * (density[:-1] - density[1:]), np.full(count, 1 / count))


def lognormal(
    mean: float | None = None,
    mu: float = 0,
    sigma: float = 0,
    sd: float | None = None,
    nodes: float = 7,
    rule: str = "equiprobable",
) -> Nodes:
    """`mean` and `sd` are those of the level; `mu` and `sigma` are those of the log."""
    count = whole_number("nodes", nodes, 1, MOST_NODES)
    if mean is not None and finite_number("mean", mean, 0) == 0:
        return discrete([0])
    if sd is not None and mean is not None:
        sigma = np.sqrt(np.log1p((finite_number("sd", sd, 0) / mean) ** 2))
    elif sd is not None:
        sigma = np.sqrt(np.log(0.5 + np.sqrt(0.25 + (finite_number("sd", sd, 0) / np.exp(mu)) ** 2)))
    sigma = finite_number("sigma", sigma, 0, MOST_SIGMA)
    level = finite_number("the mean", np.exp(mu + sigma**2 / 2)) if mean is None else mean
    count = count if sigma else 1
    if rule == "hermite":
        standard = gauss_hermite(count)
        return Nodes(level * np.exp(sigma * standard.values - sigma**2 / 2), standard.probabilities)
    mass = normal_cdf(normal_bins(count) - sigma)
    return Nodes(level * count * (mass[1:] - mass[:-1]), np.full(count, 1 / count))
