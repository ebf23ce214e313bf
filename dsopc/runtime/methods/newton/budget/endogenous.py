"""A fast path: a decision's jet, or its control, interpolated between the endogenous gridpoints of `points`.

Below the first of them the limit on saving binds, so the control is known and the jet is exact. Where this gives NaN,
Newton steps take over.
"""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.methods.newton.budget.points import BudgetLines, EndogenousPoints, budget_on, endogenous_points
from dsopc.runtime.methods.newton.conditions import Jets, dot, next_states, objective_terms, unmet
from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import BELOW_SMALLEST, STRAIGHT_SHARE, Transform
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled
from dsopc.runtime.numerics.lazy import kept
from dsopc.runtime.numerics.lines import LineSplines, line_splines, one_on_each_line
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.steps.contract import Limits

# A multiplier may be this far below 0, relative to marginal utility.
NEGATIVE_PRICE = 1e-3
# A value that keeps its sign is a log: all the way if it is no steeper than this power, and else down to this share of
# its usual size.
STEEPEST_VALUE, SIGNED_SHARE = 30.0, 1e-4
# One that has crossed 0, or would have within this distance in the log of cash, is kept straight for the second.
NEAR_ZERO, STRAIGHT_LOGS = 0.7, 3.0
# Endogenous gridpoints that are found together. More would not stay in the processor's cache.
CACHED_KNOTS = 8000


def budget_jet(batch: Batch, jets: Jets, value: Array, first: Sequence[Array], x: Array) -> Array:
    """By the envelope theorem, with the multiplier on saving. It is NaN unless all the other conditions hold."""
    place, saving = len(batch.states), batch.equations.budget[1]
    price, found = first[place] / -jets[f"next{saving}_{place}"], np.empty((1 + place, *x.shape))
    wrong = first[place] < -NEGATIVE_PRICE * jets[f"utility_{place}"]
    if not all(
        everywhere(np.greater_equal(jets.get(f"slack{k}", 0.0), 0.0)) for k in range(batch.equations.inequalities)
    ):
        wrong = wrong | unmet(jets, batch.equations.inequalities, np.abs(x) + batch.size)
    for axis, side, end in batch.ends(batch.next_row):
        if axis != saving:
            wrong = wrong | (np.less if side > 0 else np.greater)(jets.get(f"next{axis}", 0.0), end)
    found[0] = value
    for axis in range(place):
        slope = dot([(1, first[axis]), (jets.get(f"next{saving}_{axis}"), price)])
        found[1 + axis] = 0.0 if slope is None else slope
    return np.where(wrong, np.nan, found) if anywhere(wrong) else found


def unit_along_lines(values: Array, rises: Array, usual: float) -> float:
    """Above which a value is a log. `rises` are its slopes in the log of cash, and both are knots by lines."""
    if anywhere(positive := values > 0):
        near = positive & (values < NEAR_ZERO * rises)
        near[1:] |= positive[1:] & (values[:-1] < 0)
        if anywhere(near):
            return STRAIGHT_LOGS * float(rises[near].max())
    sizes = np.abs(values)
    if anywhere(rises >= STEEPEST_VALUE * sizes):
        return SIGNED_SHARE * usual
    return BELOW_SMALLEST * np.fmin.reduce(sizes, None, initial=usual)


