"""Root-finding: at each incoming state, test the corners and then solve the first-order condition between them.

All gridpoints and rows are solved at once, by Newton steps from the policy of a period later. Before a value that is
not concave the condition has several roots, and `search` takes the place of that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided, Sampler, decided
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.placement import Reach, base_grid, place_grid, wide_reach
from dsopc.runtime.grids.refinement import refined_if_due
from dsopc.runtime.grids.switches import with_switches
from dsopc.runtime.grids.tabulation import NEAREST_INCOMING, incoming_states, saved_knots
from dsopc.runtime.methods.checkpoint import Checkpoint, solve_checkpoint
from dsopc.runtime.methods.rootfind.derivatives import Maximum, differentiate
from dsopc.runtime.methods.rootfind.feasibility import just_inside
from dsopc.runtime.methods.rootfind.inherited import inherited_kinks, with_inherited_kinks
from dsopc.runtime.methods.rootfind.policy import fit_roots, root_misfit
from dsopc.runtime.methods.rootfind.step import prepare_roots
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.numerics.roots import find_root, inside
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.contract import Method, Problem
from dsopc.runtime.steps.kinks import join_kinks
from dsopc.runtime.steps.solved import StandIn

ROOT_POINTS = 200
# The Newton step at which a control is found: its square is far below any grid's error.
CONTROL_STEP = 1e-6
# A marginal value jumps where it falls by more than this many times what its slopes account for.
SMOOTH_FALL = 2.0


def find_roots(problem: Problem, reach: Reach, sampler: Sampler) -> Decided:
    """The method, from top to bottom. The problem has its `inherited` kinks."""
    successor, followed = problem.successor, problem.outlook.limits.kinks
    if not problem.concave:
        followed = join_kinks(followed, global_search(problem).entries(base_grid(problem, reach)))
        if problem.step.nodes > 1 and problem.effort.options.accuracy is None:
            # A scan asks for the marginal value ahead at a great many states, so that is tabulated once.
            problem = problem._replace(successor=tabulated_successor(problem))
    problem = problem._replace(followed=followed)
    grid = place_grid(problem, reach)
    knots = sampler.sample(problem, grid)
    if problem.concave:
        grid, knots = with_switches(problem, grid, knots, sample_roots, root_overshoot)
    grid, knots = with_inherited_kinks(problem, sampler, grid, knots)
    value = decided(problem, sampler, fit_roots(problem, grid, knots))
    if value.concave == problem.concave:
        value = refined_if_due(value, problem.guide)
    if value.concave != problem.concave:
        # The peaks found so far may be only local ones.
        return find_roots(problem._replace(concave=False), reach, sampler)
    return value if value.successor is successor else changed(value, successor=successor)


def sample_roots(problem: Problem, grid: Array) -> Knots:
    x = incoming_states(problem, grid)[:, None, :]
    low, high = problem.objective.whole.controls.bounds(x)
    high = np.maximum(low, high)
    maximum = local_maximum(problem, x, low, high) if problem.concave else global_search(problem).maximum(x, low, high)
    return differentiate(problem, x, maximum)


def local_maximum(problem: Problem, x: Array, low: Array, high: Array) -> Maximum:
    objective, successor, scale, points = problem.objective.whole, problem.successor, problem.effort.scale, x.shape[2]
    inner, guess = just_inside(low, high, scale + np.abs(x)), inside(low, high, scale)
    if problem.guide is not None:
        followed = problem.guide.policy.interpolated(x[:, 0])[0][:, None]
        guess = np.where((followed > inner[0]) & (followed < inner[1]), followed, guess)
    ends = np.concatenate([np.where(np.isfinite(end), end, guess) for end in inner], 2)
    arguments = objective.arguments(np.concatenate((x, x), 2), ends, successor)[0]
    gain = filled(objective.equations.condition(*arguments)[0], ends.shape)
    # With no premium the gain at a share of 0 is rounding error.
    noise = ROUNDING * np.abs(arguments[3][:, :1, :points]) if objective.equations.divided else 0.0
    at_low = (gain[:, :, :points] <= noise) & (low > -np.inf)
    at_high = (gain[:, :, points:] >= 0) & (high < np.inf) & ~at_low
    cornered, fixed = at_low | at_high | (inner[0] >= inner[1]), np.where(at_low, inner[0], inner[1])
    first, last, near = (np.where(cornered, fixed, free) for free in (low, high, guess))
    if not cornered.all():
        near = find_root(lambda c: objective.condition(x, c, successor), first, last, near, scale, CONTROL_STEP)
    control, corner = np.where(cornered, np.where(at_low, low, high), near), np.where(at_low, -1, cornered)
    return Maximum(control, near, corner, lambda x: np.where(at_low, *objective.controls.bounds(x)))


def root_overshoot(problem: Problem, x: Array, rows: Array, corner: Array) -> Array:
    objective, x = problem.objective.at(rows), x[:, None, :]
    low, high = objective.controls.bounds(x)
    ends = just_inside(low, high, problem.effort.scale + np.abs(x))
    return corner * objective.condition(x, np.where(corner[:, :, None] < 0, *ends), problem.successor)[0][:, 0]


def global_search(problem: Problem) -> Any:
    setting = problem.step.setting
    if setting.plan.nonconcave is None:
        raise setting.error("the value is not concave at these parameters")
    return setting.plan.nonconcave(problem)


@dataclass(frozen=True, eq=False)
class Tabulated(StandIn):
    """A successor whose marginal value is read off a table."""

    uneven: Array = None  # by row, the states between which that rises anywhere, or jumps


def tabulated_successor(problem: Problem) -> Tabulated:
    successor, step = problem.successor, Checkpoint(problem.step.setting)
    outlook = successor.outlook._replace(limits=step.limits(successor.outlook.limits))
    table = solve_checkpoint(Problem(step, outlook, successor, problem.effort, successor.concave)).policy
    x, (*_, marginal, curvature) = table.knots.state, table.knots
    falls, width = marginal[:, :-1] - marginal[:, 1:], x[:, 1:] - x[:, :-1]
    steepest = np.minimum(curvature[:, :-1], curvature[:, 1:])
    even = (
        (np.maximum(curvature[:, :-1], curvature[:, 1:]) < 0) & (falls > 0) & (falls < -SMOOTH_FALL * width * steepest)
    )
    uneven = np.where(even, np.inf, x[:, :-1]).min(1), np.where(even, -np.inf, x[:, 1:]).max(1)
    known = successor.outlook, table.marginal, lambda: successor.valuation, successor.concave, successor.rough
    return Tabulated(*known, uneven=np.array(uneven))


ROOT_SAMPLER = Sampler(sample_roots, fit_roots, root_misfit)


def root_reach(problem: Problem) -> Reach:
    return wide_reach(problem, ROOT_POINTS, NEAREST_INCOMING)


def solve_roots(problem: Problem) -> Decided:
    return find_roots(problem._replace(inherited=inherited_kinks(problem)), root_reach(problem), ROOT_SAMPLER)


def restore_roots(problem: Problem, tables: Mapping[str, Array]) -> Decided:
    problem = problem._replace(concave=bool(tables["concave"]))
    return decided(problem, ROOT_SAMPLER, fit_roots(problem, tables["grid"], saved_knots(tables)))


ROOT_FINDING = Method(prepare_roots, solve_roots, None, restore_roots)
