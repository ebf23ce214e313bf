"""Global maximisation in one variable without derivatives, for many problems at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import feasible

# From candidates to their scores, both problems by candidates.
Objective = Callable[[Array], Array]


class Search(NamedTuple):
    coarse: int  # candidates of each sign, spaced geometrically
    dense: int  # evenly spaced candidates over the feasible set, and as many near the best
    peaks: int  # local maxima that are refined
    sides: int  # candidates on each side of a peak in one round
    rounds: int

    @property
    def evaluations(self) -> int:
        return 2 * (self.coarse + self.dense + self.peaks * self.sides * self.rounds) + 1


QUICK = Search(coarse=10, dense=6, peaks=1, sides=1, rounds=23)
THOROUGH = Search(coarse=20, dense=40, peaks=3, sides=2, rounds=15)


def at(values: Array, index: Array) -> Array:
    """Entries along the last axis, with an index past either end taken as that end."""
    return np.take_along_axis(values, np.clip(index, 0, values.shape[-1] - 1), -1)


def refine(objective: Objective, x: Array, scores: Array, peaks: Array, search: Search) -> tuple[Array, Array]:
    """Close in on some peaks of sorted candidates. Gives the best of them and its score."""
    low, best, high, top = (each[..., None] for each in (*(at(x, peaks + i) for i in (-1, 0, 1)), at(scores, peaks)))
    parts = np.arange(1, search.sides + 1) / (search.sides + 1)
    for _ in range(search.rounds):
        left, right = low + (best - low) * parts, best + (high - best) * parts
        tried = np.concatenate((left, right), -1)
        found = objective(tried.reshape(len(x), -1)).reshape(tried.shape)
        found = np.concatenate((found[..., : search.sides], top, found[..., search.sides :]), -1)
        index = np.where(found.max(-1, keepdims=True) > top, found.argmax(-1, keepdims=True), search.sides)
        line = np.concatenate((low, left, best, right, high), -1)
        low, best, high, top = *(at(line, index + i) for i in range(3)), at(found, index)
    winner = top[..., 0].argmax(1, keepdims=True)
    return at(best[..., 0], winner)[:, 0], at(top[..., 0], winner)[:, 0]


def ladder(size: Array, rungs: int) -> Array:
    """Candidates of both signs, in order. The variable may be of the order of `size`, as a level is, or of 1."""
    positive = np.geomspace(0.03 * np.minimum(size, 1), 100 * np.maximum(size, 1), rungs, axis=1)
    return np.concatenate((-positive[:, ::-1], np.zeros((len(size), 1)), positive), 1)


def maximise(objective: Objective, size: Array, search: Search) -> tuple[Array, Array]:
    """The maximiser and the maximum."""
    x = ladder(size, search.coarse)
    scores = objective(x)

    best, allowed = scores.argmax(1, keepdims=True), feasible(scores)
    first, last = allowed.argmax(1, keepdims=True), x.shape[1] - 1 - allowed[:, ::-1].argmax(1, keepdims=True)
    # Two different offsets, so that no candidate is repeated where the two ranges are the same.
    spans = [(at(x, first - 1), at(x, last + 1), 0.382), (at(x, best - 1), at(x, best + 1), 0.707)]
    more = np.hstack(
        [low + (high - low) * (np.arange(search.dense) + shift) / search.dense for low, high, shift in spans]
    )
    x, scores = np.hstack((x, more)), np.hstack((scores, objective(more)))
    order = x.argsort(1)
    x, scores = at(x, order), at(scores, order)

    padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=-np.inf)
    summits = np.where((scores > padded[:, :-2]) & (scores >= padded[:, 2:]), scores, -np.inf)
    return refine(objective, x, scores, np.argsort(-summits, 1)[:, : search.peaks], search)


def climb(objective: Objective, start: Array, unit: Array, rounds: int = THOROUGH.rounds) -> tuple[Array, Array]:
    """The local maximum that lies uphill from `start`, within one `unit`, and its score."""
    rungs = np.geomspace(1e-6, 1, 19)
    x = start[:, None] + unit[:, None] * np.concatenate((-rungs[::-1], [0], rungs))
    scores, middle = objective(x), len(rungs)
    right, left = ((np.diff(side) > 0).cumprod(1).sum(1) for side in (scores[:, middle:], scores[:, middle::-1]))
    peak = middle + np.where(scores[:, middle + 1] > scores[:, middle - 1], right, -left)
    return refine(objective, x, scores, peak[:, None], THOROUGH._replace(rounds=rounds))
