"""Sets of points, as one vector for each name, and the scores that rank them.

A feasible point's score is its value. An infeasible one's is lower than any value, and rises as the violation shrinks
or moves further into the future, which leads a search into a feasible set however small that is.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from dsopc.runtime.numerics.arrays import Array

Points = dict[str, Array]
Scorer = Callable[[Points], Array]

# A name that every set of points has, since a model may have no state at all. Nothing reads its values.
COUNTER = ""
WORTHLESS = -1e150  # stands for a value of minus infinity, so that a weight of 0 cancels it
HOPELESS = -1e75  # a score below this has such a value in it, however discounted or unlikely
TIER = 1e200
TIERS = 1000


def count(points: Points) -> int:
    return len(next(iter(points.values())))


def named(points: Points) -> Points:
    return {name: values for name, values in points.items() if name != COUNTER}


def take(points: Points, index: Array) -> Points:
    return {name: values[index] for name, values in points.items()}


def join(*parts: Points) -> Points:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def crossed(points: Points, more: Mapping[str, Array], width: int) -> Points:
    """Each point `width` times over, with new values that broadcast to points by `width`."""
    shape = (count(points), width)
    repeated = {name: np.repeat(values, width) for name, values in points.items()}
    return repeated | {name: np.broadcast_to(values, shape).ravel() for name, values in more.items()}


def varying(scorer: Scorer, points: Points, name: str) -> Callable[[Array], Array]:
    """The scores as a function of one variable, given as points by candidates."""
    return lambda values: scorer(crossed(points, {name: values}, values.shape[1])).reshape(values.shape)


def penalty(violation: Array) -> Array:
    return -TIER * (TIERS + np.log(np.fmin(violation, 1e300)) / 1500)


def feasible(scores: Array) -> Array:
    return scores > -TIER


def misses_by_less(scores: Array, violation: Array) -> Array:
    """Which points break a limit of their own stage, but by less than some amount."""
    return (scores > penalty(violation)) & (scores < -TIER * (TIERS - 0.5))


def expected(scores: Array, weights: Array) -> Array:
    """The weighted sum along the last axis, which is feasible only if every term is."""
    worst = scores.min(-1)
    total = np.maximum((weights * np.maximum(scores, WORTHLESS)).sum(-1), WORTHLESS)
    return np.where(feasible(worst), total, worst + TIER)
