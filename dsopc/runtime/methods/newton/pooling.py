"""A fast path for a scan: where two states matter only through their sum, few problems need one.

That is so for someone who sells a house or a car, and then holds only its price.
"""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.whole.controls import may_be_feasible
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array

# So many problems in each row are solved, evenly through the order of their sums. Straight lines join them.
POOLED_PROBLEMS = 2500


def pooled_jets(task: Task, solve: Callable[..., Array], rows: Array, states: tuple[Array, ...]) -> Array:
    """`solve` gives the jets at vectors of rows and states, as this does."""
    found, batches = np.full((3, len(rows)), np.nan), task.step.batches(rows, states, task.ahead.region, scans=False)
    feasible = np.concatenate([np.broadcast_to(may_be_feasible(batch), batch.rows.shape) for _, batch in batches])
    for row in np.flatnonzero(np.bincount(rows[feasible])):
        (own,) = (feasible & (rows == row)).nonzero()
        sums = states[0][own] + task.step.exchange_rates[row] * states[1][own]
        picks = sums.argsort()[np.linspace(0, len(own) - 1, min(len(own), POOLED_PROBLEMS)).round().astype(int)]
        jets = solve(rows[own[picks]], subset(states, own[picks]))
        found[:, own] = [np.interp(sums, sums[picks], each) for each in jets]
    return found
