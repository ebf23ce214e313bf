"""A fast path: endogenous gridpoints along one state, on lines where the others are fixed.

Cash x enters only saving a = gain x - price c + f(y). At each knot of a, and each y that is asked for, the first-order
condition gives c without x, and the budget then gives x. The jet is interpolated between those points. Below the first
the limit on a binds, so c is known and the jet is exact. Where this gives NaN, Newton steps take over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import (
    Jets,
    dot,
    extend_jet,
    next_states,
    objective_bends,
    objective_terms,
    unmet,
)
from dsopc.runtime.methods.newton.maximise import Task
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import STRAIGHT_SHARE, Transform
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import Range, control_range
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, anywhere, filled, read_only
from dsopc.runtime.numerics.lazy import kept
from dsopc.runtime.numerics.lines import LineSplines, line_splines, one_on_each_line
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.steps.contract import Limits

# Newton steps in the log of the control: how many, and the longest.
MOST_INVERSION_STEPS, LONGEST_LOG_STEP = 20, 6.0
# A multiplier may be this far below 0, relative to marginal utility.
NEGATIVE_PRICE = 1e-3
# A value that keeps its sign is a log down to this share of its usual size.
SIGNED_SHARE = 1e-4
# Endogenous gridpoints that are found together. More would not stay in the processor's cache.
CACHED_KNOTS = 8000


def has_budget(step: SmoothStep, grid: Grid) -> bool:
    if step.equations.budget is None or step.nodes > 1 or len(step.idle) or grid.edge or len(grid.stencils) < 2:
        return False
    saving = grid.coordinates[step.equations.budget[1]]
    return saving.side == 1 and saving.far[1]


class BudgetLines(NamedTuple):
    """On each line, x = poorest + saved + (c - low) / rate."""

    batch: Batch
    bounds: Range  # of the control
    poorest: Array
    rate: Array
    saved: Array  # knots by lines
    after: list[Array]  # the next states, of which those that the control leaves alone are of use

    def jets(self, above: Array, control: Array, lines: Array = None) -> tuple[Batch, Jets]:
        """At cash that is so far above the poorest, on all the lines or on some."""
        batch, poorest = self.batch.take(lines), self.poorest if lines is None else self.poorest[lines]
        states = list(batch.states)
        states[batch.equations.budget[0]] = poorest + above
        return batch, batch.equations.jets(*states, control)


@kept
def knot_savings(grid: Grid, saving: int) -> tuple[Array, Array]:
    """By row: the least saving, and how far each knot is above that."""
    places = np.concatenate(([-1.0], grid.stencils[saving].knots))[:, None]
    saved = filled(grid.coordinates[saving].state(places, np.arange(grid.count)), (len(places), grid.count))
    return saved[0], saved[1:] - saved[0]


def budget_on(batch: Batch, grid: Grid) -> BudgetLines:
    (cash, saving), bounds = batch.equations.budget, control_range(batch, 1.0, search=False)
    idle, (least, saved) = batch.equations.jets(*batch.states, bounds.low), knot_savings(grid, saving)
    gain, price = idle[f"next{saving}_{cash}"], -idle[f"next{saving}_{len(batch.states)}"]
    rows, shape = batch.next_row[0], (1, len(batch.rows))
    after = [read_only(np.array(each, ndmin=2)) for each in next_states(idle, len(grid.stencils))]
    poorest = batch.states[cash] + (least[rows] - idle[f"next{saving}"]) / gain
    return BudgetLines(
        batch, bounds, filled(poorest, shape)[0], filled(gain / price, shape)[0], saved.take(rows, 1) / gain, after
    )


class EndogenousPoints(NamedTuple):
    """As knots by lines."""

    cash: Array  # less the poorest; NaN where the condition has no root
    control: Array  # less its lower bound
    change: Array  # in its log, that one more step would make
    jets: Jets
    ahead: Array
    objective: tuple[Array, list[Array]]  # and its first derivatives
    kink: Array  # by line: the cash up to which the limit on saving binds


def endogenous_points(task: Task, budget: BudgetLines) -> EndogenousPoints:
    """The control at which marginal utility equals its cost, given saving, by Newton steps in logs.

    The condition is then linear if utility is a power, so that one step is enough.
    """
    table, batch, saved = task.ahead, budget.batch, budget.saved
    place, saving, moving = len(batch.states), batch.equations.budget[1], len(batch.equations.moved) > 1
    logs, knots = None if task.logs is None else task.logs[batch.next_row], np.arange(len(saved))[:, None]
    gap, after, slope = task.sizes[place] + STRAIGHT_SHARE * budget.rate * saved, budget.after, None
    ahead, second = None if moving else table.across(saving, batch.next_row, after), [None] * len(after)
    for _ in range(MOST_INVERSION_STEPS):
        cash = saved + gap / budget.rate
        jets = budget.jets(cash, budget.bounds.low + gap)[1]
        if moving:
            before, after = after, next_states(jets, len(after))
            if ahead is None:
                ahead, second = table.on_knots(saving, knots, batch.next_row, after, True)
            else:
                extend_jet(ahead, second, [new - old for new, old in zip(after, before, strict=True)])
        value, first, passed = objective_terms(jets, ahead, logs, place + 1)
        cost = (benefit := jets[f"utility_{place}"]) - first[place]
        excess = np.log(benefit / cost)
        # The last step's slope will do to show that no more are needed.
        if slope is not None and not anywhere((length := np.abs(change := excess / slope)) > task.error):
            break
        ((bend,),) = objective_bends(jets, ahead, second, logs, passed, range(place, place + 1), place)
        falling = jets.get(f"utility_{place}_{place}", 0.0)
        slope = gap * ((falling - bend) / cost - falling / benefit)
        step = np.where(cost > 0, excess / slope, 0.0).clip(-LONGEST_LOG_STEP, LONGEST_LOG_STEP)
        gap, far = gap * np.exp(step), moving and anywhere(np.abs(step) > task.error**0.5)
        ahead = None if far else ahead
    cash = np.where(length <= task.error, cash, np.nan)
    # Where saving is worth nothing, as in the last period, the limit always binds.
    kink = 0.0 if table.grid.coordinates[saving].singular else cash[0]
    return EndogenousPoints(cash, gap, change, jets, ahead, (value, first), np.where((cost > 0).any(0), kink, np.inf))


def budget_jet(batch: Batch, jets: Jets, value: Array, first: Sequence[Array], size: Array) -> Array:
    """By the envelope theorem, with the multiplier on saving. It is NaN unless all the other conditions hold."""
    place, saving = len(batch.states), batch.equations.budget[1]
    price, found = (
        first[place] / -jets[f"next{saving}_{place}"],
        np.empty((1 + place, *np.broadcast(value, size).shape)),
    )
    wrong = unmet(jets, batch.equations.inequalities, size) | (
        first[place] < -NEGATIVE_PRICE * jets[f"utility_{place}"]
    )
    for axis, side, end in batch.ends(batch.next_row):
        wrong = wrong if axis == saving else wrong | (side * (jets.get(f"next{axis}", 0.0) - end) < 0)
    found[0] = value
    for axis in range(place):
        slope = dot([(1, first[axis]), (jets.get(f"next{saving}_{axis}"), price)])
        found[1 + axis] = 0.0 if slope is None else slope
    return np.where(wrong, np.nan, found) if anywhere(wrong) else found


def jet_splines(
    task: Task, budget: BudgetLines, points: EndogenousPoints, folds: bool
) -> tuple[LineSplines, Transform]:
    """Against the log of cash."""
    (cash, saving), size = task.step.equations.budget, points.cash + (budget.batch.size + np.abs(budget.poorest))
    jet = budget_jet(budget.batch, points.jets, *points.objective, size)
    ratios, axis = np.abs(jet[:, len(size) // 2]), task.ahead.grid.stencils[saving]
    ratios[1:] /= ratios[1 + cash]
    units = STRAIGHT_SHARE * np.sort(np.fmax(ratios, 0.0))[:, ratios.shape[1] // 2] + TINY
    units[0] *= 1.0 if anywhere(jet[0] > 0) and anywhere(jet[0] < 0) else SIGNED_SHARE
    units[1 + cash] = 1.0
    transform, logs = Transform(1 + cash, units), np.log(points.cash)
    data = transform.encode(jet)
    slopes = axis.operator[1::2] @ data / (axis.operator[1::2] @ logs)
    slopes[0] = jet[1 + cash] * points.cash / (units[0] * np.cosh(data[0]))
    return line_splines(logs, data, slopes, folds, axis.linear), transform


def limited_jet(task: Task, budget: BudgetLines, points: EndogenousPoints, lines: Array, x: Array) -> Array:
    """Where the limit on saving binds, at cash that is so far above the poorest."""
    batch, jets = budget.jets(x, budget.bounds.low[lines] + budget.rate[lines] * x, lines)
    table, saving = task.ahead, batch.equations.budget[1]
    after = next_states(jets, len(table.grid.stencils))
    if table.grid.coordinates[saving].singular:
        ahead = table.jet(batch.next_row, after)
    elif len(batch.equations.moved) > 1:
        ahead = table.on_knots(saving, 0, batch.next_row, after)[0]
    else:
        ahead = points.ahead[:, :1].take(lines, 2)
    logs = None if task.logs is None else task.logs[batch.next_row]
    value, first, _ = objective_terms(jets, ahead, logs, len(batch.states) + 1)
    return budget_jet(batch, jets, value, first, (x + batch.size + np.abs(budget.poorest[lines]))[None])[:, 0]


@kept
def budget_lines(
    step: SmoothStep, grid: Grid, region: Limits, rows: Array, *states: Array
) -> tuple[BudgetLines, Array, Array]:
    """Those through some states; and for each of them, its line and its cash above the poorest."""
    cash = step.equations.budget[0]
    lines = np.broadcast(rows, *states[:cash], *states[cash + 1 :])
    others = [filled(0.0 if axis == cash else each, lines.shape).ravel() for axis, each in enumerate(states)]
    budget = budget_on(Batch(step, (rows + np.zeros(lines.shape, int)).ravel(), tuple(others), region), grid)
    x = states[cash] - budget.poorest.reshape(lines.shape)
    return budget, (np.arange(lines.size).reshape(lines.shape) + np.zeros(x.shape, int)).ravel(), x.ravel()


def along_lines(task: Task, rows: Array, states: Sequence[Array], folds: bool) -> Array:
    """The jet, by a vector of points. With `folds` the value need not be concave, and the best branch wins."""
    budget, lines, x = budget_lines(task.step, task.ahead.grid, task.ahead.region, rows, *states)
    points = endogenous_points(task, budget)
    splines, transform = jet_splines(task, budget, points, folds)
    found = transform.decode(splines.at(lines, np.log(x)))
    if len(bound := (x < points.kink.take(lines)).nonzero()[0]):
        lines, x = lines.take(bound), x.take(bound)
        exact = limited_jet(task, budget, points, lines, x)
        if folds:
            exact = np.where(splines.covers(lines, np.log(x)) & ~(found[0, bound] < exact[0]), found[:, bound], exact)
        for whole, part in zip(found, exact, strict=True):
            whole[bound] = part
    return found


def control_on_lines(task: Task, rows: Array, states: tuple[Array, ...]) -> tuple[Array, Array]:
    """At vectors of rows and states, each with a line of its own; and where that is sure to be the best control."""
    (cash, saving), table = task.step.equations.budget, task.ahead
    axis, found, sure = table.grid.stencils[saving], np.empty((1, len(rows))), np.empty(len(rows), bool)
    most = CACHED_KNOTS // len(axis.knots) + 1
    for start in range(0, len(rows), most):
        part = slice(start, start + most)
        budget = budget_on(Batch(task.step, rows[part], subset(states, part), table.region), table.grid)
        points, x, (low, high, _) = endogenous_points(task, budget), states[cash][part] - budget.poorest, budget.bounds
        gap = points.control * np.exp(points.change)
        free = low + np.exp(
            one_on_each_line(axis, np.log(points.cash + (gap - points.control) / budget.rate), np.log(gap), np.log(x))
        )
        found[0, part] = control = np.minimum(np.where(x <= points.kink, high, free), high)
        # With every constraint among the bounds, and one root of the condition, there is nothing more to check.
        sure[part] = (control >= low) & (free > low) & (not budget.batch.searched)
    return found, sure
