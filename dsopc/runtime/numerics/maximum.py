"""The global maxima of many functions on [0, 1], by comparing values alone: scan, and polish the highest peaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import LAST_PLACES, NEGLIGIBLE

# From some of the functions, by their indices or None for all, to their values at candidates by functions.
Scores = Callable[[Array | None], Callable[[Array], Array]]

# A peak that is narrower than the scan's step can be missed.
SCAN = np.linspace(0, 1, 49)[:, None]
POLISHED_PEAKS = 4
# A round tries these shares of the way from the best point to each side, and so shrinks its bracket fourfold.
ZOOM = np.array([0.25, 0.5, 0.75])[:, None]
# A cycle is so many rounds and a parabola. Where no parabola fits, as at a kink, all the cycles leave about 1e-9.
ZOOM_ROUNDS, MOST_CYCLES = 2, 6
# A parabola's vertex is accepted if it beats the points this far to each side, relative to the nearer end.
VERTEX_TEST = 3e-6 * np.array([0.0, -1.0, 1.0])[:, None]
# A wider test covers at most the first share of the bracket, and may fall by the second times what its parabola does.
TESTED_SHARE, KINKED_FALL = 0.02, 3.0


class Thoroughness(NamedTuple):
    scan: Array
    peaks: int
    zoom: Array
    cycles: int
    test: float  # times the usual distance at which a vertex is tested


THOROUGH = Thoroughness(SCAN, POLISHED_PEAKS, ZOOM, MOST_CYCLES, 1.0)
# Where searches are nested their costs multiply, so each is coarser. Only those at a kink take all the cycles.
NESTED = Thoroughness(np.linspace(0, 1, 11)[:, None], 2, np.array([[0.38]]), 14, 60.0)


def global_maximum(scores: Scores, count: int, how: Thoroughness = THOROUGH) -> tuple[Array, Array]:
    """The best point of each of `count` functions, and its value."""
    values = scores(None)(how.scan + np.zeros(count))
    peaks = values > -np.inf
    peaks[1:] &= values[1:] > values[:-1]
    peaks[:-1] &= values[:-1] >= values[1:]
    highest, every = values.argmax(0), np.arange(count)
    peaks[highest, every] = False
    at, which = peaks.nonzero()
    if len(at):
        order = np.lexsort((-values[at, which], which))
        order = order[np.arange(len(order)) - which[order].searchsorted(which[order]) < how.peaks - 1]
        highest, every = np.append(highest, at[order]), np.append(every, which[order])
    around = np.clip(highest + np.array([[-1], [0], [1]]), 0, len(how.scan) - 1)
    points, found = polish(scores, every if len(at) else None, how.scan[around, 0], values[around, every], how)
    if len(at):
        # The last of equals is kept, so the scan's highest peak comes last.
        order = np.lexsort((np.arange(len(every)) < count, found, every))
        best = order[np.append(every[order][1:] != every[order][:-1], True)]
        points, found = points[best], found[best]
    return points, found


def polish(
    scores: Scores, which: Array | None, bracket: Array, values: Array, how: Thoroughness
) -> tuple[Array, Array]:
    """Close in on the peak in each bracket: a left, a best and a right point, with their values."""
    points, found, active = bracket[1].copy(), values[1].copy(), np.arange(bracket.shape[1])
    for cycle in range(how.cycles):
        score = scores(which if not cycle else active if which is None else which[active])
        for _ in range(ZOOM_ROUNDS):
            bracket, values = zoom(score, bracket, values, how.zoom)
        (left, best, right), (below, above) = bracket, values[1] - values[::2]
        before, after = best - left, right - best
        shift = 0.5 * (below * after**2 - above * before**2) / (below * after + above * before)
        vertex = np.where(np.isfinite(shift), np.clip(best + shift, left, right), best)
        steps = VERTEX_TEST * (np.minimum(vertex, 1 - vertex) + NEGLIGIBLE**0.5)
        steps = steps * np.clip(TESTED_SHARE * (right - left) / steps[2], 1.0, how.test)
        tried = score(np.clip(vertex + steps, 0, 1))
        noise = 10 * LAST_PLACES * np.abs(values[1])
        done = (tried[0] >= np.maximum(tried[1:].max(0), values[1]) - noise) | (values[1] == -np.inf)
        if how.test > 1:
            # So wide a test would leave a first-order loss at a kink, where the fall is far more than the parabola's.
            fall = KINKED_FALL * (below / before + above / after) / (before + after) * steps[2] ** 2
            done &= ~(tried[0] - tried[1:].min(0) > fall + noise)
        points[active], found[active] = np.where(done, vertex, best), np.where(done, tried[0], values[1])
        if done.all():
            break
        active, bracket, values = active[~done], bracket[:, ~done], values[:, ~done]
    return points, found


def zoom(score: Callable[[Array], Array], bracket: Array, values: Array, shares: Array) -> tuple[Array, Array]:
    left, best, right = bracket
    tried = np.concatenate((best - (best - left) * shares[::-1], best + (right - best) * shares))
    found, half = score(tried), len(shares)
    line = np.concatenate((bracket[:1], tried[:half], bracket[1:2], tried[half:], bracket[2:]))
    heights = np.concatenate((values[:1], found[:half], values[1:2], found[half:], values[2:]))
    # Only a gain beyond rounding moves the best point, so that a corner stays exact.
    gains = found.max(0) > values[1] + 2 * LAST_PLACES * np.abs(np.nan_to_num(values[1], neginf=0.0))
    index = np.where(gains, heights[1:-1].argmax(0) + 1, half + 1) + np.array([[-1], [0], [1]])
    columns = np.arange(len(best))
    return line[index, columns], heights[index, columns]
