"""The states at which a bound on the control starts to bind. The policy has a kink there, and needs a double knot."""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.grids.knots import Knots, with_points
from dsopc.runtime.numerics.arrays import Array, everywhere, pick
from dsopc.runtime.numerics.roots import find_root
from dsopc.runtime.numerics.tolerances import SAME
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import NARROW

# A first guess stays within these shares of the way from the free knot to the bound one.
NEAREST_GUESS, FARTHEST_GUESS = 0.01, 0.95
# The step of a difference, as a share of the interval, and also the Newton step at which to stop.
SWITCH_STEP = 1e-6
# The two knots lie this far to each side, relatively: beyond the root's error, and well within a double knot.
SWITCH_MARGIN = 0.002 * NARROW


def corner_changes(knots: Knots) -> bool:
    return knots.corner is not None and not everywhere(knots.corner == knots.corner[:, :1])


def with_switches(
    problem: Problem,
    grid: Array,
    knots: Knots,
    sample: Callable[[Problem, Array], Knots],
    overshoot: Callable[[Problem, Array, Array, Array], Array],
) -> tuple[Array, Knots]:
    """`overshoot` is the gain from moving the control past a bound, given states, their rows and their corners."""
    if knots.corner is None:
        return grid, knots
    rows, left = (knots.corner[:, :-1] != knots.corner[:, 1:]).nonzero()
    # Either end of an interval may be at a bound, or each at a different one.
    ends = np.array([left, left + 1])
    held = (knots.corner[rows, ends] != 0) & (grid[left + 1] - grid[left] > NARROW * np.abs(grid[left]))
    side, which = held.nonzero()
    if not len(side):
        return grid, knots
    rows, bound, free = rows[which], ends[side, which], ends[1 - side, which]
    # The free knot's tangent says roughly where it meets the bound.
    pair = np.array([bound, free])
    control, state, distance = knots.control[rows, pair], knots.state[rows, pair], grid[pair]
    part = np.abs((control[0] - control[1]) / (knots.slope[rows, free] * (state[0] - state[1])))
    guess = distance[1] + np.fmax(np.fmin(part, FARTHEST_GUESS), NEAREST_GUESS) * (distance[0] - distance[1])
    low, high = np.minimum(*distance)[:, None], np.maximum(*distance)[:, None]
    corner, sign, origin = knots.corner[rows, bound][:, None], 1.0 - 2 * side[:, None], problem.objective.axis.origin
    nudge, scale = SWITCH_STEP * (high - low) * np.array([0.0, 1.0]), problem.effort.scale

    def gain(distance: Array) -> tuple[Array, Array]:
        found = sign * overshoot(problem, pick(origin, rows) + (distance + nudge), rows, corner)
        return found[:, :1], (found[:, 1:] - found[:, :1]) / nudge[:, 1:]

    root = find_root(gain, low, high, guess[:, None], scale, SWITCH_STEP, SAME)
    margin = SWITCH_MARGIN * np.minimum(np.abs(root), np.abs(pick(origin, rows) + root) + 0.5 * scale)
    pairs = np.concatenate((root - margin, root + margin), None)
    return with_points(grid, knots, pairs, sample(problem, pairs))
