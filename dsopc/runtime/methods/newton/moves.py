"""A stage with no control: an expectation of its successor's jet.

Each shock has an axis of its own, and an array has one entry along any on which it does not depend. So a Markov state
is evaluated once for each new value, and a successor sees which of its states vary together.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import Jets, apart, next_states, objective_terms, unmet
from dsopc.runtime.methods.newton.step import SmoothStep, drawn_in_one_row
from dsopc.runtime.numerics.arrays import Array, anywhere, filled, read_only
from dsopc.runtime.numerics.lazy import kept

# The jet of a value at rows and states that have equally many axes, and broadcast against one another.
JetFunction = Callable[[Array, Sequence[Array]], Array]


def spread_out(rows: Array, states: Sequence[Array]) -> tuple[Array, list[Array]]:
    """All in the one shape to which they broadcast."""
    shape = np.broadcast(rows, *states).shape
    return rows + np.zeros(shape, int), [filled(each, shape) for each in states]


class Reached(NamedTuple):
    """Where a step leads. There is an axis for each shock before those of the problems."""

    jets: Jets
    probability: Array
    rows: Array
    states: list[Array]
    broken: Array  # where a constraint fails, if anywhere
    shares: dict[tuple[int, ...], Array]  # the probabilities as terms of each shape need them, once those are met


@kept
def moved_by(step: SmoothStep, part: str, count: int, rows: Array, *arguments: Array) -> Reached:
    """By a step's `jets`, or by those of one part of it, to so many states."""
    drawn = drawn_in_one_row(step, rows.ndim) if step.setting.layout.count == 1 == rows.size else step.drawn(rows)
    if part == "late":
        drawn = drawn._replace(next_row=rows.reshape((1,) * (drawn.next_row.ndim - rows.ndim) + rows.shape))
    jets, axes = getattr(drawn.equations, part)(*arguments), drawn.next_row.ndim
    states = [read_only(each.reshape((1,) * (axes - each.ndim) + each.shape)) for each in next_states(jets, count)]
    slacks, own = step.equations.inequalities, arguments[: step.equations.states]
    broken = unmet(jets, slacks, sum(map(np.abs, own))) if slacks else np.False_
    return Reached(jets, drawn.probability, read_only(drawn.next_row), states, broken if anywhere(broken) else None, {})


def over_nodes(term: Array, reached: Reached, shocks: int, sparse: bool) -> Array:
    """The expectation over the first few axes. A term is the same along any of them that it lacks."""
    term, whole = np.asarray(term), reached.probability
    shape = (1,) * (whole.ndim - term.ndim) + term.shape
    if (probability := reached.shares.get(shape)) is None:
        lacking = tuple([axis for axis in range(shocks) if shape[axis] == 1])
        probability = reached.shares[shape] = whole.sum(lacking, keepdims=True)
    if probability.size == math.prod(shape[:shocks]) and not sparse:
        return probability.ravel().dot(term.reshape(probability.size, -1)).reshape(shape[shocks:])
    terms = np.where(probability > 0, term * probability, 0.0) if sparse else term * probability
    return terms.sum(tuple(range(shocks)))


def expectation(
    step: SmoothStep, reached: Reached, ahead: Array, logs: Array, rows: Array, states: Sequence[Array]
) -> Array:
    """The jet in inner rows, from that `ahead` at each node. It is NaN where a constraint fails."""
    jets, attitude = reached.jets, step.setting.attitude
    own, rest = apart(jets) if attitude else ({}, jets)
    value, slopes, _ = objective_terms(rest, ahead, None if logs is None else logs[reached.rows], len(states))
    value = value if reached.broken is None else np.where(reached.broken, np.nan, value)
    found, shocks = np.zeros((1 + len(states), *np.broadcast(rows, *states).shape)), reached.rows.ndim - rows.ndim
    if attitude is not None:
        terms = [0.0 if each is None else each for each in (value, *slopes)]
        shape = np.broadcast(reached.rows, *terms).shape
        same = tuple([axis for axis in range(shocks) if shape[axis] == 1])
        tilt = attitude.tilt(filled(value, shape), reached.probability.sum(same, keepdims=True), tuple(range(shocks)))
        keys = ["utility", *[f"utility_{axis}" for axis in range(len(states))]]
        for line, key, term in zip(found, keys, (tilt.value, *map(tilt.mean, terms[1:])), strict=True):
            line[...] = (term + own.get(key, 0.0))[(0,) * shocks]
        return found
    for line, term in zip(found, (value, *slopes), strict=True):
        if term is not None:
            line[...] = over_nodes(term, reached, shocks, step.sparse)
    return found
