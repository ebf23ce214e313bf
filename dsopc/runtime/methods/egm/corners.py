"""The stretches of a policy that no gridpoint gives, since along each the outgoing state stays where it is."""

from typing import Any

import numpy as np

from dsopc.runtime.grids.knots import Knots, join_knots
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, pick
from dsopc.runtime.numerics.roots import first_true
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import BESIDE_LIMIT, NARROW

# Where a corner is not a straight line, it is sampled at these fractions of its length.
CORNER_FRACTIONS = np.concatenate((np.geomspace(1e-8, 0.1, 60), np.linspace(0.115, 1, 60)))
# A stretch between two gridpoints is short, and needs fewer. A straight one needs only its ends.
STRETCH_FRACTIONS, TWO_ENDS = np.linspace(0, 1, 12), np.array([0.0, 1.0])
# Where it has no end, at these distances.
CORNER_REACH = np.append(0.0, np.geomspace(1e-2, 1e8, 200))
# Distances at which gridpoints close in on an outgoing state beyond which nothing has worth.
SATIATION_DISTANCES = np.geomspace(1e-9, 1, 80)
# The first and the last distance at which the spending of all further resources gets knots.
FIRST_IDLE, LAST_IDLE = 1e-6, 1e8
# A marginal value that falls by this share between the limit and the first gridpoint has a pole at the limit.
POLE_FALL = 1e-3


def straight_corners(problem: Problem) -> bool:
    return problem.step.equations.straight and not problem.step.clips


def corner_below(problem: Problem, end: Array, outgoing: Array, rows: Array | None = None, ends: bool = False) -> Knots:
    """The knots, or just their `ends`, up to the state at which a lower limit on the outgoing state stops binding."""
    step, inversion, scale = problem.step, problem.objective, problem.effort.scale
    start = step.at(rows).origin(outgoing, pick(filled(step.thrifty, inversion.least.shape), rows))
    if not straight_corners(problem) and not np.isfinite(start).any():
        return inversion.pinned(end - scale * CORNER_REACH[::-1], outgoing, rows)
    start = np.minimum(np.where(np.isfinite(start), start, end - 100 * (scale + np.abs(end))), end)
    fractions = TWO_ENDS if ends or straight_corners(problem) else CORNER_FRACTIONS
    state = np.minimum(start + (end - start) * fractions, end)
    state[:, -1:] = end
    return inversion.pinned(state, outgoing, rows)


def corner_above(problem: Problem, start: Array, outgoing: Array, rows: Array | None = None) -> Knots:
    """The knots from the state `start` at which an upper limit on the outgoing state starts to bind."""
    step, inversion = problem.step, problem.objective
    end = step.at(rows).origin(outgoing, pick(filled(step.lavish, inversion.least.shape), rows))
    return inversion.pinned(np.fmin(start + problem.effort.scale * CORNER_REACH, np.fmax(end, start)), outgoing, rows)


def first_corner(problem: Problem, grid: Array, knots: Knots) -> Knots:
    """The policy below the first knot."""
    inversion, tail = problem.objective, problem.outlook.tail
    first = knots.take(slice(1))
    steep = np.False_ if first.marginal is None else -grid[0] * first.curvature > POLE_FALL * first.marginal
    corner = corner_below(problem, first.state, inversion.axis.origin, None, everywhere(steep))
    if anywhere(steep):
        # At a pole ahead the limit never binds: something is always kept back.
        secant = (first.control - corner.control[:, :1]) / (first.state - corner.state[:, :1])
        line = Knots(corner.state, corner.control[:, :1] + secant * (corner.state - corner.state[:, :1]), secant)
        corner = line.where(steep & np.isfinite(secant + inversion.base), corner)
    if first.corner is not None:
        corner = first.where(first.corner == problem.step.direction, corner)
    if tail is None:
        return corner
    # Bounds give the slope at a natural limit itself.
    limit = Knots(*[filled(each, first.state.shape) for each in (inversion.base, corner.control[:, :1], tail.mpc_max)])
    budget: Any = problem.outlook.foresight
    return join_knots(limit, first).where(tail.mpc_max < budget.most, corner)


def with_stretches(problem: Problem, grid: Array, knots: Knots) -> Knots:
    """Where the next marginal value jumps down, a range of states all choose the same outgoing one."""
    inversion, scale = problem.objective, problem.effort.scale
    gaps = np.diff(knots.state) > 10 * NARROW * (np.abs(knots.state[:, 1:]) + scale)
    pairs = np.diff(grid) < NARROW * (np.abs(grid[1:]) + scale)
    (left,) = (pairs & (np.abs(grid[1:]) > BESIDE_LIMIT * scale) & gaps.any(0)).nonzero()
    fractions = TWO_ENDS if straight_corners(problem) else STRETCH_FRACTIONS
    start, end = knots.state[:, left, None], knots.state[:, left + 1, None]
    state = (start * (1 - fractions) + end * fractions).reshape(len(start), -1)
    outgoing = np.repeat(inversion.axis.states(0.5 * (grid[left] + grid[left + 1])), len(fractions), 1)
    # Rows with no jump here keep their own knot.
    each = np.repeat(left, len(fractions))
    stretch = inversion.pinned(state, outgoing).where(gaps[:, each], knots.take(each))
    return join_knots(knots, stretch).take(np.concatenate((np.arange(len(grid)), each + 0.5)).argsort(kind="stable"))


def satiation_points(problem: Problem, grid: Array, idle: Array) -> Array:
    """Gridpoints that close in on the outgoing state beyond which the marginal value is 0, unless some already do."""
    (rows,), scale = (idle[:, -1] & ~idle[:, 0]).nonzero(), problem.effort.scale
    first, origin = idle[rows].argmax(1)[:, None], pick(problem.objective.axis.origin, rows)
    if (np.abs(grid[first - 1] - grid[first - 2]) < NARROW * scale).all():
        return grid[:0]

    def worthless(at: Array) -> Array:
        return problem.successor.marginal(origin + at, rows=rows)[0] <= 0

    more = np.unique(first_true(worthless, grid[first - 1], grid[first]) - scale * SATIATION_DISTANCES)
    return more[more > grid[0]]


def spending_all(problem: Problem, grid: Array, knots: Knots, idle: Array) -> Knots:
    """With the idle knots moved to the corner at the last outgoing state that is worth reaching."""
    inversion, origin = problem.objective, problem.objective.axis.origin
    if idle[:, 0].any() and not inversion.axis.bounded:
        raise problem.step.setting.error("nothing limits the control, so the objective has no maximum", "constraints")
    count = (~idle).sum(1, keepdims=True)
    last, place = np.maximum(count - 1, 0), (np.arange(len(grid)) - count) / np.maximum(len(grid) - count - 1, 1)
    start = np.where(count, np.take_along_axis(knots.state, last, 1), np.maximum(inversion.base, origin))
    state = start + FIRST_IDLE * problem.effort.scale * ((LAST_IDLE / FIRST_IDLE) ** place - (count > 0))
    return inversion.pinned(state, origin + np.where(count, grid[last], 0.0)).where(idle, knots)
