"""Finding the segment of a piecewise function in which each point lies, for all rows at once."""

import numpy as np

from dsopc.runtime.numerics.arrays import Array, pick
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import SAME

# From this many points on, a table of 2^BUCKET_BITS buckets repays its making.
MANY_POINTS, BUCKET_BITS = 5000, 12
# So few lines are always quicker one at a time.
FEW_LINES = 8
# As `rows`, this is row 0 like any other, but it also promises that the one line of points ascends.
ASCENDING = np.zeros(1, np.intp)


def bucket_search(keys: Array, x: Array) -> Array:
    """searchsorted for many points. A float's leading bits are a cheap log, and most buckets hold no knot."""
    middle = keys[len(keys) // 2] - keys[0]
    if not SAME * (keys[-1] - keys[0]) < middle < np.inf:
        return keys.searchsorted(x, "right")
    own, buckets = ((each + (middle - keys[0])).view(np.int64) for each in (keys, x))
    dropped = max((own.item(-1) - own.item(0)).bit_length() - BUCKET_BITS, 0)
    first = (own.item(0) >> dropped) - 1
    own = (own >> dropped) - first
    edges = np.concatenate(([0], own, [own[-1] + 2]))
    table = np.arange(len(keys) + 1).repeat(edges[1:] - edges[:-1])
    table[own] = -1
    buckets >>= dropped
    buckets -= first
    found = table.take(buckets, mode="clip")
    (unsure,) = (found.ravel() < 0).nonzero()
    found.put(unsure, keys.searchsorted(x.take(unsure), "right"))
    return found


class Segments:
    """A row of n knots has n + 1 segments, the outer two unbounded. They are numbered through all the rows."""

    def __init__(self, knots: Array) -> None:
        self.knots, self.count = knots, len(knots)

    @lazy
    def keys(self) -> Array:
        return self.key(self.knots, np.arange(self.count)).ravel()

    def key(self, x: Array, rows: Array) -> Array:
        """Complex numbers sort by their real parts first, so all rows are one sorted array, with nothing rounded."""
        found = np.empty((max(len(x), len(rows)) if len(x) else 0, x.shape[1]), complex)
        found.real, found.imag = rows[:, None], x
        return found

    def __call__(self, x: Array, rows: Array | None) -> Array:
        knots = self.knots
        if self.count == 1:
            return knots[0].searchsorted(x, "right") if x.size < MANY_POINTS else bucket_search(knots[0], x)
        lines = np.arange(self.count) if rows is None else rows
        if len(x) != len(lines) or not 0 < len(x) <= max(x.shape[1] // 4, FEW_LINES):
            return self.keys.searchsorted(self.key(x, lines), "right") + lines[:, None]
        search = bucket_search if x.shape[1] >= MANY_POINTS else lambda own, line: own.searchsorted(line, "right")
        found = np.array(list(map(search, pick(knots, rows), x)))
        found += (lines * (knots.shape[1] + 1))[:, None]
        return found

    def gather(self, packed: Array, x: Array, rows: Array | None) -> Array:
        """Each point's own column of coefficients."""
        if rows is not ASCENDING:
            # This mode skips a bounds check, which takes half the time.
            return packed.take(self(x, rows), 1, mode="wrap")
        # Look for the few knots among the many points, rather than the other way round.
        ends = np.empty(packed.shape[1] + 1, np.intp)
        ends[0], ends[1:-1], ends[-1] = 0, x[0].searchsorted(self.knots[0]), x.size
        return packed.repeat(ends[1:] - ends[:-1], 1)[:, None]
