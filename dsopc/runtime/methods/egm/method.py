"""The method of endogenous gridpoints (Carroll, 2006).

Take a grid of outgoing states a. At each, the first-order condition F(a, c) = w'(a) gives the decision, and the
inverted transition gives the state x from which it is taken. Differentiating both gives the policy's slope:

    dc/da = (w''(a) - F_a) / F_c        dc/dx = gain dc/da / (1 - tradeoff dc/da)

No equation has to be solved for x. The policy is interpolated through these knots, and below the first a limit binds.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.grids.decision import Decided, Sampler, decided, kinks_ahead
from dsopc.runtime.grids.knots import Knots, join_knots, underflows, with_points
from dsopc.runtime.grids.placement import Reach, place_grid, wide_reach
from dsopc.runtime.grids.refinement import refine, refined_if_due, refinement_is_due
from dsopc.runtime.grids.switches import with_switches
from dsopc.runtime.grids.tabulation import saved_knots
from dsopc.runtime.methods.egm.corners import corner_above, first_corner, satiation_points, spending_all, with_stretches
from dsopc.runtime.methods.egm.errors import egm_misfit, true_value_slopes
from dsopc.runtime.methods.egm.policy import CubicPolicy, cubic_policy, with_marginals
from dsopc.runtime.methods.egm.step import prepare_egm
from dsopc.runtime.numerics.arrays import ONE, Array, everywhere, filled, largest, smallest
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.numerics.tolerances import OVERFLOW, UNDERFLOW
from dsopc.runtime.steps.contract import Method, Problem
from dsopc.runtime.steps.kinks import has_jumps

# The usual number of gridpoints, before a concave value and before any other.
CONCAVE_POINTS, FOLDING_POINTS = 140, 180
# The nearest that an outgoing gridpoint comes to a pole, relative to the scale.
NEAREST_OUTGOING = 1e-10
# Endogenous states that fall back by less than this, relatively, show only the overshoot of a cubic ahead.
LEAST_FOLD = 1e-4


def endogenous_gridpoints(problem: Problem, reach: Reach, sampler: Sampler) -> Decided:
    """The method, from top to bottom. The sampler's `fit` is the interpolant to which the knots are handed."""
    step, outlook, successor, effort, concave, guide, frozen, _, _ = problem
    kinks = kinks_ahead(problem)
    problem = Problem(step, outlook, successor, effort, concave, guide, frozen, kinks, kinks)
    grid = place_grid(problem, reach)
    knots = sample_egm(problem, grid)
    grid, knots = with_switches(problem, grid, knots, sample_egm, egm_overshoot)
    if concave or not refinement_is_due(problem):
        return refined_if_due(decided(problem, sampler, sampler.fit(problem, grid, knots)), guide)
    # Each branch is audited against its own gridpoints, so the upper envelope can wait for the last of them.
    draft = refine(decided(problem, FOLDED_SAMPLER, unfiltered(problem, grid, knots), rough=True))
    value = decided(problem, sampler, sampler.fit(problem, draft.policy.grid, draft.policy.knots))
    return changed(value, mended=draft.mended, unresolved=draft.unresolved)


def sample_egm(problem: Problem, grid: Array) -> Knots:
    outgoing = problem.objective.axis.states(grid)
    return invert(problem, outgoing, *problem.successor.marginal(outgoing))


def invert(problem: Problem, outgoing: Array, marginal: Array, curvature: Array) -> Knots:
    """The knots that lead to outgoing states, given the marginal value there and its slope."""
    step, inversion = problem.step, problem.objective
    equations, shape = step.equations, (len(inversion.least), marginal.shape[1])
    marginal = filled(marginal, shape)
    control = inversion.consumed(outgoing, marginal, problem.effort.scale)
    change, corner = filled(equations.slope(outgoing, control, curvature), shape), None
    if step.clips:
        corner = (control >= step.high).astype(int) - (control <= step.low)
        change = np.where(corner, 0.0, change)
    slope = change * equations.gain / (ONE - equations.tradeoff(control) * change)
    return Knots(equations.origin(outgoing, control), control, slope, corner, marginal, filled(curvature, shape))


