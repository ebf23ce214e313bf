"""Projected Newton steps on the first-order conditions of many problems at once.

With multipliers m, the envelope theorem gives the value's derivatives at the solution, as Q_x + m g_x.
"""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import (
    AT_EDGE,
)
from dsopc.runtime.methods.newton.local import TOWARD_DOMAIN, Local, Task, expand, newton_step
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, everywhere

MOST_NEWTON_STEPS = 30
# Near a pole, a last step may cover this many times the settled share of the distance to it.
POLE_STEPS = 3
# A control near 0 is measured against this share of its usual size.
SMALL_CONTROL = 0.3
# Steps that were shortened grow back by this factor.
RECOVERY = 1.3
# Problems that are solved together. More would not stay in the processor's cache.
NEWTON_BATCH = 9000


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
