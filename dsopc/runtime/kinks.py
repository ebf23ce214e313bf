"""Points where a value function is not smooth. A cubic cannot follow one, so each gets a knot on either side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsopc.runtime.basics import Array

# Which derivative of the value jumps.
CLIFF, JUMP, BEND = 0, 1, 2
# A relative jump in the marginal value does about this many times the harm of one in its slope.
JUMP_HARM = 30.0
# Two knots closer than this, relative to the state, are the two sides of one point.
NARROW = 2e-6


class Kinks(NamedTuple):
    """Each lies in one row, between `left` and `right`. `strength` is the relative jump in the value's curvature."""

    rows: Array
    left: Array
    right: Array
    strength: Array
    order: Array

    def take(self, index: Array) -> Kinks:
        return Kinks(*[field[index] for field in self])


def kinks_at(where: Array, left: Array, right: Array, strength: Array, order: Array) -> Kinks | None:
    """The kinks that `where` marks in arrays whose first axis is the row."""
    index = where.nonzero()
    if not len(index[0]):
        return None
    fields = np.empty((4, *where.shape))
    fields[0], fields[1], fields[2], fields[3] = left, right, strength, order
    return Kinks(index[0], *fields[:, where])


def join_kinks(*parts: Kinks | None) -> Kinks | None:
    present = [part for part in parts if part is not None and len(part.rows)]
    if len(present) < 2:
        return present[0] if present else None
    return Kinks(*[np.concatenate(fields) for fields in zip(*present, strict=True)])


def kinks_between(state: Array, level: Array, slope: Array, lowest: Array, scale: float) -> Kinks | None:
    """The kinks at the double knots of a table of the marginal value, or of a policy that determines it."""
    narrow = state[:, 1:] - state[:, :-1] < NARROW * (np.abs(state[:, 1:]) + scale)
    narrow &= state[:, 1:] > lowest + 100 * NARROW * scale
    rows, before = narrow.nonzero()
    if not len(rows):
        return None
    after = before + 1
    left, right, slopes = state[rows, before], state[rows, after], (slope[rows, before], slope[rows, after])
    steepest = np.maximum(np.abs(slopes[0]), np.abs(slopes[1]))
    bend = np.abs(slopes[1] - slopes[0]) / steepest
    ends = level[rows, before], level[rows, after]
    jump = (np.abs(ends[1] - ends[0]) - 2 * (right - left) * steepest) / np.maximum(np.abs(ends[0]), np.abs(ends[1]))
    jumps = jump > 1e-7
    strength = np.where(jumps, np.fmax(bend, JUMP_HARM * jump), bend)
    return Kinks(rows, left, right, strength, BEND - jumps).take(strength > 1e-6)
