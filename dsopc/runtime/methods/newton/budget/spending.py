"""A fast path for a caller: Newton steps in the log of one control that is paid out of a budget.

Every constraint is then among its bounds, so a step needs no multipliers.
"""

import numpy as np

from dsopc.runtime.methods.newton.budget.points import imbalance, imbalance_slope
from dsopc.runtime.methods.newton.conditions import next_states, objective_bends, objective_terms
from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.maximise import NEWTON_BATCH
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import control_range
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, anywhere

# They start from the control's usual size plus this share of its range.
SPENT_SHARE = 0.1
MOST_SPENDING_STEPS, LONGEST_SPENDING_STEP = 10, 2.0


def spent_in(task: Task, batch: Batch) -> tuple[Array, Array]:
    (low, high, _), place = control_range(batch, 1.0, search=False), len(batch.states)
    logs, width = task.logs_in(batch.next_row), high - low
    gap = np.minimum(task.sizes[place] + SPENT_SHARE * width, width)[None]
    for _ in range(MOST_SPENDING_STEPS):
        jets = batch.equations.jets(*batch.states, low + gap)
        ahead, second = task.ahead.curved(batch.next_row, next_states(jets, len(task.ahead.grid.stencils)))
        _, first, passed = objective_terms(jets, ahead, logs, place + 1)
        ((bend,),) = objective_bends(jets, ahead, second, logs, passed, range(place, place + 1), place)
        excess, cost = imbalance(jets, place, first[place])
        slope = gap * imbalance_slope(jets, place, bend, cost)
        # Where the control costs nothing, as in the last period, it goes as far as it can.
        step = np.where((cost <= 0) & (first[place] > 0), np.inf, np.where(slope > 0, excess / slope, np.nan))
        before, gap = gap, np.minimum(gap * np.exp(np.maximum(step, -LONGEST_SPENDING_STEP)), width)
        if not anywhere((change := np.abs(gap / before - 1)) > task.settled):
            break
    return np.where(gap < width, low + gap, high), (change <= task.settled)[0] & (not batch.searched)


def spent_controls(task: Task, rows: Array, states: tuple[Array, ...]) -> tuple[Array, Array]:
    """At vectors of rows and states; and where they settled."""
    parts = [slice(start, start + NEWTON_BATCH) for start in range(0, len(rows), NEWTON_BATCH)]
    found = [spent_in(task, Batch(task.step, rows[part], subset(states, part), task.ahead.region)) for part in parts]
    return np.concatenate([control for control, _ in found], 1), np.concatenate([sure for _, sure in found])
