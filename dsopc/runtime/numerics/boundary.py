"""Where many functions turn negative, each within a bracket, to rounding and on the side where they are not."""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import LAST_PLACES

# A round tries these shares of a bracket to each side of the secant's root. A straight function needs only one.
SECANT_RUNGS = np.array([3e-16, 3e-15, 1e-12, 1e-9, 1e-6, 1e-4, 3e-3, 0.05])
SECANT_LADDER = np.concatenate(([-1.0], -SECANT_RUNGS[::-1], [0.0], SECANT_RUNGS, [1.0]))[:, None]
# After a secant that missed by more than the last rung, as at a jump, one round tries even shares.
EVEN_LADDER = np.linspace(0, 1, len(SECANT_LADDER))[:, None]
# So many rounds leave only rounding of a very wide bracket, even if every secant misses.
BOUNDARY_ROUNDS = 40


def last_inside(margins: Callable[[Array, Array], Array], good: Array, bad: Array, size: Array) -> Array:
    """`margins` takes some of the functions, by their indices, and candidates by those.

    `size` is that of the terms in a margin, whose rounding limits how well a boundary near 0 can be placed.
    """
    found, active = good.copy(), np.arange(len(good))
    least = np.minimum(np.abs(bad - good), size)
    (above, below), trusted = margins(active, np.array([good, bad])), np.ones(len(good), bool)
    for _ in range(BOUNDARY_ROUNDS):
        trusted &= np.isfinite(above - below) & (above > below)
        shares = np.where(trusted, np.clip(above / (above - below) + SECANT_LADDER, 0, 1), EVEN_LADDER)
        tried = np.where(shares < 1, good + (bad - good) * shares, bad)
        values = np.concatenate(([above], margins(active, tried[1:-1]), [below]))
        fails = values < 0
        fails[0], fails[-1] = False, True
        pair = fails.argmax(0) - np.array([[1], [0]]), np.arange(len(active))
        (good, bad), (above, below) = tried[pair], values[pair]
        found[active], left = good, np.abs(bad - good) > LAST_PLACES * np.maximum(np.abs(good), least[active])
        if not left.any():
            break
        trusted = ~trusted | (np.diff(shares[pair], axis=0)[0] <= SECANT_RUNGS[-1])
        active, good, bad, above, below, trusted = (each[left] for each in (active, good, bad, above, below, trusted))
    return found
