"""Projected Newton steps on the first-order conditions of many problems at once.

Each step maximises a quadratic model of the objective within the linearised constraints, which also gives their
multipliers m. At the solution the envelope theorem gives the value's derivatives, as Q_x + m g_x.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import (
    AT_EDGE,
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
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled
from dsopc.runtime.numerics.quadratic import constrained_step
from dsopc.runtime.numerics.tolerances import HUGE, NEAREST

MOST_NEWTON_STEPS = 30
# A slack may be this far below 0, relative to the size of the problem, where a step is the last.
UNMET_SLACK = 1e-7
# A step goes at most this share of the way to the edge of a domain, where the objective may have a pole.
TOWARD_DOMAIN = 0.85
# The least curvature that a step assumes, relative to the objective's steepest slope or curvature.
LEAST_CONCAVITY = 1e-6
# Near a pole, a last step may cover this many times the settled share of the distance to it.
POLE_STEPS = 3
# However small the states, a step may cover this share of a control's usual size.
LEAST_REACH = 0.1
# A control near 0 is measured against this share of its usual size.
SMALL_CONTROL = 0.3
# A table is continued past a limit by at most this share of its scale.
BEYOND_LIMIT = 0.02
# Steps that were shortened grow back by this factor.
RECOVERY = 1.3
# Problems that are solved together. More would not stay in the processor's cache.
NEWTON_BATCH = 9000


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


class Climbers(NamedTuple):
    """Searches that are not finished. The last axis runs over them."""

    places: Array  # among all the problems
    controls: Array
    widths: Array  # of those
    before: Array  # the last step
    damping: Array
    prices: Array

    def take(self, index: Array) -> "Climbers":
        return Climbers(*[each.take(index, -1) for each in self])

    def in_batches(self, size: int) -> list["Climbers"]:
        if len(self.places) <= size:
            return [self]
        return [Climbers(*[each[..., at : at + size] for each in self]) for at in range(0, len(self.places), size)]


def joined_climbers(parts: list[Climbers]) -> Climbers:
    """Prices are forgotten if the parts differ in which constraints are the same."""
    if len({len(each.prices) for each in parts}) > 1:
        parts = [each._replace(prices=each.prices[:0]) for each in parts]
    return parts[0] if len(parts) == 1 else Climbers(*[np.concatenate(each, -1) for each in zip(*parts, strict=True)])


def maximise(
    task: Task, rows: Array, states: tuple[Array, ...], start: Array, most: int = MOST_NEWTON_STEPS
) -> tuple[Array, Array, Array]:
    """The controls, the value's jet, and which problems settled. The others have those of their last step.

    Only the unfinished problems take each step, and those of all batches take the next one together.
    """
    found = np.array(start), np.full((1 + len(states), len(rows)), np.nan), np.zeros(len(rows), bool)
    (places,), size = np.isfinite(start).all(0).nonzero(), max(NEWTON_BATCH // task.step.nodes, 100)
    if not len(places):
        return found
    controls, widths = found[0].take(places, 1), task.widths(subset(states, places))
    left = Climbers(places, controls, widths, 0 * controls, np.ones(len(places)), np.zeros((0, len(places))))
    for turn in range(most):
        parts = [climb(task, rows, states, each, found, turn == most - 1) for each in left.in_batches(size)]
        if not (going := [each for each in parts if each is not None]):
            break
        left = joined_climbers(going)
    return found


class Verdict(NamedTuple):
    """Of one Newton step, for each problem."""

    lost: Array  # it was taken from outside the objective's domain
    done: Array
    infeasible: Array


def judged_step(task: Task, batch: Batch, local: Local, change: Array, allowed: Array) -> Verdict:
    """A search is done when its step is `allowed`, and is small beside the distance to any pole."""
    moves, room = (
        np.einsum("kin,in->kn", local.limits.rises[:, len(batch.states) :], change),
        local.limits.slacks[local.limits.domains],
    )
    lost = ~np.isfinite(local.jet[0] + change.sum(0)) | (room < 0).any(0)
    done = (np.abs(change) <= allowed).all(0) & ~lost
    done &= (np.abs(moves[local.limits.domains]) <= POLE_STEPS * task.settled * room + AT_EDGE * batch.size).all(0)
    # A slack that is still negative shows that no step can meet it.
    unmet = (local.limits.slacks + moves < -task.unmet * (batch.size + AT_EDGE)).any(0)
    return Verdict(lost, done, local.limits.broken | (done & unmet))


def envelope_jet(local: Local, prices: Array, change: Array) -> Array:
    """The value's, after a last short step in the controls. Its error is of the order of that step's square."""
    states, bends = len(local.bends) - len(change), local.bends
    for k, i, j, curve in local.limits.curves:
        bends[i, j] += prices[k] * curve
    shifts = np.einsum("ijn,jn->in", bends, change)
    if not everywhere(finite := np.isfinite(shifts)):
        shifts = np.where(finite, shifts, 0.0)
    jet = local.jet[: 1 + states]
    jet[0] += np.einsum("in,in->n", local.jet[1 + states :] + 0.5 * shifts[states:], change)
    jet[1:] += np.einsum("kn,kin->in", prices, local.limits.rises[:, :states]) + shifts[:states]
    return jet


def climb(
    task: Task, rows: Array, states: tuple[Array, ...], own: Climbers, found: tuple[Array, Array, Array], last: bool
) -> Climbers | None:
    """One step. Those who finish are written into `found`, and the rest, if any, are returned."""
    (places, controls, widths, before, damping, prices), step = own, task.step
    batch = Batch(step, rows.take(places), subset(states, places), task.ahead.region)
    local, size = expand(task, batch, controls), np.abs(controls)
    prices = prices if prices.shape == local.limits.slacks.shape else np.zeros(local.limits.slacks.shape)
    change, prices = newton_step(local, prices, size + widths, step.idle[:, batch.rows] if len(step.idle) else None)
    unit = size + SMALL_CONTROL * np.minimum(widths, task.sizes[len(states) :, None])
    lost, done, failed = judged_step(task, batch, local, change, (task.settled * unit + AT_EDGE * widths) / damping)
    failed |= lost & ~before.any(0)

    going = places[:0] if last else (~(done | failed)).nonzero()[0]
    if len(going) < len(places):
        # A last step that the edge of a domain cut short goes all the way to it.
        length = np.where((prices[local.limits.domains] > 0).any(0) & done, 1 / TOWARD_DOMAIN, damping)
        jet = envelope_jet(local, prices, np.where(done, change * damping, 0.0))
        ends = np.where(lost, controls - before, controls + change * length), np.where(failed, np.nan, jet)
        for whole, part in zip((*found[0], *found[1], found[2]), (*ends[0], *ends[1], done & ~failed), strict=True):
            whole[places] = part
        if not len(going):
            return None
        places, controls, widths, before, damping, _ = own.take(going)
        change, prices, unit, lost = (each.take(going, -1) for each in (change, prices, unit, lost))

    # Steps that turn back, as they do about a kink, are shortened. One that left the domain is half undone.
    turned = ((change + 0.5 * before) * before / unit**2).sum(0) < 0
    damping = np.where(turned, 0.5 * damping, np.minimum(RECOVERY * damping, 1.0))
    change = np.where(lost, -0.5 * before, damping * change)
    return Climbers(places, controls + change, widths, np.where(lost, -change, change), damping, np.fmax(prices, 0.0))
