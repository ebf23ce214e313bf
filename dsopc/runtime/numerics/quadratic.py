"""Many small quadratic programmes at once. The last axis of every array runs over the problems."""

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY

# Keeps the system solvable where two constraints are the same.
CONSTRAINT_RIDGE = 1e-10


def eliminate(matrix: Array, rights: Array, floors: Array) -> Array:
    """Gaussian elimination, in place. A pivot is made positive and at least its floor, so the step always climbs."""
    count = len(matrix)
    for i in range(count):
        matrix[i, i] = np.maximum(np.abs(matrix[i, i]), floors[i])
        for j in range(i + 1, count):
            factor = matrix[j, i] / matrix[i, i]
            matrix[j, i + 1 :] -= factor * matrix[i, i + 1 :]
            rights[j] -= factor * rights[i]
    for i in reversed(range(count)):
        for j in range(i + 1, count):
            rights[i] -= matrix[i, j] * rights[j]
        rights[i] /= matrix[i, i]
    return rights


def multipliers(matrix: Array, slacks: Array, active: Array) -> Array:
    """The m >= 0 at which slacks + matrix m >= 0, with one of each pair 0. `active` guesses which are positive.

    This is Murty's method: solve as if the guess were right, and change it at the first place that shows it wrong.
    """
    count, found, left = len(slacks), np.zeros(slacks.shape), np.arange(slacks.shape[1])
    diagonal = np.einsum("iin->in", matrix) + TINY
    if count == 1:
        return np.maximum(-slacks / diagonal, 0.0)
    for _ in range(2**count + 1):
        system = matrix * (active[:, None] & active)
        np.einsum("iin->in", system)[:] = diagonal
        trial = eliminate(system, (-slacks * active)[:, None], CONSTRAINT_RIDGE * diagonal)[:, 0]
        found[:, left] = np.maximum(trial, 0.0)
        wrong = np.where(
            active, trial < 0, slacks + np.einsum("kjn,jn->kn", matrix, trial) < -NEGLIGIBLE * np.abs(slacks)
        )
        if not len(again := np.flatnonzero(wrong.any(0))):
            break
        active = active.take(again, 1) ^ (wrong.take(again, 1).argmax(0) == np.arange(count)[:, None])
        left, matrix, slacks, diagonal = (each.take(again, -1) for each in (left, matrix, slacks, diagonal))
    return found


def constrained_step(
    gains: Array, bends: Array, floors: Array, slacks: Array, rises: Array, active: Array
) -> tuple[Array, Array]:
    """The d that maximises gains d - d bends d / 2 where slacks + rises d >= 0, and its multipliers.

    Constraints that no problem's step would break are left out of the search.
    """
    solved = eliminate(bends, np.concatenate((gains[:, None], rises.swapaxes(0, 1)), 1), floors)
    free, pulls, found = solved[:, 0], solved[:, 1:], np.zeros(slacks.shape)
    step, after = free, slacks + np.einsum("kin,in->kn", rises, free)
    used, left = np.zeros(len(slacks), bool), after
    while (broken := (left < 0).any(1) & ~used).any():
        used |= broken
        matrix = np.einsum("kin,ijn->kjn", rises[used], own := pulls.compress(used, 1))
        found[used] = multipliers(matrix, after[used], np.where(active.any(0), active[used], after[used] < 0))
        step = free + np.einsum("ikn,kn->in", own, found[used])
        left = slacks + np.einsum("kin,in->kn", rises, step)
    return step, found
