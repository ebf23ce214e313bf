"""Howard sweeps for a table of a value and its gradient.

With the policy fixed, an error e in the table comes back a period earlier as L e: the value's is the expectation of
weight e(next), and the gradient's that of weight J' e(next), where J is the Jacobian of the next states in the present
ones. If one period changes the table by f, the fixed point is about e = f + L e away. Sweeps find that e on straight
lines between the knots, which costs a small part of solving the decisions again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.newton.moves import moved_by
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.methods.whole.grid import knot_lines
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import TINY

# Sweeps pay only where each knot leads to at most so many different points.
MOST_LANDINGS = 8
# Below this mean relative error, the sweeps that are not taken are summed as a geometric series, at no more than these
# rates.
LINEAR_ERROR, SLOWEST_VALUE, SLOWEST_GRADIENT = 0.05, 0.96, 0.93


class Landings(NamedTuple):
    """Where the knots lead in one period. The first axes run over nodes, and the rest are the table's."""

    weight: Array
    rows: Array
    states: list[Array]


def landings(ring: Sequence[Any], rows: Array, states: list[Array]) -> Landings | None:
    """Through solved steps, by the decisions that they last made. None if one does not recall those."""
    weight: Array = np.ones(())
    for value in ring:
        step = value.step
        if isinstance(value, Discounted):
            weight = weight * step.factor
            continue
        if step.width > 1:
            rows, states = np.add.outer(np.arange(step.width), rows * step.width), [x[None] for x in states]
            weight = weight * step.seen.reshape(-1, *[1] * (rows.ndim - 1))
        shape, controls = np.broadcast(rows, *states).shape, np.zeros(0)
        if step.equations.controls:
            controls = value.memory and value.memory.recall(states, shape)
            if controls is None:
                return None
        count = value.outlook.limits.objective.ahead.lowest.shape[1]
        jets, probability, rows, states, *_ = moved_by(step, "jets", count, rows, *states, *controls)
        weight = weight * probability * jets.get("weight", 1.0)
    return Landings(weight, rows, states)


def corners(table: Surface, rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
    """The knots around some states, counted through all the rows, and their shares."""
    shape = np.broadcast(rows, *states).shape
    cells, shares = np.broadcast_to(rows, shape)[None], np.ones((1, *shape))
    for knots, place in zip(table.grid.knots, table.grid.places(states, rows), strict=True):
        position = np.interp(np.fmax(place, knots[0]), knots, np.arange(len(knots)))
        below = np.minimum(position.astype(int), len(knots) - 2)
        cells, above = cells * len(knots) + below, position - below
        cells, shares = np.concatenate((cells, cells + 1)), np.concatenate((shares * (1 - above), shares * above))
    return cells, shares


def differences(after: Array, before: Array, axis: int) -> Array:
    """The slope of one in the other, along an axis that is counted from the end."""
    if (size := after.shape[axis]) == 1:
        return 0.0
    above, below = np.minimum(np.arange(1, size + 1), size - 1), np.maximum(np.arange(-1, size - 1), 0)
    slopes = (after.take(above, axis) - after.take(below, axis)) / (before.take(above, axis) - before.take(below, axis))
    return np.where(np.isfinite(slopes), slopes, 0.0)


class ErrorMap(NamedTuple):
    """The map L. Errors in the gradient are relative to the lead, since those are nearly straight between knots."""

    units: Array
    cells: Array
    shares: Array
    jacobian: Array
    weight: Array

    def __call__(self, errors: Array) -> Array:
        ahead = np.einsum(
            "ck...,k...->c...", errors.reshape(len(errors), -1).take(self.cells, 1, mode="wrap"), self.shares
        )
        ahead[1:] = np.einsum("ij...,j...->i...", self.jacobian, ahead[1:])
        terms = ahead[(slice(None), *[None] * (self.weight.ndim + 1 - ahead.ndim))] * self.weight
        return terms.reshape(len(errors), -1, *errors.shape[1:]).sum(1) / self.units


def error_map(table: Surface, ring: Sequence[Any]) -> ErrorMap | None:
    """None where sweeps do not apply."""
    jet, (rows, *states) = table.transform.decode(table.data), knot_lines(table.grid)
    found = None if table.grid.edge or not table.transform.lead else landings(ring, rows, states)
    if found is None or np.broadcast(found.rows, *found.states).size > MOST_LANDINGS * jet[0].size:
        return None
    (cells, shares), units = corners(table, found.rows, found.states), np.ones(jet.shape)
    units[1:] = np.abs(jet[table.transform.lead])
    landed = np.exp((np.log(units[1]).take(cells) * shares).sum(0))
    jacobian = [
        [filled(differences(after, x, axis - len(states)) * landed, landed.shape) for after in found.states]
        for axis, x in enumerate(states)
    ]
    return ErrorMap(units, cells, shares, np.array(jacobian), np.fmax(found.weight, 0.0))


def remainder(before: Array, last: Array, scales: Array, slowest: float) -> Array:
    """The sum of a series after two of its terms, were it geometric."""
    first, second = (before * scales).ravel(), (last * scales).ravel()
    rate = min(max(first.dot(second) / (first.dot(first) + TINY), 0.0), slowest)
    return rate / (1 - rate) * last


def howard_step(table: Surface, back: ErrorMap, stepped: Array, sweeps: int, weights: Array) -> Array:
    """From the jet after one period, an estimate of the fixed point's table. `weights` say which knots matter."""
    jet = table.transform.decode(table.data)
    errors = last = (stepped - jet) / back.units
    for _ in range(sweeps):
        before, last = last, back(last)
        errors = errors + last
    scales = weights.copy()
    scales[0] /= np.abs(jet[0]) + table.transform.units[0]
    if np.abs(errors * scales).mean() < LINEAR_ERROR:
        errors[0] += remainder(before[0], last[0], scales[0], SLOWEST_VALUE)
        errors[1:] += remainder(before[1:], last[1:], scales[1:], SLOWEST_GRADIENT)
    return table.transform.encode(jet + errors * back.units)
