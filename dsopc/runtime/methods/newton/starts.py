"""Where Newton steps start, and what takes over where they fail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsopc.runtime.methods.newton.conditions import AT_EDGE
from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.maximise import maximise
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.bellman import Bellman
from dsopc.runtime.methods.whole.controls import control_range
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.splines import TensorSpline, tensor_spline
from dsopc.runtime.numerics.tolerances import AT_POLE, ROUNDING

# Shares of its range at which each control but the last is tried, until the last has room.
TRIAL_FRACTIONS = (0.4, 0.27, 0.15, 0.05, 0.55, 0.7)
# A search's answer gives way to Newton steps from it unless they lose this share of the objective's rise.
POLISH_LOSS = 3e-4
POLISHING_STEPS = 6
# Controls move at most this share of the way to a central start to meet a constraint. More would hide a fault.
LONGEST_MEND = 1e-3
# A guess takes at most so many steps from that of the age after.
GUESS_STEPS = 2
# It ends with a relative step of this length.
GUESS_SETTLED = 0.01
# A guess is dropped where the knots that have none weigh more than this.
MISSING_WEIGHT = 0.1


def central_controls(batch: Batch, scale: float, search: bool = False) -> Array:
    """Controls inside their affine bounds, or with `search` inside all; or NaN. One that may take either sign is 0."""
    count, last = len(batch.rows), batch.equations.controls - 1
    found, left = np.full((last + 1, count), np.nan), np.arange(count)
    for fraction in TRIAL_FRACTIONS if last else TRIAL_FRACTIONS[:1]:
        part, fits = batch.take(left if len(left) < count else None), np.True_
        for place in range(last + 1):
            own = control_range(part, scale, search)
            bounded = own.high - own.low < np.inf
            control = own.at(np.where(bounded & (place == last), 0.5, fraction))
            control = np.where((own.low < 0) & (own.high > 0) & ~(bounded & (last == 0)), 0.0, control)
            part, fits = Batch(part.step, part.rows, part.states, part.ahead, (*part.fixed, control)), fits & ~own.empty
        found[:, left[fits]] = np.array(part.fixed)[:, fits]
        if not len(left := left[~fits]):
            break
    return found


def cold_start(task: Task, rows: Array, states: tuple[Array, ...], search: bool = False) -> Array:
    batches = task.step.batches(rows, states, task.ahead.region, scans=search)
    return np.concatenate([central_controls(batch, task.sizes[0], search) for _, batch in batches], 1)


@dataclass(frozen=True, eq=False)
class Proposal:
    """The controls on a coarse grid of the incoming states. They are NaN where they were not found."""

    grid: Grid
    controls: Array  # by inner rows by knots

    @property
    def flat(self) -> Array:
        return self.controls.reshape(len(self.controls), -1)

    @lazy
    def spline(self) -> tuple[TensorSpline, bool]:
        missing = np.isnan(self.controls).any(0, keepdims=True)
        data = np.concatenate((np.nan_to_num(self.controls), missing)) if missing.any() else self.controls
        return tensor_spline(self.grid.stencils, data), bool(missing.any())

    def __call__(self, rows: Array, states: tuple[Array, ...]) -> Array:
        (spline, holes), width = self.spline, self.controls.shape[1] // self.grid.count
        places = [np.clip(each, 0, 1) for each in self.grid.places(states, rows // width)]
        found = spline.at(rows, places)[0]
        return np.where(np.abs(found[-1]) < MISSING_WEIGHT, found[:-1], np.nan) if holes else found


def improve(
    task: Task, bellman: Bellman, rows: Array, states: tuple[Array, ...], found: tuple[Array, Array, Array]
) -> None:
    """Where the steps did not settle, try again from a cold start; and then from one that meets every constraint."""
    for search in (False, True):
        left = np.flatnonzero(~found[2])
        if not len(left := left[bellman.within(rows[left], subset(states, left))]):
            return
        own = rows[left], subset(states, left)
        if search and not Batch(task.step, *own, task.ahead.region).searched:
            return
        for whole, part in zip(found, maximise(task, *own, cold_start(task, *own, search)), strict=True):
            whole[..., left] = part


def guessed_problems(step: SmoothStep, grid: Grid) -> tuple[Array, tuple[Array, ...]]:
    rows, states = step.inner(*grid.problems())
    order = np.argsort(rows, kind="stable")
    return rows[order], subset(states, order)


def propose(task: Task, bellman: Bellman, grid: Grid, earlier: Proposal | None) -> Proposal:
    """A few steps from `earlier` guesses are enough."""
    (rows, states), task = guessed_problems(task.step, grid), task._replace(settled=max(task.settled, GUESS_SETTLED))
    if earlier is not None and earlier.grid is grid:
        found = maximise(task, rows, states, earlier.flat, GUESS_STEPS)
        found[2][:] |= np.isfinite(found[1][0]) | np.isnan(earlier.flat[0])
    else:
        found = maximise(task, rows, states, np.full((task.step.equations.controls, len(rows)), np.nan))
    improve(task, bellman, rows, states, found)
    return Proposal(grid, np.where(found[2], found[0], np.nan).reshape(len(found[0]), -1, *map(len, grid.knots)))


def searched(task: Task, bellman: Bellman, rows: Array, states: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """The global maximum by comparing values, polished by Newton steps where those stay on the same peak."""
    best = bellman.best(rows, states)
    start = np.where(best.worth > AT_POLE, best.controls, np.nan)
    controls, jet, settled = maximise(task, rows, states, start, POLISHING_STEPS)
    rise = task.rise(jet, states)
    if len(left := np.flatnonzero(~(settled & (jet[0] > best.worth - POLISH_LOSS * rise)) & (best.worth > AT_POLE))):
        # These are known to be feasible.
        task = task._replace(unmet=np.inf)
        jet[:, left] = maximise(task, rows[left], subset(states, left), start[:, left], 1)[1]
        if len(edge := left[np.isnan(jet[:, left]).any(0)]):
            # At the very edge of a domain the chain rule may give 0 times infinity, so the slopes are taken beside it.
            own, at = (rows[edge], subset(states, edge)), start[:, edge]
            jet[:, edge] = maximise(task, *own, at + AT_EDGE * (cold_start(task, *own) - at), 1)[1]
        controls[:, left], jet[0, left] = start[:, left], best.worth[left]
    return controls, jet, np.isfinite(jet[0])


def within_bounds(batch: Batch, controls: Array, scale: float) -> tuple[Array, Array]:
    """The controls, each held within the affine bounds that those before it leave; and the least slack that is left."""
    found, part = np.array(controls), batch
    for place, control in enumerate(found):
        part = part.take(np.arange(len(control)), found[place - 1]) if place else part
        low, high, _ = control_range(part, scale, search=False)
        control[:] = np.maximum(np.minimum(control, high), low)
    return found, np.minimum(high - low, batch.margin(batch.move(*found))[0] if batch.searched else np.inf)


def finished(task: Task, rows: Array, states: tuple[Array, ...], controls: Array) -> Array:
    """For a caller, every constraint is met: where one is just missed, the controls move towards a central start."""
    for part, batch in task.step.batches(rows, states, task.ahead.region, scans=False):
        own = controls[:, part]
        if batch.searched or len(controls) > 1:
            stepped, _, settled = maximise(task, batch.rows, batch.states, own, 1)
            own = np.where(settled, stepped, own)
        own, slack = within_bounds(batch, own, task.sizes[0])
        if len(missed := np.flatnonzero(slack < -ROUNDING * batch.size)):
            batch = batch.take(missed)
            centre, room = within_bounds(batch, central_controls(batch, task.sizes[0], True), task.sizes[0])
            share = np.nan_to_num(np.clip(slack[missed] / (slack[missed] - room), 0.0, LONGEST_MEND))
            moved = own[:, missed] + share * np.nan_to_num(centre - own[:, missed])
            own[:, missed] = within_bounds(batch, moved, task.sizes[0])[0]
        controls[:, part] = own
    return controls


def decide(
    task: Task,
    bellman: Bellman,
    start: Array,
    rows: Array,
    states: tuple[Array, ...],
    scan: bool,
    covers: Callable[..., Array],
) -> tuple[Array, Array]:
    """The controls and the value's jet in inner rows. Where nothing is feasible they are NaN."""
    if scan:
        found = searched(task, bellman, rows, states)
    else:
        found = maximise(task, rows, states, np.where(bellman.within(rows, states), start, np.nan))
        improve(task, bellman, rows, states, found)
        if len(left := np.flatnonzero(~found[2] & np.isfinite(found[1]).all(0))):
            # Far out the table is a guess, so its exact maximum is not worth a search.
            found[2][left] = ~covers(rows[left] // task.step.width, subset(states, left))
        if len(left := np.flatnonzero(~found[2])):
            for whole, part in zip(found, searched(task, bellman, rows[left], subset(states, left)), strict=True):
                whole[..., left] = part
    return np.where(found[2], found[0], np.nan), np.where(found[2], found[1], np.nan)
