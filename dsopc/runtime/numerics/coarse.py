"""A coarse subset of a grid, on which the slow errors of an iteration live, and the maps to and from it.

A function is its levels and then its slopes, at all the points or at the coarse knots.
"""

from functools import lru_cache

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere

# Points closer than this in the coordinate are the two sides of a kink, and make poor knots.
PAIRED_POINTS = 2e-3
# The wanted number of knots covers at most this range of the coordinate; a longer grid gets more.
COARSE_RANGE = 20
# In a fit, what an untrusted point counts for, and what a slope counts for beside a level.
UNTRUSTED_WEIGHT, SLOPE_WEIGHT = 1e-6, 0.01
# A longer grid's matrices are too large to keep.
LONGEST_KEPT_GRID = 1000


def hermite_basis(knots: Array, t: Array) -> tuple[Array, Array, Array]:
    """Each point's segment, its place from 0 to 1 within that, and the segment's width."""
    position = np.interp(t, knots, np.arange(float(len(knots))))
    left = np.minimum(position.astype(np.intp), len(knots) - 2)
    return left, position - left, (knots[1:] - knots[:-1]).take(left)


def level_weights(u: Array, width: Array) -> tuple[Array, ...]:
    """What a segment's left level, right level, left slope and right slope each count in the level at a place."""
    v = 1 - u
    bulge = u * v
    right = u + bulge * (u - v)
    bulge *= width
    return 1 - right, right, bulge * v, -bulge * u


def thinned(t: Array, wanted: int) -> Array:
    """Knots evenly spaced in the coordinate. Where the grid is sparse errors die slowly, so all of it stays."""
    gaps = t[1:] - t[:-1]
    apart = t[np.concatenate(([True], np.minimum(gaps[1:], gaps[:-1]) > min(PAIRED_POINTS, 1 / len(t)), [True]))]
    bins = np.minimum((apart[1:] - apart[:-1]) * (wanted / min(t[-1] - t[0], COARSE_RANGE)), 1.0).cumsum().astype(int)
    return apart[np.concatenate(([True], bins[:-1] != np.append(0, bins[:-2]), [True]))]


class CoarseGrid:
    """For points at coordinates `t`, of which those not `trusted` hardly count in a fit."""

    def __init__(self, t: Array, trusted: Array, knots: Array) -> None:
        self.knots, self.places = knots, t.searchsorted(knots)
        reach = np.concatenate((t[:1], t, t[-1:]))
        self.gaps = gaps = np.minimum(reach[2:] - reach[:-2], 2.0) / 2
        left, u, width = hermite_basis(knots, t)
        rise, count = 6 * u * (1 - u), len(knots)
        slopes = -rise / width, rise / width, 1 - u - 0.5 * rise, u - 0.5 * rise
        spread = np.zeros((2 * count, 2, len(t)))
        spread[left + np.array([[0], [1], [count], [count + 1]]), :, np.arange(len(t))] = np.array(
            [level_weights(u, width), slopes]
        ).transpose(1, 2, 0)
        self.spread, whole = spread.transpose(1, 0, 2).copy(), spread.reshape(2 * count, -1)
        # A least-squares fit, so that an error at one kink is not mistaken for a broad one.
        weights = gaps * (trusted + UNTRUSTED_WEIGHT)
        weighted = whole * np.concatenate((weights, SLOPE_WEIGHT * gaps * gaps * weights))
        self.gather = (weighted.T @ np.linalg.inv(weighted @ whole.T)).reshape(2, len(t), -1)

    def through(self, matrix: Array, function: Array) -> Array:
        """A function on the whole grid, with a matrix on the knots of all rows applied to its coarse part."""
        coarse = function[0].dot(self.gather[0]) + function[1].dot(self.gather[1])
        return function + (matrix.dot(coarse.ravel()).reshape(coarse.shape) - coarse) @ self.spread

    def fits(self, t: Array) -> bool:
        """Whether its knots serve another grid too."""
        knots = self.knots
        ends = (knots[0], knots[-1]) == (t[0], t[-1])
        return ends and everywhere(t.take(t.searchsorted(knots)) == knots)


@lru_cache(maxsize=8)
def kept_coarse_grid(points: bytes, trusted: bytes, wanted: int) -> CoarseGrid:
    """It depends on the grid alone, which a change of parameters seldom moves."""
    t = np.frombuffer(points)
    return CoarseGrid(t, np.frombuffer(trusted), thinned(t, wanted))


def coarse_grid(t: Array, trusted: Array, wanted: int) -> CoarseGrid:
    if len(t) > LONGEST_KEPT_GRID:
        return CoarseGrid(t, trusted, thinned(t, wanted))
    return kept_coarse_grid(t.tobytes(), trusted.tobytes(), wanted)
