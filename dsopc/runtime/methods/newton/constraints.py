"""A decision's constraints about some controls: those that its stage writes, and the limits of the table ahead."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.conditions import AT_EDGE, Jets, dot
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME


class Constraints(NamedTuple):
    """Those that a control enters. The last axis runs over problems."""

    slacks: Array
    rises: Array  # of each slack, in the states and then the controls
    curves: list[tuple[int, int, int, Array]]  # second derivatives: of which, in which variable and control, and what
    domains: Array  # which slacks must stay above 0
    broken: Array  # where a constraint that no control enters fails


def slacks_of(batch: Batch, grid: Grid, jets: Jets, after: list[Array]) -> Iterator[tuple[bool, Array, list[Array]]]:
    """For each: whether it ends a domain or is a pole; its slack; and its parts in the jets, with their factors."""
    for k in range(batch.equations.inequalities):
        yield k in batch.equations.domains, jets.get(label := f"slack{k}", 0.0), [(1, label)]
    edge, rows = batch.ahead.edge, batch.next_row
    ends = [(axis, side, end, list[Array]()) for axis, side, end in batch.ends(rows)]
    ends += [(edge.axis, edge.side, edge(after, rows), edge.slopes(after, rows))] if edge else []
    for axis, side, end, slopes in ends:
        parts = [(side, f"next{axis}"), *[(-side * each, f"next{by}") for by, each in enumerate(slopes) if by != axis]]
        own = grid.coordinates[axis]
        pole = own.singular and own.side == side and bool(slopes) == bool(edge and edge.axis == axis)
        yield pole, end - after[axis] if side < 0 else after[axis] - end if end.ndim or end else after[axis], parts


def constraints_at(batch: Batch, grid: Grid, jets: Jets, after: list[Array]) -> Constraints:
    """One that is stated twice counts once."""
    count, states, derivatives = len(batch.rows), len(batch.states), batch.step.derivatives
    written, tangents, curves, domains = list[Array](), list[Array](), list[Array](), list[bool]()
    broken = np.zeros(count, bool)
    for domain, slack, parts in slacks_of(batch, grid, jets, after):
        if (same := next((k for k, other in enumerate(written) if other is slack), None)) is not None:
            domains[same] |= domain
            continue
        terms = [(by, dot([(factor, jets[key])])) for factor, label in parts for by, key in derivatives.get(label, ())]
        at_worst = worst_node(slack, batch.probability, count)
        if not any(by[-1] >= states for by, _ in terms):
            broken |= at_worst(slack) < -AT_EDGE * (batch.size + AT_EDGE)
            continue
        tangent, own = tangent_of(batch, at_worst(slack), [(by, at_worst(term)) for by, term in terms])
        if (same := place_among(tangents, tangent)) is not None:
            domains[same] |= domain
            continue
        curves += [(len(tangents), *each) for each in own]
        written, tangents, domains = [*written, slack], [*tangents, tangent], [*domains, domain]
    stacked = np.array(tangents).reshape(len(tangents), 1 + states + batch.equations.controls, count)
    return Constraints(stacked[:, 0], stacked[:, 1:], curves, np.array(domains, bool), broken)


def tangent_of(batch: Batch, slack: Array, terms: list[tuple[tuple[int, ...], Array]]) -> tuple[Array, list[Array]]:
    """A slack with its first derivatives, and its second ones. Each term has the places of its variables."""
    states, curves = len(batch.states), []
    tangent = np.zeros((1 + states + batch.equations.controls, len(batch.rows)))
    tangent[0] = slack
    for by, term in terms:
        if len(by) == 1:
            tangent[1 + by[0]] += term
        else:
            curves += [(i, j - states, term) for i, j in {by, by[::-1]} if j >= states]
    return tangent, curves


def place_among(known: Sequence[Array], tangent: Array) -> int | None:
    """That of the same slack with the same slopes. The slack alone is the same wherever two constraints bind."""
    for place, other in enumerate(known):
        near = abs(tangent.item(0) - other.item(0)) <= NEGLIGIBLE * abs(other.item(0)) + SAME
        if near and everywhere(np.abs(tangent - other) <= NEGLIGIBLE * np.abs(other) + SAME):
            return place
    return None


def worst_node(slack: Array, probability: Array, count: int) -> Callable[[Array], Array]:
    """A constraint holds at every node if it does at the worst. This picks that node's entries."""
    if getattr(slack, "ndim", 0) < 2 or len(slack) == 1:
        return lambda terms: terms[0] if getattr(terms, "ndim", 0) > 1 else terms
    node, shape = filled(np.where(probability > 0, slack, np.inf), (len(slack), count)).argmin(0), (len(slack), count)
    return lambda terms: filled(terms, shape)[node, np.arange(count)]
