"""The limit of a recursion on a few numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere, filled, largest
from dsopc.runtime.numerics.tolerances import LAST_PLACES, NEGLIGIBLE

# A recursion that passes this is taken to run off to infinity.
RUNAWAY = 1e14
MOST_RECURSION_STEPS = 200
# The step of a difference is this share of a number's size, which counts as at least the second.
DIFFERENCE, LEAST_SIZE = 1e-5, 1e-2
# A Newton step this small leaves an error of rounding.
LANDED = 1e-8
# A linearisation is run forward only until it has grown by e to this power, at a factor of at most the second.
MOST_GROWTH, STEEPEST_FACTOR = 20, 1e6


class RecursionLimit(NamedTuple):
    value: Array
    factor: float  # by which the recursion contracts there
    settled: bool


def spectral_radius(matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return np.inf
    return float(abs(matrix[0, 0]) if len(matrix) == 1 else np.abs(np.linalg.eigvals(matrix)).max())


def recursion_limit(function: Callable[[Array], Array], start: Array, ceiling: float = RUNAWAY) -> RecursionLimit:
    """Where a recursion on a column ends up.

    Newton's method, with all the trials for the Jacobian as columns of one call. Where the recursion does not
    contract, its linearisation is run forward for twice as long each time.
    """
    x, count, factor = start, len(start), 0.0
    trials = np.zeros((count, count + 1))
    trials.flat[1 :: count + 2] = 1
    for attempt in range(MOST_RECURSION_STEPS):
        h = DIFFERENCE * (np.abs(x) + LEAST_SIZE)
        if count == 1:
            # Arithmetic on two numbers is quicker than on an array of them.
            found = np.array([function(x), function(x + h)], float).reshape(1, 2)
        else:
            found = filled(function(x + h * trials), trials.shape)
        here = found[:, :1]
        change = here - x
        if not everywhere(np.isfinite(change)):
            if np.array_equal(here, x) or attempt > count:
                return RecursionLimit(here, factor, False)
            x = here
            continue
        jacobian = (found[:, 1:] - here) / h.T
        # A row sum bounds the spectral radius, and is that radius where all rows are alike.
        sums = np.add.reduce(np.abs(jacobian), 1).tolist()
        factor = max(sums) if max(sums) - min(sums) < NEGLIGIBLE else spectral_radius(jacobian)
        if everywhere(np.abs(change) <= 10 * LAST_PLACES * np.abs(x)):
            return RecursionLimit(here, factor, True)
        if factor < 1 - NEGLIGIBLE:
            total = 1 / (1 - jacobian) if count == 1 else np.linalg.inv(trials[:, 1:] - jacobian)
            # A recursion that is affine, as most are, needs only this second step with the same Jacobian.
            landed = x + total.dot(change)
            left = total.dot(function(landed) - landed)
            if everywhere(np.abs(left) <= LANDED * np.abs(landed)) and largest(landed) <= ceiling:
                return RecursionLimit(landed + left, factor, True)
            change = landed - x
        else:
            doublings = int(np.log2(MOST_GROWTH / np.log(min(factor, STEEPEST_FACTOR) + 2 * NEGLIGIBLE)))
            for _ in range(min(attempt, doublings)):
                change, jacobian = change + jacobian @ change, jacobian @ jacobian
        if np.abs(x + change).max() > ceiling:
            return RecursionLimit(np.clip(x + change, -ceiling, ceiling), factor, False)
        x = x + change
    return RecursionLimit(x, factor, False)
