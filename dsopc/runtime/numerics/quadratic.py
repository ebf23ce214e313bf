"""Many small quadratic programmes at once. The last axis of every array runs over the problems."""

import numpy as np

from dsopc.runtime.numerics.arrays import Array, anywhere
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY

# Keeps the system solvable where two constraints are the same.
CONSTRAINT_RIDGE = 1e-10


def eliminate(system: Array, floors: Array) -> Array:
    """Gauss-Jordan elimination, in place, of a matrix with its right-hand sides after it. Gives the solutions.

    A pivot is made positive and at least its floor, so the step always climbs.
    """
    for i, (row, floor) in enumerate(zip(system, floors, strict=True)):
        rest = row[i + 1 :]
        rest /= np.maximum(np.abs(row[i]), floor)
        for j, other in enumerate(system):
            if j != i:
                other[i + 1 :] -= other[i] * rest
    return system[:, len(system) :]


def multipliers(matrix: Array, slacks: Array, active: Array) -> Array:
    """The m >= 0 at which slacks + matrix m >= 0, with one of each pair 0. `active` guesses which are positive.

    This is Murty's method: solve as if the guess were right, and change it at the first place that shows it wrong.
    """
    count, found, left = len(slacks), np.zeros(slacks.shape), np.arange(slacks.shape[1])
    diagonal = matrix.diagonal().T + TINY
    if count == 1:
        return np.maximum(-slacks / diagonal, 0.0)
    for _ in range(2**count + 1):
        system = np.concatenate((matrix * (active[:, None] & active), (-slacks * active)[:, None]), 1)
        system.reshape(-1, len(left))[:: count + 2] = diagonal
        trial = eliminate(system, CONSTRAINT_RIDGE * diagonal)[:, 0]
        found[:, left] = np.maximum(trial, 0.0)
        wrong = np.where(
            active, trial < 0, slacks + np.einsum("kjn,jn->kn", matrix, trial) < -NEGLIGIBLE * np.abs(slacks)
        )
        if not anywhere(wrong):
            break
        (again,) = wrong.any(0).nonzero()
        active = active.take(again, 1) ^ (wrong.take(again, 1).argmax(0) == np.arange(count)[:, None])
        left, matrix, slacks, diagonal = (each.take(again, -1) for each in (left, matrix, slacks, diagonal))
    return found


def step_within(free: Array, pulls: Array, after: Array, rises: Array, active: Array) -> tuple[Array, Array]:
    """From the `free` step, the slacks `after` it, and how each multiplier `pulls` it: the step and the multipliers.

    Constraints that no problem's step would break are left out of the search.
    """
    step, found, used, left = free, np.zeros(after.shape), np.zeros(len(after), bool), after
    while anywhere(broken := (left < 0).any(1) & ~used):
        used |= broken
        matrix = np.einsum("kin,ijn->kjn", rises[used], own := pulls.compress(used, 1))
        guess = np.where(active.any(0), active[used], after[used] < 0) if len(matrix) > 1 else None
        found[used] = prices = multipliers(matrix, after[used], guess)
        step = free + (shift := np.einsum("ikn,kn->in", own, prices))
        left = after + np.einsum("kin,in->kn", rises, shift)
    return step, found


def constrained_step(
    gains: Array, bends: Array, floors: Array, slacks: Array, rises: Array, active: Array
) -> tuple[Array, Array]:
    """The d that maximises gains d - d bends d / 2 where slacks + rises d >= 0, and its multipliers."""
    solved = eliminate(np.concatenate((bends, gains[:, None], rises.swapaxes(0, 1)), 1), floors)
    free, pulls, found = solved[:, 0], solved[:, 1:], np.zeros(slacks.shape)
    after = slacks + np.einsum("kin,in->kn", rises, free)
    if not anywhere(broken := after < 0):
        return free, found
    # The constraint that is broken most often is usually the only one that binds.
    k = np.add.reduce(broken, 1).argmax()
    found[k] = np.maximum(-after[k] / (np.einsum("in,in->n", rises[k], pulls[:, k]) + TINY), 0.0)
    step = free + pulls[:, k] * found[k]
    broken = slacks + np.einsum("kin,in->kn", rises, step) < 0
    broken[k] = False
    if anywhere(broken):
        (again,) = broken.any(0).nonzero()
        step[:, again], found[:, again] = step_within(
            *[each.take(again, -1) for each in (free, pulls, after, rises, active)]
        )
    return step, found
