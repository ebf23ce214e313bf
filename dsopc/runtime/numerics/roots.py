"""Many equations in one unknown each, solved at once."""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.numerics.tolerances import LAST_PLACES

# A root beyond this many times the problem's scale is at infinity.
FAR = 1e30
# Newton's method stops after a relative step this small, which leaves an error of about its square.
ROOT_STEP = 1e-7
# The same, for a limit: its error becomes the distance from a pole.
LIMIT_STEP = 1e-9
# Bisection stops at this share of the scale. It is far below rounding, for a root at 0.
FINEST_BRACKET = 1e-24
# Enough to bisect from FAR down to that.
MOST_ROOT_STEPS = 300
# `first_true` shrinks an interval by e to this power, which is past the precision of a float.
SHRINKAGE = 45


def inside(low: Array, high: Array, scale: Array) -> Array:
    """A point between two ends, either of which may be infinite."""
    middle = 0.5 * (low + high)
    if np.isfinite(middle).all():
        return middle
    one_sided = np.where(low > -np.inf, low + 3 * np.abs(low) + scale, high - 3 * np.abs(high) - scale)
    return np.where(np.isfinite(middle), middle, np.where(np.isfinite(one_sided), one_sided, 0.0))


def find_root(
    function: Callable[[Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    guess: Array,
    scale: Array,
    tolerance: float = ROOT_STEP,
    resolution: float = FINEST_BRACKET,
) -> Array:
    """Where a function, given with its slope, falls through zero between `low` and `high`.

    Newton's method, with bisection whenever a step leaves the bracket or fails to shrink. It stops after a step
    below `tolerance`, and bisection stops at `resolution`. Without a root the answer is an end.
    """
    x, first, last = guess, low, high
    previous = older = np.inf
    done = np.zeros(x.shape, bool)
    for _ in range(MOST_ROOT_STEPS):
        value, slope = function(x)
        positive = value > 0
        low, high = np.where(positive, x, low), np.where(positive, high, x)
        step = value / slope
        new, step = x - step, np.abs(step)
        trusted = (new >= low) & (new <= high) & (step < 0.5 * older) & (slope > -np.inf)
        # Beside a pole every step is small, so a step counts as small only against the distance to the ends.
        size = np.abs(x) + scale
        settled = trusted & (step <= tolerance * np.minimum(np.minimum(x - first, last - x), size))
        if not everywhere(trusted):
            exact = value == 0
            new = np.where(trusted, new, np.where(exact, x, inside(low, high, scale)))
            step = np.abs(new - x)
            settled |= exact | ~(step > LAST_PLACES * np.abs(x) + resolution * scale) | (size > FAR * scale)
        x = np.where(done, x, new)
        done |= settled
        if everywhere(done):
            break
        older, previous = previous, step
    return np.where(np.abs(x) > 0.1 * FAR * scale, x * np.inf, x)


def first_true(test: Callable[[Array], Array], low: Array, high: Array, splits: int = 65) -> Array:
    """The point, in each of a column of intervals, at which a test turns true for good."""
    fractions = np.linspace(0, 1, splits)
    for _ in range(int(SHRINKAGE / np.log(splits - 1))):
        trials = low + (high - low) * fractions
        trials[:, -1:] = high
        passed = test(trials)
        passed[:, 0], passed[:, -1] = False, True
        index = splits - passed[:, ::-1].argmin(1)[:, None]
        low, high = np.take_along_axis(trials, index - 1, 1), np.take_along_axis(trials, index, 1)
    return high
