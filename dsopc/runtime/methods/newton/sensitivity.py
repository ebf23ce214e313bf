"""How far an error in the gradient ahead moves the controls, so that a table is finest where that is most."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.local import Task, expand, newton_step
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.splines import CACHED_NUMBERS

# The relative error that is tried.
TRIAL_ERROR = 1e-5
# A control responds by the inverse of the curvature, which is usually about 2. Where the objective is so flat in one
# that it responds by more than the last of these, little is lost by missing it.
LEAST_SENSITIVITY, USUAL_SENSITIVITY, MOST_SENSITIVITY = 0.1, 0.5, 60.0
# The errors that matter are at kinks, which take many knots to mend. An infinite horizon has one table and can afford
# that. A finite one has a table at every age, and takes less care, and only over the states that a life reaches: these
# many times their usual size.
ENDLESS_CARE, FINITE_CARE, LIFE_REACH = 9.0, 0.6, 15.0
# A control that stays above 0 is measured against itself, plus this share of its usual size.
POSITIVE_SHARE = 0.03


class Sensitivity(NamedTuple):
    """The controls' relative response to each derivative, by rows, on a lattice of places."""

    marks: Sequence[Array]
    responses: Array

    def on(self, places: Sequence[Array]) -> Array:
        """For every row and combination of places."""
        found = self.responses
        for axis, (marks, each) in enumerate(zip(self.marks, places, strict=True), 2):
            found = found.take((0.5 * (marks[1:] + marks[:-1])).searchsorted(each), axis)
        return found


def on_lattice(grid: Grid, rows: Array, places: Array, responses: Array) -> Sensitivity:
    """At and between the knots, from the nearest of some outgoing states that were chosen. Arrays are axes by those."""
    marks = [np.sort(np.concatenate((each, 0.5 * (each[1:] + each[:-1])))) for each in grid.knots]
    lattice = np.array(np.meshgrid(*marks, [1.0], indexing="ij")).reshape(len(marks) + 1, -1).T
    found = np.full((len(marks), grid.count, len(lattice)), USUAL_SENSITIVITY)
    for row in np.flatnonzero(np.bincount(rows)):
        at, own = (each.compress(rows == row, 1) for each in (places, responses))
        # A product with these is the squared distance, less a term that is the same for all.
        terms = np.concatenate((-2 * at, (at * at).sum(0, keepdims=True)))
        for start in range(0, len(lattice), most := CACHED_NUMBERS // at.shape[1] + 1):
            distances = lattice[start : start + most] @ terms
            found[:, row, start : start + most] = own.take(distances.argmin(1), 1)
    return Sensitivity(marks, found.reshape(len(marks), grid.count, *map(len, marks)))


def trial_steps(task: Task, batch: Batch, controls: Array, factors: Array) -> Array:
    """Controls by trials by problems: a Newton step with the jet ahead times some factors, as entries by trials."""
    count, trials = len(batch.rows), factors.shape[1]

    def curved(rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
        jet, second = task.ahead.curved(rows, states)
        return jet * factors.repeat(count, 1)[:, None], second

    index = np.tile(np.arange(count), trials)
    batch, controls = batch.take(index), controls.take(index, 1)
    local, idle = expand(task._replace(curved=curved), batch, controls), batch.step.idle
    reach = np.abs(controls) + task.widths(batch.states)
    step = newton_step(local, np.zeros(local.limits.slacks.shape), reach, idle[:, batch.rows] if len(idle) else None)[0]
    return step.reshape(-1, trials, count)


def sensitivity_of(task: Task, rows: Array, states: tuple[Array, ...], controls: Array) -> Sensitivity:
    """From some solved problems."""
    (solved,), table = np.isfinite(controls).all(0).nonzero(), task.ahead
    rows, states, controls, dimension = rows[solved], subset(states, solved), controls[:, solved], len(table.grid.knots)

    # The other derivatives are tabulated as ratios to the lead, so an error in that is one in all.
    ratios, batch = np.arange(1, dimension + 1) != table.transform.lead, Batch(task.step, rows, states, table.region)
    factors = np.ones((dimension + 1, dimension + 1))
    factors[1:, 1:] += TRIAL_ERROR * (np.eye(dimension, dtype=bool) | ~ratios)
    parts = task.step.batches(rows, states, table.region)
    moved = np.concatenate([trial_steps(task, own, controls[:, part], factors) for part, own in parts], 2)
    shares = np.where((controls > 0).all(1), POSITIVE_SHARE, 1.0)
    unit = np.abs(controls) + (shares * task.sizes[len(states) :])[:, None]
    responses = (np.abs(moved[:, 1:] - moved[:, :1]) / unit[:, None]).max(0) / TRIAL_ERROR
    move, shape = batch.move(*controls), (task.step.nodes, len(rows))
    after, next_rows = [filled(x, shape) for x in batch.clipped(move)], np.broadcast_to(move.rows, shape)
    # Of many nodes, the first, the middle and the last are enough.
    nodes = np.unique([0, shape[0] // 2, shape[0] - 1])
    places = np.array(table.grid.places([x[nodes] for x in after], next_rows[nodes])).reshape(dimension, -1)
    responses = np.clip(np.nan_to_num(responses), LEAST_SENSITIVITY, MOST_SENSITIVITY)
    if task.step.setting.calibration.blueprint.ages is None:
        responses[ratios] *= ENDLESS_CARE
    else:
        far = np.max([np.abs(x[0]) / each.scale for x, each in zip(after, table.grid.coordinates, strict=True)], 0)
        responses[ratios] *= FINITE_CARE / (1 + (far / LIFE_REACH) ** 4)
    return on_lattice(table.grid, next_rows[nodes].ravel(), places, np.tile(responses, len(nodes)))