def egm_overshoot(problem: Problem, outgoing: Array, rows: Array, corner: Array) -> Array:
    equations = problem.step.at(rows)
    ends = [np.nan if end is None else end for end in (equations.low, equations.high)]
    cost = equations.first_order(outgoing, np.where(corner < 0, *ends))[0]
    return corner * problem.step.direction * (problem.successor.marginal(outgoing, rows=rows)[0] - cost)


def usable_knots(problem: Problem, grid: Array, knots: Knots) -> tuple[Array, Knots, Array, Array]:
    """Drop the gridpoints at which marginal utility leaves the range of floats.

    Of the rest, mark those that have a solution, and the idle ones, beyond which nothing passed on has any worth.
    """
    size, valid = np.abs(knots.marginal), np.isfinite(knots.state + knots.slope)
    if everywhere(valid) and smallest(size) > UNDERFLOW and largest(size) < OVERFLOW:
        return grid, knots, valid, ~valid
    kept = ~(underflows(size) | np.minimum.accumulate(~(size < OVERFLOW) | (~valid & (size > 0)), 1)).any(0)
    if kept.sum() < 2:
        raise problem.step.setting.error("marginal utility is not a finite number at these parameters", "utility")
    knots, valid = knots.take(kept), valid[:, kept]
    return grid[kept], knots, valid, np.minimum.accumulate((~valid & (knots.marginal <= 0))[:, ::-1], 1)[:, ::-1]


class Unfiltered(NamedTuple):
    """Gridpoints that may fold back, before their upper envelope is taken."""

    grid: Array
    knots: Knots
    concave: bool = False


def unfiltered(problem: Problem, grid: Array, knots: Knots) -> Any:
    return Unfiltered(*usable_knots(problem, grid, knots)[:2])


def fit_cubics(problem: Problem, grid: Array, knots: Knots) -> CubicPolicy:
    """Complete the knots with the corners or, if they fold back, take their upper envelope."""
    step, axis, concave = problem.step, problem.objective.axis, problem.concave
    grid, knots, valid, idle = usable_knots(problem, grid, knots)
    if concave and (idle[:, -1] & ~idle[:, 0]).any() and len(more := satiation_points(problem, grid, idle)):
        grid, knots, valid, idle = usable_knots(problem, *with_points(grid, knots, more, sample_egm(problem, more)))
    idle &= concave | idle[:, :1]
    solved = spending_all(problem, grid, knots, idle) if idle.any() else knots
    # Before a concave value, only the step's own utility can fold the grid.
    falls = np.diff(solved.state) < -LEAST_FOLD * (np.abs(solved.state[:, 1:]) + problem.effort.scale)
    concave = concave and bool((valid | idle).all()) and not (step.equations.felicity is not None and falls.any())
    if concave or idle.all():
        parts = [with_stretches(problem, grid, solved) if has_jumps(problem.followed) else solved]
        if axis.bounded:
            parts.insert(0, first_corner(problem, grid, solved))
        if axis.top is not None and not idle.all():
            parts.append(corner_above(problem, solved.state[:, -1:], axis.states(grid[-1:])))
        whole = join_knots(*[with_marginals(problem, part) if step.clips else Knots(*part[:3]) for part in parts])
    elif (envelope := step.setting.plan.nonconcave) is not None:
        whole = envelope(problem, grid, solved)
    else:
        raise step.setting.error("the first-order condition has no unique solution at these parameters", "utility")
    return cubic_policy(problem, grid, knots, whole, concave)


EGM_SAMPLER = Sampler(sample_egm, fit_cubics, egm_misfit, invert, true_value_slopes)
FOLDED_SAMPLER = Sampler(sample_egm, unfiltered, egm_misfit)


def egm_reach(problem: Problem) -> Reach:
    return wide_reach(problem, CONCAVE_POINTS if problem.concave else FOLDING_POINTS, NEAREST_OUTGOING)


def solve_egm(problem: Problem) -> Decided:
    return endogenous_gridpoints(problem, egm_reach(problem), EGM_SAMPLER)


def saved_cubics(problem: Problem, tables: Mapping[str, Array]) -> CubicPolicy:
    whole = saved_knots(tables)
    return cubic_policy(problem, tables["grid"], whole, whole, bool(tables["concave"]))


def restore_egm(problem: Problem, tables: Mapping[str, Array]) -> Decided:
    return decided(problem, EGM_SAMPLER, saved_cubics(problem, tables))


EGM = Method(prepare_egm, solve_egm, None, restore_egm)
