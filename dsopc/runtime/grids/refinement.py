"""Refinement: a loop around any method, which solves exactly between the knots and adds those that were missed."""

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.knots import Knots, with_points
from dsopc.runtime.grids.placement import foreseen_points
from dsopc.runtime.grids.value_table import UNBOUNDED_REACH
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, largest, spanned
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import NARROW

# Each round can halve an interval, so these take any down to a double knot.
MOST_HALVINGS = 40
# By default an interval with a kink is cut into this many times the parts that it seems to need, but at most so many.
CUT_MARGIN, MOST_CUTS = 2.5, 24
# An end of the grid is extended by this factor, while it is within these multiples of the scale.
EXTENSION, LOWEST_EXTENDED, HIGHEST_EXTENDED = 4, 1e-7, 1e8
# Below this share of the scale, an interval's width is no longer measured against its own distance.
SMALL_DISTANCE = 0.05
# Unless the pole is at an infinite state, so that the smallest distances stand for the widest ranges of states.
SMALL_DISTANCE_TO_POLE = 1e-6
# Past so many gridpoints, a default solve stops chasing errors in intervals under this fraction of the state.
CROWDED, SLIVER = 1500, 0.003
# By default, jumps and straight lines are allowed this many times the error of kinks.
JUMP_ALLOWANCE = 4
# A default grid may miss the allowed error by these factors. An audit overstates one at a kink; refinement aims low.
ROUGH_MARGIN, SMOOTH_MARGIN = 4.5, 1.5


def midpoints(grid: Array) -> Array:
    """A point inside each interval: the geometric mean where the interval spans a large ratio."""
    left, right = grid[:-1], grid[1:]
    return np.where((left > 0) & (right > 3 * left), np.sqrt(left * right), 0.5 * (left + right))


def allowed_error(value: Decided, effort: Effort) -> float:
    if not value.concave or effort.options.linear:
        return effort.kinked_error * (1 if effort.options.accuracy else JUMP_ALLOWANCE)
    return effort.kinked_error if value.rough else effort.smooth_error


def audit(value: Decided, added: Array | None = None) -> tuple[Array, Knots, Array]:
    """Points inside the intervals, and beyond the ends, with exact solutions and the interpolant's errors there.

    Given `added` gridpoints, only the intervals beside those are tested.
    """
    grid, axis, scale = value.policy.grid, value.objective.axis, value.effort.scale
    bottom = grid[0] / EXTENSION if grid[0] > LOWEST_EXTENDED * scale else grid[0]
    open_above = axis.span is None and axis.bounded and grid[-1] < HIGHEST_EXTENDED * scale
    top = EXTENSION * grid[-1] if open_above else grid[-1]
    probes = np.concatenate((midpoints(grid), [bottom, top]))
    width = np.concatenate((grid[1:] - grid[:-1], [grid[0] - bottom, top - grid[-1]]))
    endless = value.outlook.lowest[0, 0] == -np.inf
    floor = SMALL_DISTANCE_TO_POLE * scale + largest(axis.origin) if endless else SMALL_DISTANCE * scale
    wanted = width > 0.5 * NARROW * (np.abs(probes) + floor)
    if added is not None:
        new = np.isin(grid, added)
        wanted &= np.append(new[1:] | new[:-1], new[[0, -1]])
    if not everywhere(wanted):
        wanted[width.argmax()] |= not anywhere(wanted)
        probes, width = probes[wanted], width[wanted]
    found = value.sampler.sample(value.problem(), probes)
    errors = value.sampler.misfit(value, probes, found, width)
    if endless:
        # With no lowest state, the grid runs to debts that nobody could mean.
        errors = np.where(found.state > -UNBOUNDED_REACH * scale, errors, 0.0)
    errors = np.fmax.reduce(errors, 0, initial=0.0)
    if len(grid) > CROWDED and value.effort.options.accuracy is None:
        # No grid could hold every jump, so an error counts less where it is confined to a sliver of states.
        errors *= np.minimum(1.0, width / (SLIVER * (np.abs(probes) + SMALL_DISTANCE * scale)))
    return probes, found, errors


def passes_audit(value: Decided, effort: Effort) -> bool:
    """Whether a default grid will do."""
    return largest(audit(value)[2]) <= allowed_error(value, effort) * (ROUGH_MARGIN if value.rough else SMOOTH_MARGIN)


def cuts_at_once(problem: Problem | Decided) -> bool:
    """Whether an interval with a kink may be mended without a second test. One with a jump may not."""
    return problem.concave and not problem.effort.options.accuracy


def cuts(grid: Array, probes: Array, excess: Array) -> tuple[Array, Array]:
    """Points that mend at once the intervals whose probes failed, and those of them whose intervals need another test.

    At a kink the error is in proportion to the width. `excess` is that error, over the one allowed.
    """
    # Kinks come in clusters, and two in one interval may hide each other from its probe.
    excess[1:-1] = np.maximum(excess[1:-1], np.minimum(excess[:-2], excess[2:]))
    probes, excess = probes[excess > 1], excess[excess > 1]
    right = grid.searchsorted(probes).clip(1, len(grid) - 1)
    low, high = grid[right - 1], grid[right]
    even = probes == 0.5 * (low + high)
    parts = np.where(even, np.minimum(CUT_MARGIN * excess + 1, MOST_CUTS), 2).astype(np.intp)
    which, index = spanned(np.ones_like(parts), parts)
    points = np.where(even[which], low[which] + index * ((high - low) / parts)[which], probes[which])
    return points, points[(~even | (CUT_MARGIN * excess > 2 * MOST_CUTS))[which]]


def refine(value: Decided, guide: Decided | None = None) -> Decided:
    """Cut the intervals in which the interpolant misses the exact solution, and extend the ends likewise."""
    allowed, untested, mended, unresolved = allowed_error(value, value.effort), None, 0.0, 0.0
    extra = [foreseen_points(value.problem()._replace(guide=guide))]
    for _ in range(MOST_HALVINGS):
        probes, found, errors = audit(value, untested)
        failed, policy, problem = errors > allowed, value.policy, value.problem()
        full = len(policy.grid) + np.count_nonzero(failed) > value.effort.most_points
        unresolved = max(unresolved, float(errors[full | ~failed].max(initial=0.0)))
        if full or not anywhere(failed):
            break
        if value.rough and cuts_at_once(value):
            added, untested = cuts(policy.grid, probes, errors / allowed)
            found = value.sampler.sample(problem, added)
        else:
            added, untested, found = probes[failed], probes[failed], found.take(failed)
        extra.append(added)
        policy = value.sampler.fit(problem, *with_points(policy.grid, policy.knots, added, found))
        value, mended = changed(value, policy=policy, concave=policy.concave), max(mended, errors.max())
        if not len(untested):
            break
    return changed(value, mended=mended, unresolved=unresolved, extra=np.concatenate(extra))


def refinement_is_due(problem: Problem | Decided) -> bool:
    """No default grid suits a value that is not concave, so that is refined even where no audit was asked for."""
    return problem.effort.audit or not (problem.concave or problem.effort.options.fixed or problem.frozen is not None)


def refined_if_due(value: Decided, guide: Decided | None) -> Decided:
    return refine(value, guide) if refinement_is_due(value) else value
