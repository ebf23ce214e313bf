"""Anderson mixing: the combination of recent iterates whose steps most nearly cancel."""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.numerics.arrays import Array, largest
from dsopc.runtime.numerics.tolerances import TINY

# Keeps the least-squares problem solvable when two steps are nearly parallel.
RIDGE = 1e-11
# A linear map has many slow directions, and each takes one remembered step.
LONG_MEMORY = 30
# The weights follow the iterate early on, and then seldom, since each change empties the memory.
EARLY_WEIGHINGS, WEIGHING_INTERVAL = (0, 3, 10), 200
# A step this many times the best so far has gone astray.
ASTRAY = 1e4


class Anderson:
    def __init__(self, memory: int, size: int) -> None:
        self.memory, self.seen = memory, 0
        self.moves, self.changes = np.empty((2, memory, size))
        self.gram = np.zeros((memory, memory))
        self.last: tuple[Array, Array] | None = None

    def restart(self) -> None:
        self.seen, self.last = 0, None

    def __call__(self, x: Array, step: Array, weighted: Array) -> Array:
        """The next iterate, given the plain `step` from `x`, and that step scaled for comparison."""
        target, last = x + step, self.last
        self.last = target, weighted
        if last is None:
            return target
        slot, self.seen = self.seen % self.memory, self.seen + 1
        count = min(self.seen, self.memory)
        changes, gram = self.changes[:count], self.gram[:count, :count]
        np.subtract(target, last[0], self.moves[slot])
        gram[slot] = gram[:, slot] = changes.dot(np.subtract(weighted, last[1], changes[slot]))
        gram[slot, slot] = gram[slot, slot] * (1 + RIDGE) + TINY
        return target - np.linalg.solve(gram, changes.dot(weighted)).dot(self.moves[:count])


def mixed_fixed_point(
    function: Callable[[Array], Array], x: Array, weights: Callable[[Array], Array], tolerance: float, most: int
) -> tuple[Array, float]:
    """The fixed point of a nearly linear map of vectors, and the largest weighted step left."""
    mixer, best = Anderson(LONG_MEMORY, len(x)), (np.inf, x)
    for iteration in range(most):
        found = function(x)
        if iteration in EARLY_WEIGHINGS or iteration % WEIGHING_INTERVAL == 0:
            scale = weights(found)
            mixer.restart()
        weighted = (found - x) * scale
        size = largest(weighted)
        if size < tolerance:
            return found, size
        if size < best[0]:
            best = size, found
        if size < ASTRAY * best[0]:
            x = mixer(x, found - x, weighted)
        else:
            x, best = best[1], (np.inf, best[1])
            mixer.restart()
    return best[1], best[0]
