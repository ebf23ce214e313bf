"""Any number of states and controls, by their first-order conditions.

A whole stage is one step. A decision tabulates the value that follows it, with its gradient, over its outgoing states
(`tables`, `surface`). Its own value is never tabulated: wherever that is wanted, the conditions are solved against the
table (`maximise`), so that its own kinks are exact. A stage with no control is an expectation (`moves`).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.newton.audit import refined_surface
from dsopc.runtime.methods.newton.budget.points import has_budget
from dsopc.runtime.methods.newton.sensitivity import sensitivity_of
from dsopc.runtime.methods.newton.step import SmoothStep, prepare_newton
from dsopc.runtime.methods.newton.surface import Surface, Transform
from dsopc.runtime.methods.newton.tables import (
    first_surface_grid,
    grid_over,
    leaving_region,
    sampled,
    tabulate_jet,
    with_knots,
)
from dsopc.runtime.methods.newton.value import Conditioned, is_worthless, spans_of
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.model.options import Options
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Limits, Method, Problem
from dsopc.runtime.steps.effort import Effort, Span

# A stage with no control gets a table ahead too, where it would otherwise call on more outcomes than this.
MOST_FANOUT = 500
# The step, in logs, of the grid of first guesses.
GUESS_STEP = 0.6
# A grid is kept until the next audit, for some multiple of the ages solved so far. That is the first number over the
# error that the last audit found, as a share of what is allowed; but within the next two, and for at most so many ages.
USUAL_WAIT, SHORT_WAIT, LONG_WAIT, LONGEST_WAIT = 1.2, 0.4, 5.0, 16
# An axis whose wait has run this far joins another's audit, since they share much of the work.
NEARLY_DUE = 0.75
# An audit comes at once if a table changes by so many times its last change, plus a little, as at retirement.
ABRUPT_DRIFT, LEAST_DRIFT = 3.0, 0.003


def untabulated(problem: Problem, logs: Array) -> Conditioned:
    step, outlook, guide = problem.step, problem.outlook, problem.guide
    if guide is not None and guide.outlook.limits is outlook.limits:
        grid = guide.grid
    else:
        spans, region = spans_of(step, problem.effort).states, outlook.limits
        # Where no limit is known, guesses are still needed only where agents are.
        signed = np.array([each.sign for each in spans] or [0])
        lowest = np.where((region.lowest == -np.inf) & (signed > 0) & (region.edge is None), 0.0, region.lowest)
        grid = (
            grid_over(region._replace(lowest=lowest), spans, [True] * len(spans))
            if spans
            else Grid(len(lowest), (), ())
        )
        grid = with_knots(grid, GUESS_STEP, Effort(Options(), 1.0))
    return Conditioned(
        step, outlook, problem.successor, False, True, problem.effort, logs, grid, depth=guide.depth + 1 if guide else 0
    )


def with_table(value: Conditioned, ahead: Surface, guide: Conditioned | None, **more: Any) -> Conditioned:
    """Its first guesses will start from those of the guide, unless endogenous gridpoints give them."""
    earlier = guide.guess if guide and guide.memory is None and not has_budget(value.step, ahead.grid) else None
    return changed(value, ahead=ahead, earlier=earlier, **more)


def is_similar(problem: Problem, spans: Sequence[Span]) -> bool:
    """Whether the guide has a table over the same outgoing states."""
    guide, step = problem.guide, problem.step
    if guide is None or guide.ahead is None:
        return False
    same_constraints = guide.step is step or step.equations.leaving is None or same_leaving(guide.step, step, spans)
    return same_constraints and same_region(guide.outlook.limits.objective.ahead, problem.objective.ahead)


def next_audit(depth: int, mended: float) -> int:
    """The more there was to mend, the sooner it comes. The first table may precede no kink, and so earns no wait."""
    wait = max(USUAL_WAIT / max(mended, USUAL_WAIT / LONG_WAIT), SHORT_WAIT)
    return depth + int(min((depth - 1) * wait, LONGEST_WAIT))


def audited(value: Conditioned, table: Surface, jet: Array, axes: Sequence[int]) -> Conditioned:
    """With its table refined along some axes."""
    own, sensitivity = value.step.equations, value.sensitivity
    # One control that moves one state answers to no ratio.
    if own.controls and not (sensitivity or value.effort.scan or (own.budget and len(own.moved) == 1)):
        sensitivity = sensitivity_of(value.task, *value.examples())
    surface, mended, unresolved = refined_surface(
        value.step, value.successor, table, jet, value.effort, sensitivity, axes
    )
    due = [next_audit(value.depth, mended[axis]) if axis in axes else each for axis, each in enumerate(value.due)]
    return changed(value, ahead=surface, sensitivity=sensitivity, mended=max(mended), unresolved=unresolved, due=due)


def solve_newton(problem: Problem) -> Conditioned:
    """Tabulate the successor on the guide's grid, or on a new one; and refine that table if an audit is due."""
    step, effort, guide, successor = problem.step, problem.effort, problem.guide, problem.successor
    value = untabulated(problem, logs_of(successor))
    if not (step.equations.controls or problem.frozen or value.fanout > MOST_FANOUT):
        return value
    spans = value.spans.outgoing
    later = guide.ahead if is_similar(problem, spans) else None
    region = later.region if later else leaving_region(step, problem.objective.ahead, spans)
    # With one state, kinks move from age to age faster than a grid could gather them.
    kept = later is not None and value.depth > 1 and not (effort.audit and len(spans) == 1)
    usual = problem.frozen or (later if kept else None)
    due = guide.due if kept and guide.due and not problem.frozen else [0] * len(spans)
    grid = usual.grid if usual else first_surface_grid(step, successor, region, spans, effort, guide and guide.ahead)
    transform = usual and usual.transform
    jet = sampled(step, successor, grid, transform)
    table = tabulate_jet(grid, region, jet, None if effort.audit and value.depth >= min(due) else transform)
    drift = float(np.abs(moved := table.data[1:] - usual.data[1:]).sum() / moved.size) if usual else np.inf
    # On an infinite horizon the decision hardly changes between audits.
    sensitivity = guide.sensitivity if problem.frozen else None
    value = with_table(value, table, guide, drift=drift, due=due, sensitivity=sensitivity)
    abrupt = usual is not None and drift > ABRUPT_DRIFT * guide.drift + LEAST_DRIFT
    if not (effort.audit and (abrupt or value.depth >= min(due))) or is_worthless(successor):
        return value
    return audited(
        value, table, jet, [axis for axis, depth in enumerate(due) if abrupt or value.depth >= NEARLY_DUE * depth]
    )