def jet_splines(
    task: Task, budget: BudgetLines, points: EndogenousPoints, folds: bool
) -> tuple[LineSplines, Transform]:
    """Against the log of cash."""
    cash, saving = task.step.equations.budget
    jet = budget_jet(budget.batch, points.jets, *points.objective, budget.poorest + points.cash)
    ratios, axis = np.abs(jet[:, len(points.cash) // 2]), task.ahead.grid.stencils[saving]
    ratios[1:] /= ratios[1 + cash]
    units = STRAIGHT_SHARE * np.sort(np.fmax(ratios, 0.0))[:, ratios.shape[1] // 2] + TINY
    rises = jet[1 + cash] * points.cash
    units[0], units[1 + cash] = unit_along_lines(jet[0], rises, units[0]), 1.0
    transform, logs = Transform(1 + cash, units), np.log(points.cash)
    data = transform.encode(jet)
    slopes = axis.operator[1::2] @ data / (axis.operator[1::2] @ logs)
    slopes[0] = rises / (units[0] * np.cosh(data[0]))
    # A value that is too near 0 at the top would be steeper there, and so nearer still beyond it, age after age.
    np.minimum(slopes[0, -1], 1 + np.abs(slopes[1 + cash, -1]), out=slopes[0, -1])
    return line_splines(logs, data, slopes, folds, axis.linear), transform


def limited_jet(task: Task, budget: BudgetLines, across: Array, lines: Array, x: Array) -> Array:
    """Where the limit on saving binds, at cash that is so far above the poorest. `across` is the table on the lines."""
    batch, table, saving = budget.batch.take(lines), task.ahead, task.step.equations.budget[1]
    x, control = budget.poorest.take(lines) + x, budget.bounds.low.take(lines) + budget.rate.take(lines) * x
    jets = budget.jets(batch, x, control)
    if table.grid.coordinates[saving].singular:
        ahead = table.jet(batch.next_row, next_states(jets, len(budget.after)))
    elif len(batch.equations.moved) > 1 and not table.flat:
        ahead = table.on_knots(saving, 0, batch.next_row, next_states(jets, len(budget.after)))[0]
    else:
        ahead = across[:, :1].take(lines, 2)
    logs = task.logs_in(batch.next_row)
    value, first, _ = objective_terms(jets, ahead, logs, len(batch.states) + 1)
    return budget_jet(batch, jets, value, first, x[None])[:, 0]


@kept
def budget_lines(
    step: SmoothStep, grid: Grid, region: Limits, size: float, rows: Array, *states: Array
) -> tuple[BudgetLines, Array, Array]:
    """Those through some states; and for each of them, its line and its cash above the poorest."""
    cash = step.equations.budget[0]
    lines = np.broadcast(rows, *states[:cash], *states[cash + 1 :])
    others = [filled(0.0 if axis == cash else each, lines.shape).ravel() for axis, each in enumerate(states)]
    budget = budget_on(Batch(step, (rows + np.zeros(lines.shape, int)).ravel(), tuple(others), region), grid, size)
    x = states[cash] - budget.poorest.reshape(lines.shape)
    return budget, (np.arange(lines.size).reshape(lines.shape) + np.zeros(x.shape, int)).ravel(), x.ravel()


def along_lines(task: Task, rows: Array, states: Sequence[Array], folds: bool) -> Array:
    """The jet, by a vector of points. With `folds` the value need not be concave, and the best branch wins."""
    budget, lines, x = budget_lines(task.step, task.ahead.grid, task.ahead.region, task.sizes.item(-1), rows, *states)
    if task.ahead.flat and not folds:
        # Saving is worth nothing, as in the last period, so there is no gridpoint to find.
        across = task.ahead.on_knots(task.step.equations.budget[1], 0, budget.batch.next_row, budget.after)[0]
        return limited_jet(task, budget, across, lines, x)
    points = endogenous_points(task, budget)
    splines, transform = jet_splines(task, budget, points, folds)
    found = transform.decode(splines.at(lines, np.log(x)))
    if len(bound := (x < points.kink.take(lines)).nonzero()[0]):
        lines, x = lines.take(bound), x.take(bound)
        exact = limited_jet(task, budget, points.ahead, lines, x)
        if folds:
            exact = np.where(splines.covers(lines, np.log(x)) & ~(found[0, bound] < exact[0]), found[:, bound], exact)
        for whole, part in zip(found, exact, strict=True):
            whole[bound] = part
    return found


@kept
def own_lines(step: SmoothStep, grid: Grid, region: Limits, size: float, rows: bytes, *states: bytes) -> BudgetLines:
    """Kept, since a caller is apt to ask every age about the same states."""
    return budget_on(Batch(step, np.frombuffer(rows, np.intp), tuple(map(np.frombuffer, states)), region), grid, size)


def control_on_lines(task: Task, rows: Array, states: tuple[Array, ...]) -> tuple[Array, Array]:
    """At vectors of rows and states, each with a line of its own; and where that is sure to be the best control."""
    (cash, saving), table = task.step.equations.budget, task.ahead
    axis, found, sure = table.grid.stencils[saving], np.empty((1, len(rows))), np.empty(len(rows), bool)
    most = CACHED_KNOTS // len(axis.knots) + 1
    for start in range(0, len(rows), most):
        part = slice(start, start + most)
        problems = rows[part].astype(np.intp).tobytes(), *[each[part].tobytes() for each in states]
        budget = own_lines(task.step, table.grid, table.region, task.sizes.item(-1), *problems)
        points, x, (low, high, _) = endogenous_points(task, budget), states[cash][part] - budget.poorest, budget.bounds
        gap = points.control * np.exp(points.change)
        free = low + np.exp(
            one_on_each_line(axis, np.log(points.cash + (gap - points.control) / budget.rate), np.log(gap), np.log(x))
        )
        found[0, part] = control = np.minimum(np.where(x <= points.kink, high, free), high)
        # With every constraint among the bounds, and one root of the condition, there is nothing more to check.
        sure[part] = (control >= low) & (free > low) & (not budget.batch.searched)
    return found, sure
