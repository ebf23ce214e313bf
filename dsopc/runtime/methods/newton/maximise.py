"""Projected Newton steps on the first-order conditions of many problems at once.

Each step maximises a quadratic model of the objective within the linearised constraints, which also gives their
multipliers m. At the solution the envelope theorem gives the value's derivatives, as Q_x + m g_x.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import (
    AT_EDGE,
    Jets,
    apart,
    dot,
    next_states,
    objective_bends,
    objective_terms,
)
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import Curved
from dsopc.runtime.methods.whole.batch import Batch, Sequel
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.quadratic import constrained_step
from dsopc.runtime.numerics.tolerances import HUGE, NEAREST, NEGLIGIBLE, SAME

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
# Steps that were shortened grow back by this factor.
RECOVERY = 1.3
# Problems that are solved together. More would not stay in the processor's cache.
NEWTON_BATCH = 5000


class Task(NamedTuple):
    """A stage's decision, before a table of what follows it."""

    step: SmoothStep
    ahead: Any  # a `Surface`
    logs: Array  # of that value, or None if they are all 0
    sizes: Array  # typical ones: of each state, and then of each control
    settled: float  # the relative step that ends a search, which leaves about that error in a slope
    unmet: float = UNMET_SLACK
    curved: Curved | None = None  # in place of the table's own

    def rise(self, jet: Array, states: Sequence[Array]) -> Array:
        """That of the value over the size of the states, against which a loss is measured."""
        return sum(
            np.abs(slope) * (np.abs(x) + size) for slope, x, size in zip(jet[1:], states, self.sizes, strict=False)
        )


class Local(NamedTuple):
    """The objective and the constraints about some controls. The last axis runs over problems."""

    jet: Array  # the objective, and its derivatives in the states and then the controls
    bends: Array
    slacks: Array
    rises: Array  # of each slack, in the states and controls
    curves: list[tuple[int, int, int, Array]]  # the slacks' second derivatives: of which, in which controls, and what
    domains: Array  # which slacks must stay above 0
    broken: Array  # where a constraint that no control enters fails


def successor_limits(
    task: Task, batch: Batch, jets: Jets, after: list[Array]
) -> Iterator[tuple[bool, Array, Callable[[str], Array]]]:
    """The limits of the table ahead, as constraints: whether each is a pole, its slack, and its derivatives."""
    edge, rows = batch.ahead.edge, batch.next_row
    ends = [(axis, side, end, list[Array]()) for axis, side, end in batch.ends(rows)]
    ends += [(edge.axis, edge.side, edge(after, rows), edge.slopes(after, rows))] if edge else []
    for axis, side, end, slopes in ends:
        factors = [(side, axis), *[(-side * slope, other) for other, slope in enumerate(slopes) if other != axis]]
        own = task.ahead.grid.coordinates[axis]
        pole = own.singular and own.side == side and bool(slopes) == bool(edge and edge.axis == axis)
        yield pole, side * (after[axis] - end), partial(combined_slope, jets, factors)


def combined_slope(jets: Jets, factors: list[tuple[Array, int]], suffix: str) -> Array:
    return dot((factor, jets.get(f"next{axis}{suffix}")) for factor, axis in factors)


def expected_objective(
    task: Task, batch: Batch, jets: Jets, later: tuple[Array, ...], controls: range
) -> tuple[Array, Array]:
    """Q with its first derivatives, and its second ones in the controls. `later` are v_next's two and its logs."""
    (ahead, second, logs), probability = later, batch.probability
    value, slopes, passed = objective_terms(jets, ahead, logs, controls.stop)
    bends = [each for line in objective_bends(jets, ahead, second, logs, passed, controls) for each in line]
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
        for i, line in zip(controls, objective_bends(rest, ahead, second, logs, passed, controls), strict=True)
        for j, each in zip(controls, line, strict=True)
    ]
    return np.concatenate(jet), np.concatenate(bends)