def logs_of(value: Any) -> Array:
    if isinstance(value, Discounted):
        return value.step.factor * logs_of(value.successor)
    return value.logs if isinstance(value, Conditioned) else value.valuation.level.logs


def same_region(first: Limits, second: Limits) -> bool:
    parts = [(each.lowest, each.highest, each.edge and each.edge.values) for each in (first, second)]
    return all(mine is theirs or np.array_equal(mine, theirs) for mine, theirs in zip(*parts, strict=True))


def same_leaving(first: SmoothStep, second: SmoothStep, spans: Sequence[Span]) -> bool:
    states = [each.scale * np.array([0.3, 7.0]) ** (axis + 1) for axis, each in enumerate(spans)]
    return all(map(np.array_equal, first.equations.leaving(*states), second.equations.leaving(*states)))


def restore_newton(problem: Problem, tables: Mapping[str, Array]) -> Conditioned:
    effort = problem.effort._replace(scan=bool(tables["scan"]))
    value = untabulated(problem._replace(effort=effort), tables["logs"])
    if "values" not in tables:
        return value
    spans = value.spans.outgoing
    region, knots = (
        leaving_region(problem.step, problem.objective.ahead, spans),
        [tables[f"knots{axis}"] for axis in range(len(spans))],
    )
    grid = grid_over(region, spans, list(tables["singular"]), knots, effort.options.linear)
    data = tables["values"].reshape(grid.count, -1, *map(len, knots)).swapaxes(0, 1)
    return with_table(
        value, Surface(grid, region, Transform(int(tables["lead"]), tables["units"]), data), problem.guide
    )


NEWTON = Method(prepare_newton, solve_newton, None, restore_newton)
# The terminal value, which keeps no table.
NEWTON_BEQUEST = Method(prepare_newton, lambda problem: untabulated(problem, logs_of(problem.successor)))
