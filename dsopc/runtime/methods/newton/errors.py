"""How far a decision's controls are from meeting their conditions, and from those of another solution."""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.maximise import maximise
from dsopc.runtime.methods.newton.moves import JetFunction, spread_out
from dsopc.runtime.numerics.arrays import Array, filled

# A control whose step is below this is held by a limit.
HELD_STEP = 1e-8
# A control's error is measured against itself, plus this share of its usual size.
CONTROL_FLOOR = 0.1


def condition_errors(
    task: Task, exact: JetFunction, rows: Array, states: tuple[Array, ...], controls: Array, place: int
) -> tuple[Array, Array, Array]:
    """First states; a control's step there, once the gradient ahead is exact; and where a limit holds it."""

    def curved(rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
        whole = spread_out(rows, states)
        return filled(exact(*whole), (1 + len(states), *whole[0].shape)), task.ahead.curved(rows, states)[1]

    moved = maximise(task._replace(curved=curved), rows, states, controls, 1)[0][place] - controls[place]
    sizes = np.abs(controls)
    errors = np.abs(moved) / (sizes[place] + CONTROL_FLOOR * (task.sizes[len(states) + place] + sizes.sum(0)))
    known = np.isfinite(errors)
    return states[0][known], np.where(errors > HELD_STEP, errors, np.nan)[known], errors[known] <= HELD_STEP


def control_distance(task: Task, mine: Array, theirs: Array) -> float:
    """The largest, relatively."""
    sizes = task.sizes[-len(mine) :, None]
    units = np.abs(mine).sum(0) * sizes / sizes.sum() + np.abs(mine) + CONTROL_FLOOR * sizes
    return float(np.fmax.reduce(np.abs(mine - theirs) / units, None, initial=0.0))