def expand(task: Task, batch: Batch, controls: Array) -> Local:
    equations, count, first = batch.equations, len(batch.rows), batch.equations.states
    variables, own = first + len(controls), range(first, first + len(controls))
    jets, probability = equations.jets(*batch.states, *controls), batch.probability
    after = next_states(jets, len(task.ahead.grid.coordinates))
    inside = batch.clipped(Sequel((), probability, after, batch.next_row, None))
    ahead, second = (task.curved or task.ahead.curved)(batch.next_row, inside)
    logs = None if task.logs is None else task.logs[batch.next_row]
    objective, bends = (tilted_objective if task.step.setting.attitude else expected_objective)(
        task, batch, jets, (ahead, second, logs), own
    )
    written = [
        (k in equations.domains, jets.get(f"slack{k}", 0.0), lambda suffix, k=k: jets.get(f"slack{k}{suffix}"))
        for k in range(equations.inequalities)
    ]
    slacks, rises, curves, domains, broken = list[Array](), [], [], list[bool](), np.zeros(count, bool)
    for domain, slack, slope in (*written, *successor_limits(task, batch, jets, after)):
        at_worst = worst_node(slack, probability, count)
        slack, rise = at_worst(slack), [slope(f"_{i}") for i in range(variables)]
        if all(each is None for each in rise[first:]):
            broken |= slack < -AT_EDGE * (batch.size + AT_EDGE)
        elif same := [k for k, other in enumerate(slacks) if is_same(slack, other)]:
            domains[same[0]] |= domain
        else:
            found = ((i, j, slope(f"_{min(i, j)}_{max(i, j)}")) for i in own for j in own)
            curves += [(len(slacks), i - first, j - first, at_worst(each)) for i, j, each in found if each is not None]
            slacks.append(slack)
            rises.append([at_worst(0.0 if each is None else each) for each in rise])
            domains.append(domain)
    stacked = np.array(slacks).reshape(-1, count), np.array(rises).reshape(-1, variables, count)
    return Local(
        objective,
        bends.reshape(len(own), -1, count),
        *stacked,
        curves,
        np.array(domains, bool),
        broken,
    )


def is_same(slack: Array, other: Array) -> bool:
    return abs(slack[0] - other[0]) <= NEGLIGIBLE * abs(slack[0]) and bool(
        (np.abs(slack - other) <= NEGLIGIBLE * np.abs(other) + SAME).all()
    )


def worst_node(slack: Array, probability: Array, count: int) -> Callable[[Array], Array]:
    """A constraint holds at every node if it does at the worst. This picks that node's entries."""
    if np.ndim(slack) < 2 or len(slack) == 1:
        return lambda terms: filled(terms, (1, count))[0]
    node, shape = filled(np.where(probability > 0, slack, np.inf), (len(slack), count)).argmin(0), (len(slack), count)
    return lambda terms: filled(terms, shape)[node, np.arange(count)]


def newton_step(local: Local, prices: Array, reach: Array, idle: Array | None) -> tuple[Array, Array]:
    """A step within the `reach` of each control, and the multipliers. `prices` are those of the step before."""
    count, bends = len(reach), -local.bends
    gains, rises = local.jet[-count:], local.rises[:, -count:]
    for k, i, j, curve in local.curves:
        bends[i, j] -= prices[k] * curve
    if idle is not None:
        gains, rises = np.where(idle, 0.0, gains), np.where(idle, 0.0, rises)
        bends = np.where(idle | idle[:, None], 0.0, bends)
    steepest = (np.abs(gains) * reach).sum(0) + (np.abs(np.einsum("iin->in", bends)) * reach**2).min(0) + NEAREST
    slacks = local.slacks * np.where(local.domains, TOWARD_DOMAIN, 1.0)[:, None]
    # A constraint that the controls cannot move has nothing to say about the step.
    slacks = np.where(rises.any(1), slacks, np.inf) if idle is not None else slacks
    step, prices = constrained_step(
        gains, bends, LEAST_CONCAVITY * steepest / reach**2, np.minimum(slacks, HUGE), rises, prices > 0
    )
    return step / np.maximum((np.abs(step) / reach).max(0), 1.0), prices


