"""Points where a value is not smooth. A cubic cannot follow one, so each gets a knot on either side."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere

# Which derivative of the value jumps.
CLIFF, JUMP, BEND = 0, 1, 2
# A relative jump in the marginal value does about this many times the harm of one in its slope.
JUMP_HARM = 30.0
# And a jump in the value itself outranks them all.
CLIFF_HARM = 100 * JUMP_HARM
# Where the value is not concave, kinks are followed down to this share of the usual strength.
FOLDING_KINK = 0.5
# Two knots closer than this, relative to the state, are the two sides of one point.
NARROW = 2e-6
# So near the lowest state, relative to the scale, a geometric grid's own steps are that narrow.
BESIDE_LIMIT = 100 * NARROW
# Smaller relative jumps, in a level and in a slope, are the error of computing them.
LEAST_JUMP, LEAST_BEND = 1e-7, 1e-6


@dataclass(frozen=True, eq=False)
class Kinks:
    """Each lies in one row, between `left` and `right`. `strength` is the relative jump in the value's curvature.

    The fields are the lines of one array, so that selecting and joining take one operation each.
    """

    data: Array

    def __len__(self) -> int:
        return self.data.shape[1]

    @property
    def sides(self) -> Array:
        return self.data[:2]

    @property
    def left(self) -> Array:
        return self.data[0]

    @property
    def right(self) -> Array:
        return self.data[1]

    @property
    def strength(self) -> Array:
        return self.data[2]

    @property
    def order(self) -> Array:
        return self.data[3]

    @property
    def rows(self) -> Array:
        return self.data[4].astype(np.intp)

    def take(self, index: Array) -> Self:
        return type(self)(self.data.compress(index, 1) if index.dtype == bool else self.data.take(index, 1))


def kinks_at(where: Array, left: Array, right: Array, strength: Array, order: Array, rows: Array = None) -> Kinks:
    """The kinks that `where` marks in some arrays. Without `rows`, their first axis is the row."""
    data = np.empty((5, *where.shape))
    data[0], data[1], data[2], data[3] = left, right, strength, order
    data[4] = np.arange(len(where)).reshape(-1, *[1] * (where.ndim - 1)) if rows is None else rows
    return Kinks(data[:, where])


def join_kinks(*parts: Kinks | None) -> Kinks | None:
    present = [part.data for part in parts if part]
    return Kinks(np.concatenate(present, 1)) if present else None


def has_jumps(kinks: Kinks | None) -> bool:
    """Whether the marginal value, or the value itself, jumps at any of them."""
    return kinks is not None and not everywhere(kinks.order == BEND)


def kinks_between(state: Array, level: Array, slope: Array, lowest: Array, scale: float) -> Kinks | None:
    """The kinks at the double knots of a table of the marginal value, or of a policy that determines it."""
    narrow = state[:, 1:] - state[:, :-1] < NARROW * (np.abs(state[:, 1:]) + scale)
    narrow &= state[:, 1:] > lowest + BESIDE_LIMIT * scale
    rows, before = narrow.nonzero()
    if not len(rows):
        return None
    after = before + 1
    left, right, slopes = state[rows, before], state[rows, after], (slope[rows, before], slope[rows, after])
    steepest = np.maximum(np.abs(slopes[0]), np.abs(slopes[1]))
    bend = np.abs(slopes[1] - slopes[0]) / steepest
    ends = level[rows, before], level[rows, after]
    jump = (np.abs(ends[1] - ends[0]) - 2 * (right - left) * steepest) / np.maximum(np.abs(ends[0]), np.abs(ends[1]))
    jumps = jump > LEAST_JUMP
    strength = np.where(jumps, np.fmax(bend, JUMP_HARM * jump), bend)
    return kinks_at(strength > LEAST_BEND, left, right, strength, BEND - jumps, rows)
