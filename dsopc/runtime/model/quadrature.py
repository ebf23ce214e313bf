"""Distributions as nodes and probabilities. The model solved is the discretised one."""

import math
from collections.abc import Sequence, Sized
from functools import cache
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, finite_number, whole_number
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME

MOST_NODES = 10_000
# Gauss-Hermite weights underflow beyond this.
MOST_HERMITE_NODES = 150
# And a lognormal's nodes overflow beyond this.
MOST_SIGMA = 20
# Gauss-Legendre nodes take a time that is cubic in their number.
MOST_LEGENDRE_NODES = 1000
# The decimal places to which a published probability may have been rounded.
ROUNDED_PLACES = range(2, 10)


class Nodes(NamedTuple):
    values: Array
    probabilities: Array
    warning: str = ""


def rounding_explains(probabilities: Array) -> bool:
    """Whether numbers that sum to 1 could have been rounded to these."""
    places = next(
        (each for each in ROUNDED_PLACES if np.allclose(probabilities.round(each), probabilities, 0, SAME)), None
    )
    return places is not None and abs(probabilities.sum() - 1) < 0.5 * len(probabilities) * 10.0**-places - SAME


def checked_probabilities(name: str, probabilities: Array) -> tuple[Array, str]:
    """The probabilities, and a warning if they had to be rescaled."""
    if not (probabilities >= 0).all():
        raise ModelError(f"{name} has the entry {probabilities.min():g}, which is not a probability")
    if abs((total := probabilities.sum()) - 1) <= NEGLIGIBLE:
        return probabilities, ""
    if not rounding_explains(probabilities):
        raise ModelError(f"{name} sums to {total:.12g}, not 1, which rounding does not explain; nothing is rescaled")
    return probabilities / total, f"{name} sums to {total:.12g}, which rounding explains, so it was rescaled to 1"


def finite_values(values: Sequence[float]) -> Array:
    nodes = np.array(values, float)
    for value in nodes[~np.isfinite(nodes)]:
        finite_number("a value", value)
    return nodes


def same_length(name: str, entries: Sized, values: Sized) -> None:
    if len(entries) != len(values):
        raise ModelError(f"{name} has length {len(entries)}, but `values` has {len(values)}")


def discrete(values: Sequence[float], probs: Sequence[float] | None = None) -> Nodes:
    nodes = finite_values(values)
    probabilities = np.full(len(nodes), 1 / len(nodes)) if probs is None else np.array(probs, float)
    same_length("probs", probabilities, nodes)
    probabilities, warning = checked_probabilities("probs", probabilities)
    distinct, first, index = np.unique(nodes[probabilities > 0], return_index=True, return_inverse=True)
    order = first.argsort()
    return Nodes(distinct[order], np.bincount(index, probabilities[probabilities > 0])[order], warning)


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


@cache
def standard_uniform(nodes: float, rule: str) -> Nodes:
    count = whole_number("nodes", nodes, 1, MOST_LEGENDRE_NODES if rule == "legendre" else MOST_NODES)
    if rule != "legendre":
        return Nodes((np.arange(count) + 0.5) / count, np.full(count, 1 / count))
    values, weights = np.polynomial.legendre.leggauss(count)
    return Nodes((1 + values) / 2, weights / weights.sum())


def uniform(low: float, high: float, nodes: float = 7, rule: str = "equiprobable") -> Nodes:
    count = whole_number("nodes", nodes, 1, MOST_NODES)
    width = finite_number("high", high, finite_number("low", low)) - low
    standard = standard_uniform(count if width else 1, rule)
    return Nodes(low + width * standard.values, standard.probabilities)


def normal_cdf(z: Array) -> Array:
    return np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in z.ravel().tolist()]).reshape(z.shape)


def normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def normal_quantiles(levels: Array) -> Array:
    from statistics import NormalDist

    return np.array([NormalDist().inv_cdf(each) for each in levels.tolist()])


@cache
def normal_bins(count: int) -> Array:
    """The edges of equally likely bins of a standard normal."""
    return np.concatenate(([-math.inf], normal_quantiles(np.arange(1, count) / count), [math.inf]))


@cache
def standard_normal(nodes: float, rule: str) -> Nodes:
    count = whole_number("nodes", nodes, 1, MOST_HERMITE_NODES if rule == "hermite" else MOST_NODES)
    if rule == "hermite":
        values, weights = np.polynomial.hermite_e.hermegauss(count)
        return Nodes(values, weights / weights.sum())
    if rule == "legendre":
        levels = standard_uniform(count, rule)
        return Nodes(normal_quantiles(levels.values), levels.probabilities)
    density = normal_density(normal_bins(count))
    return Nodes(count * (density[:-1] - density[1:]), np.full(count, 1 / count))


def normal(mean: float, sd: float, nodes: float = 7, rule: str = "equiprobable") -> Nodes:
    mean, sd, count = (
        finite_number("mean", mean),
        finite_number("sd", sd, 0),
        whole_number("nodes", nodes, 1, MOST_NODES),
    )
    standard = standard_normal(count if sd else 1, rule)
    return Nodes(mean + sd * standard.values, standard.probabilities)


def unit_lognormal(sigma: Array, nodes: float, rule: str) -> Nodes:
    """With a mean of 1. An array of sigmas needs a last axis of length 1."""
    if rule != "equiprobable":
        standard = standard_normal(nodes, rule)
        return Nodes(np.exp(sigma * standard.values - sigma**2 / 2), standard.probabilities)
    count = whole_number("nodes", nodes, 1, MOST_NODES)
    mass = normal_cdf(normal_bins(count) - sigma)
    return Nodes(count * (mass[..., 1:] - mass[..., :-1]), np.full(count, 1 / count))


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
    unit = unit_lognormal(sigma, count if sigma else 1, rule)
    return Nodes(level * unit.values, unit.probabilities)