def maximise(
    task: Task, rows: Array, states: tuple[Array, ...], start: Array, most: int = MOST_NEWTON_STEPS
) -> tuple[Array, Array, Array]:
    """The controls, the value's jet, and which problems settled. The others have those of their last step."""
    found = np.array(start), np.full((1 + len(states), len(rows)), np.nan), np.zeros(len(rows), bool)
    size = max(NEWTON_BATCH // task.step.nodes, 100)
    (usable,) = np.isfinite(start).all(0).nonzero()
    for first in range(0, len(usable), size):
        climb(task, rows, states, usable[first : first + size], found, most)
    return found


class Verdict(NamedTuple):
    """Of one Newton step, for each problem."""

    lost: Array  # it was taken from outside the objective's domain
    done: Array
    infeasible: Array


def judged_step(task: Task, batch: Batch, local: Local, change: Array, allowed: Array) -> Verdict:
    """A search is done when its step is `allowed`, and is small beside the distance to any pole."""
    moves, room = np.einsum("kin,in->kn", local.rises[:, len(batch.states) :], change), local.slacks[local.domains]
    lost = ~np.isfinite(local.jet[0] + change.sum(0)) | (room < 0).any(0)
    done = (np.abs(change) <= allowed).all(0) & ~lost
    done &= (np.abs(moves[local.domains]) <= POLE_STEPS * task.settled * room + AT_EDGE * batch.size).all(0)
    # A slack that is still negative shows that no step can meet it.
    unmet = (local.slacks + moves < -task.unmet * (batch.size + AT_EDGE)).any(0)
    return Verdict(lost, done, local.broken | (done & unmet))


def climb(
    task: Task, rows: Array, states: tuple[Array, ...], left: Array, found: tuple[Array, Array, Array], most: int
) -> None:
    """Solve the problems that are `left`, into `found`. Only the unfinished ones take each step."""
    step, dimension, sizes = task.step, len(states), task.sizes[len(states) :, None]
    batch, controls = Batch(step, rows[left], subset(states, left), task.ahead.region), found[0].take(left, 1)
    # The size that each control would have if it grew with the states.
    wide = sizes * (
        LEAST_REACH + sum(np.abs(x) / size for x, size in zip(batch.states, task.sizes, strict=False)) / dimension
    )
    before, damping, prices = np.zeros(controls.shape), np.ones(len(left)), np.zeros((0, 0))
    for _ in range(most):
        local = expand(task, batch, controls)
        prices = prices if len(prices) == len(local.slacks) and prices.size else np.zeros(local.slacks.shape)
        change, prices = newton_step(
            local, prices, np.abs(controls) + wide, step.idle[:, batch.rows] if len(step.idle) else None
        )
        unit = np.abs(controls) + SMALL_CONTROL * np.minimum(wide, sizes)
        lost, done, failed = judged_step(task, batch, local, change, (task.settled * unit + AT_EDGE * wide) / damping)
        failed |= lost & ~before.any(0)

        # A last step that the edge of a domain cut short goes all the way to it.
        length = np.where((prices[local.domains] > 0).any(0) & done, 1 / TOWARD_DOMAIN, damping)
        jet = local.jet[: 1 + dimension]
        jet[0] += np.einsum("in,in->n", local.jet[1 + dimension :], change) * damping * done
        jet[1:] += np.einsum("kn,kin->in", prices, local.rises[:, :dimension])
        jet[:, failed] = np.nan
        found[0][:, left] = np.where(lost, controls - before, controls + change * length)
        found[1][:, left], found[2][left] = jet, done & ~failed
        if not len(going := np.flatnonzero(~(done | failed))):
            return

        if len(going) < len(left):
            left, damping, lost, batch = left[going], damping[going], lost[going], batch.take(going)
            controls, change, before, prices, unit, wide = (
                each.take(going, 1) for each in (controls, change, before, prices, unit, wide)
            )
        # Steps that turn back, as they do about a kink, are shortened. One that left the domain is half undone.
        turned = ((change + 0.5 * before) * before / unit**2).sum(0) < 0
        damping = np.where(turned, 0.5 * damping, np.minimum(RECOVERY * damping, 1.0))
        change = np.where(lost, -0.5 * before, damping * change)
        controls, before, prices = controls + change, np.where(lost, -change, change), np.fmax(prices, 0.0)
