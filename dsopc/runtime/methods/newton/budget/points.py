"""Endogenous gridpoints along one state, on lines where the others are fixed.

Cash x enters only saving a = gain x - price c + f(y). At each knot of a, and each y that is asked for, the first-order
condition gives c without x, and the budget then gives x.
"""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import Jets, dot, extend_jet, next_states, objective_bends, objective_terms
from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import Range, control_range
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.numerics.arrays import Array, anywhere, filled, read_only
from dsopc.runtime.numerics.lazy import kept

# Newton steps in the log of the control: how many, and the longest.
MOST_INVERSION_STEPS, LONGEST_LOG_STEP = 20, 6.0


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
    usual: Jets  # where the control is its usual size above its lower bound
    after: list[Array]  # the next states there

    def jets(self, batch: Batch, x: Array, control: Array) -> Jets:
        cash = batch.equations.budget[0]
        return batch.equations.jets(*batch.states[:cash], x, *batch.states[cash + 1 :], control)


@kept
def knot_savings(grid: Grid, saving: int) -> tuple[Array, Array]:
    """By row: the least saving, and how far each knot is above that."""
    places = np.concatenate(([-1.0], grid.stencils[saving].knots))[:, None]
    saved = filled(grid.coordinates[saving].state(places, np.arange(grid.count)), (len(places), grid.count))
    return saved[0], saved[1:] - saved[0]


def budget_on(batch: Batch, grid: Grid, size: float) -> BudgetLines:
    """`size` is the control's usual one."""
    (cash, saving), bounds = batch.equations.budget, control_range(batch, 1.0, search=False)
    usual, (least, saved) = batch.equations.jets(*batch.states, bounds.low + size), knot_savings(grid, saving)
    gain, price = usual[f"next{saving}_{cash}"], -usual[f"next{saving}_{len(batch.states)}"]
    rows, shape = batch.next_row[0], (1, len(batch.rows))
    after = [read_only(np.array(each, ndmin=2)) for each in next_states(usual, len(grid.stencils))]
    poorest = batch.states[cash] + (least[rows] - batch.equations.transition(*batch.states, bounds.low)[saving]) / gain
    poorest, rate = filled(poorest, shape)[0], filled(gain / price, shape)[0]
    return BudgetLines(batch, bounds, poorest, rate, saved.take(rows, 1) / gain, usual, after)


class EndogenousPoints(NamedTuple):
    """As knots by lines."""

    cash: Array  # less the poorest; NaN where the condition has no root
    control: Array  # less its lower bound
    change: Array  # in its log, that one more step would make
    jets: Jets
    ahead: Array
    objective: tuple[Array, list[Array]]  # and its first derivatives
    kink: Array  # by line: the cash up to which the limit on saving binds


def power_start(budget: BudgetLines, ahead: Array, size: float) -> tuple[Array, Array]:
    """The control above its lower bound, were marginal utility a power of that and its cost fixed; and the exponent."""
    usual, place = budget.usual, len(budget.batch.states)
    benefit, pull = (
        usual[f"utility_{place}"],
        dot((usual.get(f"next{k}_{place}"), each) for k, each in enumerate(ahead[1:])),
    )
    exponent = -size * usual.get(f"utility_{place}_{place}", 0.0) / benefit
    step = np.log(benefit / -usual.get("weight", 1) / pull) / exponent
    return size * np.exp(np.where(np.abs(step) < 3 * LONGEST_LOG_STEP, step, 0.0)), exponent


def imbalance(jets: Jets, place: int, first: Array) -> tuple[Array, Array]:
    """The log of the control's marginal utility over its cost, and that cost. `first` is their difference."""
    cost = jets[f"utility_{place}"] - first
    return np.log(jets[f"utility_{place}"] / cost), cost


def imbalance_slope(jets: Jets, place: int, bend: Array, cost: Array) -> Array:
    """How fast that falls with the control, given the objective's second derivative."""
    falling = jets.get(f"utility_{place}_{place}", 0.0)
    return (falling - bend) / cost - falling / jets[f"utility_{place}"]


def endogenous_points(task: Task, budget: BudgetLines) -> EndogenousPoints:
    """The control at which marginal utility equals its cost, given saving, by Newton steps in logs."""
    table, batch, saved, after = task.ahead, budget.batch, budget.saved, budget.after
    place, saving, moving = len(batch.states), batch.equations.budget[1], len(batch.equations.moved) > 1
    logs = task.logs_in(batch.next_row)
    ahead, second = table.across(saving, batch.next_row, after), [None] * len(after)
    gap, slope = power_start(budget, ahead, task.sizes[place])
    if moving:
        # The table must then be read again, wherever the control leads.
        ahead = slope = None
    for _ in range(MOST_INVERSION_STEPS):
        cash = saved + gap / budget.rate
        jets = budget.jets(batch, budget.poorest + cash, budget.bounds.low + gap)
        if moving:
            before, after = after, next_states(jets, len(after))
            if ahead is None:
                ahead, second = table.on_knots(saving, np.arange(len(saved))[:, None], batch.next_row, after, True)
            else:
                extend_jet(ahead, second, [new - old for new, old in zip(after, before, strict=True)])
        value, first, passed = objective_terms(jets, ahead, logs, place + 1)
        excess, cost = imbalance(jets, place, first[place])
        # The last step's slope will do to show that no more are needed.
        if slope is not None and not anywhere((length := np.abs(change := excess / slope)) > task.error):
            break
        ((bend,),) = objective_bends(jets, ahead, second, logs, passed, range(place, place + 1), place)
        slope = gap * imbalance_slope(jets, place, bend, cost)
        step = np.where(cost > 0, excess / slope, 0.0).clip(-LONGEST_LOG_STEP, LONGEST_LOG_STEP)
        gap, far = gap * np.exp(step), moving and anywhere(np.abs(step) > task.error**0.5)
        ahead = None if far else ahead
    cash = np.where(length <= task.error, cash, np.nan)
    # Where saving is worth nothing, as in the last period, the limit always binds.
    kink = 0.0 if table.grid.coordinates[saving].singular else cash[0]
    return EndogenousPoints(cash, gap, change, jets, ahead, (value, first), np.where((cost > 0).any(0), kink, np.inf))
