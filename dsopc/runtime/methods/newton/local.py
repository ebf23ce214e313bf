"""A decision's objective and constraints about some controls, and the Newton step that they give.

The step maximises a quadratic model of the objective within the linearised constraints, which also gives their
multipliers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import (
    Jets,
    apart,
    extend_jet,
    next_states,
    objective_bends,
    objective_terms,
)
from dsopc.runtime.methods.newton.constraints import Constraints, constraints_at
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import Curved
from dsopc.runtime.methods.whole.batch import Batch, Sequel
from dsopc.runtime.methods.whole.grid import Coordinate
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.quadratic import constrained_step
from dsopc.runtime.numerics.tolerances import HUGE, NEAREST

# A slack may be this far below 0, relative to the size of the problem, where a step is the last.
UNMET_SLACK = 1e-7
# A step goes at most this share of the way to the edge of a domain, where the objective may have a pole.
TOWARD_DOMAIN = 0.85
# The least curvature that a step assumes, relative to the objective's steepest slope or curvature.
LEAST_CONCAVITY = 1e-6
# However small the states, a step may cover this share of a control's usual size.
LEAST_REACH = 0.1
# A table is continued past a limit by at most this share of its scale.
BEYOND_LIMIT = 0.02


class Task(NamedTuple):
    """A stage's decision, before a table of what follows it."""

    step: SmoothStep
    ahead: Any  # a `Surface`
    logs: Array  # of that value, or None if they are all 0
    sizes: Array  # typical ones: of each state, and then of each control
    error: float  # the relative one that a slope may have
    settled: float  # the relative step that ends a search
    unmet: float = UNMET_SLACK
    curved: Curved | None = None  # in place of the table's own

    def logs_in(self, rows: Array) -> Array:
        return None if self.logs is None else self.logs[rows]

    def widths(self, states: Sequence[Array]) -> Array:
        """The size that each control would have if it grew with the states."""
        growth = sum([np.abs(x) / (size * len(states)) for x, size in zip(states, self.sizes, strict=False)])
        return self.sizes[len(states) :, None] * (LEAST_REACH + growth)

    def rise(self, jet: Array, states: Sequence[Array]) -> Array:
        """That of the value over the size of the states, against which a loss is measured."""
        return sum(
            np.abs(slope) * (np.abs(x) + size) for slope, x, size in zip(jet[1:], states, self.sizes, strict=False)
        )


class Local(NamedTuple):
    """The objective and the constraints about some controls. The last axis runs over problems."""

    jet: Array  # the objective, and its derivatives in the states and then the controls
    bends: Array  # the derivatives of those in the controls
    limits: Constraints


def expected_objective(
    task: Task, batch: Batch, jets: Jets, later: tuple[Array, ...], controls: range
) -> tuple[Array, Array]:
    """Q with its first derivatives, and those of these in the controls. `later` are v_next's two and its logs."""
    (ahead, second, logs), probability = later, batch.probability
    value, slopes, passed = objective_terms(jets, ahead, logs, controls.stop)
    bends = [each for line in objective_bends(jets, ahead, second, logs, passed, controls, 0) for each in line]
    found = np.zeros((1 + len(slopes) + len(bends), len(batch.rows)))
    for line, term in zip(found, (value, *slopes, *bends), strict=True):
        if term is not None and len(probability) == 1:
            line[:] = term
        elif term is not None:
            line[:] = (
                np.where(probability > 0, term * probability, 0.0) if task.step.sparse else term * probability
            ).sum(0)
    return found[: 1 + len(slopes)], found[1 + len(slopes) :]


def tilted_objective(
    task: Task, batch: Batch, jets: Jets, later: tuple[Array, ...], controls: range
) -> tuple[Array, Array]:
    """Likewise under an attitude to risk."""
    (ahead, second, logs), (own, rest), shape = later, apart(jets), (task.step.nodes, len(batch.rows))
    value, slopes, passed = objective_terms(rest, ahead, logs, controls.stop)
    tilt = task.step.setting.attitude.tilt(filled(value, shape), batch.probability, 0)  # type: ignore[union-attr]
    slopes = [0.0 if each is None else each for each in slopes]
    jet = [own.get("utility", 0.0) + tilt.value]
    jet += [own.get(f"utility_{i}", 0.0) + tilt.mean(each) for i, each in enumerate(slopes)]
    bends = [
        own.get(f"utility_{min(i, j)}_{max(i, j)}", 0.0)
        + tilt.mean(0.0 if each is None else each)
        + tilt.bend(slopes[i], slopes[j])
        for i, line in enumerate(objective_bends(rest, ahead, second, logs, passed, controls, 0))
        for j, each in zip(controls, line, strict=True)
    ]
    return np.concatenate(jet), np.concatenate(bends)


def beyond_limit(coordinate: Coordinate, x: Array, held: Array) -> Array:
    """How far a next state is from where it was held, if it is; but at a pole a table has no tangent."""
    near = BEYOND_LIMIT * coordinate.scale
    return None if coordinate.singular or x is held or not anywhere(x != held) else (x - held).clip(-near, near)


def expand(task: Task, batch: Batch, controls: Array) -> Local:
    own = range(len(batch.states), len(batch.states) + len(controls))
    jets = batch.equations.jets(*batch.states, *controls)
    after = next_states(jets, len(task.ahead.grid.coordinates))
    inside = batch.clipped(Sequel((), batch.probability, after, batch.next_row, None))
    ahead, second = (task.curved or task.ahead.curved)(batch.next_row, inside)
    # A last step may start from just beyond a limit, and count on the way back to it.
    extend_jet(ahead, second, list(map(beyond_limit, task.ahead.grid.coordinates, after, inside)))
    logs = task.logs_in(batch.next_row)
    objective, bends = (tilted_objective if task.step.setting.attitude else expected_objective)(
        task, batch, jets, (ahead, second, logs), own
    )
    return Local(objective, bends.reshape(own.stop, len(own), -1), constraints_at(batch, task.ahead.grid, jets, after))


def newton_step(local: Local, prices: Array, reach: Array, idle: Array | None) -> tuple[Array, Array]:
    """A step within the `reach` of each control, and the multipliers. `prices` are those of the step before."""
    count = len(reach)
    gains, rises, bends = local.jet[-count:], local.limits.rises[:, -count:], -local.bends[-count:]
    for k, i, j, curve in local.limits.curves:
        if i >= len(local.bends) - count:
            bends[i - len(local.bends), j] -= prices[k] * curve
    if idle is not None:
        gains, rises = np.where(idle, 0.0, gains), np.where(idle, 0.0, rises)
        bends = np.where(idle | idle[:, None], 0.0, bends)
    steepest = (
        (np.abs(gains) * reach).sum(0) + (np.abs(bends.diagonal().T) * (squares := reach * reach)).min(0) + NEAREST
    )
    slacks = local.limits.slacks * np.where(local.limits.domains, TOWARD_DOMAIN, 1.0)[:, None]
    # A constraint that the controls cannot move has nothing to say about the step.
    slacks = np.where(rises.any(1), slacks, np.inf) if idle is not None else slacks
    step, prices = constrained_step(
        gains, bends, LEAST_CONCAVITY * steepest / squares, np.minimum(slacks, HUGE), rises, prices > 0
    )
    return step / np.maximum((np.abs(step) / reach).max(0), 1.0), prices
