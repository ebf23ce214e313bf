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
from dsopc.runtime.methods.newton.endogenous import has_budget
from dsopc.runtime.methods.newton.sensitivity import sensitivity_of
from dsopc.runtime.methods.newton.starts import guessed_problems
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
from dsopc.runtime.methods.newton.value import Conditioned, jet_function, spans_of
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
# A table is refined at these distances from the end of life, and its grid is kept for the ages between.
AUDITED_AGES = frozenset((0, 1, 3, 8, *range(18, 10_000, 16)))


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


def with_table(value: Conditioned, ahead: Surface, guide: Conditioned | None) -> Conditioned:
    """Its first guesses will start from those of the guide, unless endogenous gridpoints give them."""
    value = changed(value, ahead=ahead)
    chained = guide is not None and guide.memory is None and not has_budget(value.task)
    return changed(value, earlier=guide.guess) if chained else value  # type: ignore[union-attr]


def solve_newton(problem: Problem) -> Conditioned:
    step, effort, guide, successor = problem.step, problem.effort, problem.guide, problem.successor
    value, exact = untabulated(problem, logs_of(successor)), jet_function(successor)
    if not (step.equations.controls or problem.frozen or value.fanout > MOST_FANOUT):
        return value
    spans, later = value.spans.outgoing, guide and guide.ahead
    similar = later is not None and same_region(guide.outlook.limits.objective.ahead, problem.objective.ahead)
    similar = similar and (
        guide.step is step or step.equations.leaving is None or same_leaving(guide.step, step, spans)
    )
    region = later.region if similar else leaving_region(step, problem.objective.ahead, spans)
    audited = effort.audit and bool(len(spans) == 1 or not similar or problem.frozen or value.depth in AUDITED_AGES)
    if problem.frozen is not None:
        grid = problem.frozen.grid
    else:
        # With one state, kinks move from age to age faster than a grid could gather them.
        kept = similar and value.depth > 1 and not (audited and len(spans) == 1)
        grid = later.grid if kept else first_surface_grid(step, exact, region, spans, effort)
    transform = later.transform if later is not None and not audited else None
    jet = sampled(step, successor, grid, grid.knots, transform)
    ahead, mended, unresolved = tabulate_jet(grid, region, jet, transform), 0.0, 0.0
    if audited:
        sensitivity, own = None, step.equations
        # One control that moves one state answers to no ratio.
        if (own.controls > 1 or len(own.moved) > 1 or (own.controls and not own.budget)) and not effort.scan:
            guide = with_table(value, ahead, guide)
            sensitivity = sensitivity_of(guide.task, *guessed_problems(step, guide.grid), guide.guess.flat)
        ahead, mended, unresolved = refined_surface(step, successor, ahead, jet, effort, sensitivity)
    return with_table(changed(value, mended=mended, unresolved=unresolved), ahead, guide)


def logs_of(value: Any) -> Array:
    if isinstance(value, Discounted):
        return value.step.factor * logs_of(value.successor)
    return value.logs if isinstance(value, Conditioned) else value.valuation.level.logs


def same_region(first: Limits, second: Limits) -> bool:
    parts = [(each.lowest, each.highest, each.edge and each.edge.values) for each in (first, second)]
    return all(map(np.array_equal, *parts))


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
