"""Derivative-free maximisation of many one-dimensional problems at once."""

from typing import NamedTuple

import numpy as np

GOLDEN = (np.sqrt(5) - 1) / 2


class Optimum(NamedTuple):
    control: np.ndarray
    value: np.ndarray


def maximise(objective, low, high, steps=48):
    """Golden-section search of a single-peaked objective. The ends are never evaluated, so they may be poles."""
    low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = objective(left), objective(right)
    for _ in range(steps):
        rising = at_left < at_right
        low, high = np.where(rising, left, low), np.where(rising, high, right)
        new = np.where(rising, low + GOLDEN * (high - low), high - GOLDEN * (high - low))
        at_new = objective(new)
        left, right = np.where(rising, right, new), np.where(rising, new, left)
        at_left, at_right = np.where(rising, at_right, at_new), np.where(rising, at_new, at_left)
    return Optimum(np.where(at_left < at_right, right, left), np.maximum(at_left, at_right))


def maximise_globally(objective, low, high, scan, peaks=3):
    """Scan the interval, polish the highest few peaks and keep the best.

    The candidates lie along a new first axis, so the objective's states broadcast against them.
    """
    low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    step = (high - low) / scan
    trials = low + np.multiply.outer(np.arange(scan) + 0.5, step)
    values = objective(trials)
    is_peak = np.ones(values.shape, bool)
    is_peak[1:] &= values[1:] >= values[:-1]
    is_peak[:-1] &= values[:-1] >= values[1:]
    highest = np.argpartition(np.where(is_peak, -values, np.inf), peaks, axis=0)[:peaks]
    centre = np.take_along_axis(trials, highest, axis=0)
    return best_of(*maximise(objective, np.maximum(centre - step, low), np.minimum(centre + step, high), steps=38))


def maximise_pair(objective, outer_bounds, inner_bounds):
    """Maximise `objective(x, y)` over both. `inner_bounds(x)` limits y. The control returned is the pair."""

    def given(x):
        return maximise(lambda y: objective(x, y), *inner_bounds(x), steps=38)

    x, value = maximise(lambda x: given(x).value, *outer_bounds, steps=38)
    return Optimum((x, given(x).control), value)


def best_of(controls, values):
    """The best of the candidates along the first axis."""
    best = np.argmax(values, axis=0)
    return Optimum(np.choose(best, controls), np.choose(best, values))
