"""A fast path: endogenous gridpoints along one state, on lines where the others are fixed.

Cash x enters only saving a = gain x - price c + f(y). At each knot of a, and each y that is asked for, the first-order
condition gives c without x, and the budget then gives x. The jet is interpolated between those points. Below the first
the limit on a binds, so c is known and the jet is exact. Where this gives NaN, Newton steps take over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import Jets, dot, next_states, objective_bends, objective_terms, unmet
from dsopc.runtime.methods.newton.maximise import Task
from dsopc.runtime.methods.newton.surface import STRAIGHT_SHARE, Transform
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import control_range
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.lines import LineSplines, line_splines
from dsopc.runtime.numerics.tolerances import TINY

# Newton steps in the log of the control: how many, the longest, and the length at which they end.
MOST_INVERSION_STEPS, LONGEST_LOG_STEP, INVERTED = 20, 6.0, 1e-5
# A multiplier may be this far below 0, relative to marginal utility.
NEGATIVE_PRICE = 1e-3
# A value that keeps its sign is a log down to this share of its usual size.
SIGNED_SHARE = 1e-4


class EndogenousPoints(NamedTuple):
    """As knots by lines."""

    cash: Array  # less the least with which the control is feasible
    control: Array  # less its lower bound
    jet: Array


def has_budget(task: Task) -> bool:
    step, grid = task.step, task.ahead.grid
    if step.equations.budget is None or step.nodes > 1 or len(step.idle) or grid.edge or len(grid.knots) < 2:
        return False
    saving = grid.coordinates[step.equations.budget[1]]
    return saving.side == 1 and saving.highest.min() == np.inf


def with_cash(batch: Batch, x: Array) -> list[Array]:
    return [x if axis == batch.equations.budget[0] else each for axis, each in enumerate(batch.states)]


def budget_jet(task: Task, batch: Batch, x: Array, jets: Jets, ahead: Array) -> Array:
    """By the envelope theorem, with the multiplier on saving. It is NaN unless all the other conditions hold."""
    place, saving, after = len(batch.states), batch.equations.budget[1], next_states(jets, len(ahead) - 1)
    logs = None if task.logs is None else task.logs[batch.next_row]
    value, first, _ = objective_terms(jets, ahead, logs, place + 1)
    price, found = -first[place] / jets[f"next{saving}_{place}"], np.empty((1 + place, *x.shape))
    wrong = unmet(jets, batch.equations.inequalities, np.abs(x) + batch.size)
    wrong = wrong | (first[place] < -NEGATIVE_PRICE * jets[f"utility_{place}"])
    for axis, side, end in batch.ends(batch.next_row):
        wrong = wrong if axis == saving else wrong | (side * (after[axis] - end) < 0)
    found[0] = value
    for axis in range(place):
        slope = dot([(1, first[axis]), (price, jets.get(f"next{saving}_{axis}"))])
        found[1 + axis] = 0.0 if slope is None else slope
    return np.where(wrong, np.nan, found) if anywhere(wrong) else found


def inverted_condition(task: Task, batch: Batch, low: Array, saved: Array) -> tuple[Array, Array, Array]:
    """The control at which marginal utility equals its cost, given saving; the jet ahead; and where that cost is > 0.

    In logs the condition is linear if utility is a power, so that one step is then enough.
    """
    table, place, saving = task.ahead, len(batch.states), batch.equations.budget[1]
    logs, count = None if task.logs is None else task.logs[batch.next_row], len(table.grid.knots)
    gap = filled(task.sizes[place] + STRAIGHT_SHARE * (saved - saved[0]), (len(saved), len(batch.rows)))
    ahead, moving = None, len(batch.equations.moved) > 1
    for _ in range(MOST_INVERSION_STEPS):
        jets = batch.equations.jets(*batch.states, low + gap)
        if moving or ahead is None:
            ahead, second = table.on_knots(saving, batch.next_row, next_states(jets, count), moving)
        _, first, passed = objective_terms(jets, ahead, logs, place + 1)
        ((bend,),) = objective_bends(jets, ahead, second, logs, passed, range(place, place + 1))
        benefit, falling = jets[f"utility_{place}"], jets.get(f"utility_{place}_{place}", 0.0)
        cost = benefit - first[place]
        change = np.log(benefit / cost) / (gap * ((falling - bend) / cost - falling / benefit))
        if not anywhere(np.abs(change) > INVERTED):
            break
        gap = gap * np.exp(np.minimum(np.maximum(np.where(cost > 0, change, 0.0), -LONGEST_LOG_STEP), LONGEST_LOG_STEP))
    return np.where(np.abs(change) <= INVERTED, gap, np.nan), ahead, cost > 0


def knot_splines(task: Task, knots: EndogenousPoints, folds: bool, control: bool) -> tuple[LineSplines, Transform]:
    """Of the jet, or of the log of the control, against the log of cash."""
    cash, saving = task.step.equations.budget
    ratios, axis = np.abs(knots.jet[:, len(knots.cash) // 2]), task.ahead.grid.stencils[saving]
    ratios[1:] /= ratios[1 + cash]
    units = STRAIGHT_SHARE * np.sort(np.fmax(ratios, 0.0))[:, ratios.shape[1] // 2] + TINY
    units[0] *= 1.0 if anywhere(knots.jet[0] > 0) and anywhere(knots.jet[0] < 0) else SIGNED_SHARE
    units[1 + cash] = 1.0
    transform, logs = Transform(1 + cash, units), np.log(knots.cash)
    data = np.concatenate((transform.encode(knots.jet), *[np.log(knots.control[None])] * control))
    slopes = axis.operator[1::2] @ data / (axis.operator[1::2] @ logs)
    slopes[0] = knots.jet[1 + cash] * knots.cash / np.hypot(knots.jet[0], units[0])
    return line_splines(logs, data, slopes, folds, axis.linear), transform


def along_lines(task: Task, rows: Array, states: Sequence[Array], folds: bool, control: bool = False) -> Array:
    """The jet, and then perhaps the control. With `folds` the value need not be concave, and the best branch wins."""
    (cash, saving), place, grid = task.step.equations.budget, len(states), task.ahead.grid
    rows, *others = np.broadcast_arrays(rows, *[0.0 if axis == cash else each for axis, each in enumerate(states)])
    batch = Batch(task.step, rows.ravel(), tuple([each.ravel() for each in others]), task.ahead.region)
    low = control_range(batch, task.sizes[0], search=False).low
    saved = grid.coordinates[saving].state(grid.knots[saving][:, None], batch.next_row)
    least, idle = (
        grid.coordinates[saving].state(np.array(-1.0), batch.next_row),
        batch.equations.jets(*batch.states, low),
    )
    gain, price = idle[f"next{saving}_{cash}"], -idle[f"next{saving}_{place}"]
    poorest, rate = (filled(each, (1, len(low)))[0] for each in ((least - idle[f"next{saving}"]) / gain, gain / price))

    gap, ahead, costly = inverted_condition(task, batch, low, saved)
    above = gap / rate + (saved - least) / gain
    jets = batch.equations.jets(*with_cash(batch, poorest + above), low + gap)
    knots = EndogenousPoints(above, gap, budget_jet(task, batch, poorest + above, jets, ahead))
    # Where saving is worth nothing, as in the last period, the limit always binds.
    kink = np.where(costly.any(0), 0.0 if grid.coordinates[saving].singular else above[0], np.inf)

    line = np.arange(len(low)).reshape(rows.shape)
    line, x = (each.ravel() for each in np.broadcast_arrays(line, states[cash] - poorest[line]))
    splines, transform = knot_splines(task, knots, folds, control)
    found = splines.at(line, np.log(x))
    found[: 1 + place] = transform.decode(found[: 1 + place])[0]
    found[1 + place :] = low[line] + np.exp(found[1 + place :]) if control else 0.0
    if len(bound := np.flatnonzero(x < kink[line])):
        part, own = batch.take(line[bound]), line[bound]
        spent = low[own] + rate[own] * x[bound]
        jets = part.equations.jets(*with_cash(part, poorest[own] + x[bound]), spent)
        if len(batch.equations.moved) > 1 or grid.coordinates[saving].singular:
            ahead = task.ahead.jet(part.next_row, next_states(jets, len(grid.knots)))
        else:
            ahead = ahead[:, :1].take(own, 2)
        exact = budget_jet(task, part, (poorest[own] + x[bound])[None], jets, ahead)[:, 0]
        exact = np.concatenate((exact, spent[None])) if control else exact
        rival = folds & splines.covers(own, np.log(x[bound])) & ~(found[0, bound] < exact[0]) if folds else False
        found[:, bound] = np.where(rival, found[:, bound], exact)
    return found.reshape(len(found), *np.broadcast(rows, states[cash]).shape)
