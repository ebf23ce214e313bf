"""A stage with no control: an expectation of its successor's jet.

Each shock has an axis of its own, and an array has one entry along any on which it does not depend. So a Markov state
is evaluated once for each new value, and a successor sees which of its states vary together.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dsopc.runtime.methods.newton.conditions import Jets, apart, next_states, objective_terms, unmet
from dsopc.runtime.methods.newton.step import Drawn, SmoothStep
from dsopc.runtime.numerics.arrays import Array, filled

# The jet of a value at rows and states that have equally many axes, and broadcast against one another.
JetFunction = Callable[[Array, Sequence[Array]], Array]


def arrivals(jets: Jets, drawn: Drawn, count: int) -> list[Array]:
    """The next states, with all their axes."""
    return [each.reshape((1,) * (drawn.next_row.ndim - each.ndim) + each.shape) for each in next_states(jets, count)]


def over_nodes(term: Array, probability: Array, shocks: int, sparse: bool) -> Array:
    """The expectation over the first few axes. A term is the same along any of them that it lacks."""
    shape = (1,) * (probability.ndim - np.ndim(term)) + np.shape(term)
    probability = probability.sum(tuple([axis for axis in range(shocks) if shape[axis] == 1]), keepdims=True)
    if probability.shape[shocks:] == (1,) * (len(shape) - shocks) and not sparse:
        return probability.ravel().dot(np.reshape(term, (probability.size, -1))).reshape(shape[shocks:])
    terms = np.where(probability > 0, term * probability, 0.0) if sparse else term * probability
    return terms.sum(tuple(range(shocks)))


def expectation(
    step: SmoothStep, drawn: Drawn, jets: Jets, ahead: Array, logs: Array, rows: Array, states: Sequence[Array]
) -> Array:
    """The jet in inner rows, from that `ahead` at each node. It is NaN where a constraint fails."""
    attitude, (own, rest) = step.setting.attitude, apart(jets) if step.setting.attitude else ({}, jets)
    value, slopes, _ = objective_terms(rest, ahead, None if logs is None else logs[drawn.next_row], len(states))
    if step.equations.inequalities:
        value = np.where(unmet(jets, step.equations.inequalities, sum(map(np.abs, states))), np.nan, value)
    found, shocks = np.zeros((1 + len(states), *np.broadcast(rows, *states).shape)), drawn.next_row.ndim - rows.ndim
    if attitude is not None:
        terms = [0.0 if each is None else each for each in (value, *slopes)]
        shape = np.broadcast(drawn.next_row, *terms).shape
        same = tuple([axis for axis in range(shocks) if shape[axis] == 1])
        tilt = attitude.tilt(filled(value, shape), drawn.probability.sum(same, keepdims=True), tuple(range(shocks)))
        keys = ["utility", *[f"utility_{axis}" for axis in range(len(states))]]
        for line, key, term in zip(found, keys, (tilt.value, *map(tilt.mean, terms[1:])), strict=True):
            line[...] = (term + own.get(key, 0.0))[(0,) * shocks]
        return found
    for line, term in zip(found, (value, *slopes), strict=True):
        if term is not None:
            line[...] = over_nodes(term, drawn.probability, shocks, step.sparse)
    return found
