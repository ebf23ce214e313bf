"""How far an error in the gradient ahead moves the controls, so that a table is finest where that is most."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.maximise import Task, maximise
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, filled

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
# By the number of states.
LATTICE_POINTS = (200, 28, 10)


class Sensitivity(NamedTuple):
    """The controls' relative response to each derivative, by rows, on an even lattice of places."""

    responses: Array

    def on(self, places: Sequence[Array]) -> Array:
        """For every row and combination of places."""
        found = self.responses
        for axis, each in enumerate(places, 2):
            found = found.take((each * found.shape[axis]).astype(int), axis, mode="clip")
        return found


def on_lattice(count: int, rows: Array, places: Array, responses: Array) -> Sensitivity:
    """From the nearest of some outgoing states that were chosen. The arrays are axes by those."""
    shape = (LATTICE_POINTS[len(places) - 1],) * len(places)
    lattice, found = (np.indices(shape).reshape(len(places), -1).T + 0.5) / shape[0], []
    for row in range(count):
        at, own = (each.compress(rows == row, 1) for each in (places, responses))
        # The squared distance, less a term that is the same for all.
        distances = lattice @ (-2 * at)
        distances += (at * at).sum(0)
        found.append(own.take(distances.argmin(1), 1) if own.size else np.full(lattice.T.shape, USUAL_SENSITIVITY))
    return Sensitivity(np.stack(found, 1).reshape(len(places), count, *shape))


def sensitivity_of(task: Task, rows: Array, states: tuple[Array, ...], controls: Array) -> Sensitivity:
    """From some solved problems."""
    (solved,), table = np.isfinite(controls).all(0).nonzero(), task.ahead
    rows, states, controls, dimension = rows[solved], subset(states, solved), controls[:, solved], len(table.grid.knots)

    def moved(axes: slice) -> Array:
        def curved(rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
            jet, second = table.curved(rows, states)
            jet[axes] *= 1 + TRIAL_ERROR
            return jet, second

        return maximise(task._replace(curved=curved), rows, states, controls, 1)[0]

    shares = np.where((controls > 0).all(1), POSITIVE_SHARE, 1.0)
    unit, unmoved = np.abs(controls) + (shares * task.sizes[len(states) :])[:, None], moved(slice(0))
    # The other derivatives are tabulated as ratios to the lead, so an error in that is one in all.
    ratios = np.arange(1, dimension + 1) != table.transform.lead
    wrong = [slice(axis, axis + 1) if ratio else slice(1, None) for axis, ratio in enumerate(ratios, 1)]
    responses = np.array([(np.abs(moved(axes) - unmoved) / unit).max(0) for axes in wrong]) / TRIAL_ERROR
    batch = Batch(task.step, rows, states, table.region)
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
    return on_lattice(table.grid.count, next_rows[nodes].ravel(), places, np.tile(responses, len(nodes)))
