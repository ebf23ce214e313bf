"""Local cubics through the four nearest knots. They are linear in the data, and so serve any number of axes."""

from dataclasses import dataclass

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tensor import AxisPieces

# For each of four knots, the other three.
OTHER_KNOTS = np.array([[1, 0, 0, 0], [2, 2, 1, 1], [3, 3, 3, 2]])


@dataclass(frozen=True, eq=False)
class Stencils:
    """One for each segment. n knots have n + 1, and the outer two go on in straight lines."""

    knots: Array
    first: Array  # the index of the first of its four knots
    left: Array  # and of the knots at its two ends; an outer segment has the same for both
    right: Array
    basis: Array  # powers of the distance from the left knot, by the four knots, by segments

    def pieces(self) -> AxisPieces:
        operator = np.zeros((4, len(self.first), len(self.knots)))
        for place in range(4):
            operator[:, np.arange(len(self.first)), self.first + place] = self.basis[:, place]
        return AxisPieces(self.knots, self.knots[self.left], operator)

    def weights(self, t: Array) -> tuple[Array, Array]:
        """Each point's segment, and the weights of its four knots along a first axis."""
        segment = self.knots.searchsorted(t, "right")
        u, (a, b, c, d) = t - self.knots[self.left[segment]], self.basis[:, :, segment]
        return segment, a + u * (b + u * (c + u * d))


def stencils(
    knots: Array, linear: bool = False, pole: bool = False, far: tuple[bool, bool] = (False, False)
) -> Stencils:
    """An end knot may lie far from the rest, and is then in no cubic.

    A straight line joins such a `far` one to them. After a `pole`, which is a first one, the line is theirs.
    """
    count, segment, (below, above) = len(knots), np.arange(len(knots) + 1), far
    left, right = np.maximum(segment - 1, 0), np.minimum(segment, count - 1)
    first = np.clip(segment - 2, int(pole or below), count - 4 - above)
    u = knots[first + np.arange(4)[:, None]] - knots[left]
    p, q, r = u[OTHER_KNOTS]
    basis = np.array([-p * q * r, p * q + r * (p + q), -(p + q + r), np.ones(u.shape)]) / ((u - p) * (u - q) * (u - r))
    straight = segment if linear else np.array([0, int(pole or below), count - above, count])
    near = np.clip(straight - 1, int(pole), count - 2)
    first[straight] = np.minimum(near, count - 4)
    place, width = near - first[straight], knots[near + 1] - knots[near]
    rise = (knots[left[straight]] - knots[near]) / width
    basis[:, :, straight] = 0
    basis[:2, place, straight], basis[:2, place + 1, straight] = (1 - rise, -1 / width), (rise, 1 / width)
    return Stencils(knots, first, left, right, basis)
