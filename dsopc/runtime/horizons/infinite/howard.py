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
from dsopc.runtime.methods.newton.moves import arrivals
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.numerics.arrays import Array, filled

# Sweeps pay only where each knot leads to at most so many different points.
MOST_LANDINGS = 8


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
        drawn = step.drawn(rows)
        jets = drawn.equations.jets(*states, *controls)
        weight, rows = weight * drawn.probability * jets.get("weight", 1.0), drawn.next_row
        states = arrivals(jets, drawn, value.bellman_ahead.ranges.ahead.lowest.shape[1])
    return Landings(weight, rows, states)


def corners(table: Surface, rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
    """The knots around some states, counted through all the rows, and their shares."""
    shape = np.broadcast(rows, *states).shape
    cells, shares = np.broadcast_to(rows, shape)[None], np.ones((1, *shape))
    for knots, place in zip(table.grid.knots, table.grid.places(states, rows), strict=True):
        position = np.interp(np.nan_to_num(place), knots, np.arange(len(knots)))
        below = np.minimum(position.astype(int), len(knots) - 2)
        cells, above = cells * len(knots) + below, position - below
        cells, shares = np.concatenate((cells, cells + 1)), np.concatenate((shares * (1 - above), shares * above))
    return cells, shares


def differences(after: Array, before: Array, axis: int) -> Array:
    """The slope of one in the other, along an axis that is counted from the end."""
    if after.shape[axis] == 1:
        return 0.0
    return np.nan_to_num(np.gradient(after, axis=axis) / np.gradient(before, axis=axis))


def howard_step(table: Surface, ring: Sequence[Any], stepped: Array, sweeps: int) -> Array | None:
    """From the jet after one period, an estimate of the fixed point's table; or None where sweeps do not apply."""
    jet = table.transform.decode(table.data.reshape(len(stepped), -1))[0].reshape(stepped.shape)
    (rows, *states), count = table.grid.lines(table.grid.knots), len(jet) - 1
    found = None if table.grid.edge or not table.transform.lead else landings(ring, rows, states)
    if found is None or np.broadcast(found.rows, *found.states).size > MOST_LANDINGS * jet[0].size:
        return None
    cells, shares = corners(table, found.rows, found.states)
    # Errors in the gradient are relative to the lead, since those are nearly straight between knots.
    units = np.ones(jet.shape)
    units[1:] = np.abs(jet[table.transform.lead])
    landed = np.exp((np.log(units[1]).take(cells) * shares).sum(0))
    jacobian = np.array(
        [
            [filled(differences(after, x, axis - count) * landed, landed.shape) for after in found.states]
            for axis, x in enumerate(states)
        ]
    )
    shape = np.broadcast(found.weight, landed).shape
    weight = filled(np.nan_to_num(found.weight), shape).reshape(-1, *jet.shape[1:])
    errors = change = (stepped - jet) / units
    for _ in range(sweeps):
        ahead = np.einsum("ck...,k...->c...", errors.reshape(len(jet), -1).take(cells, 1, mode="wrap"), shares)
        ahead[1:] = np.einsum("ij...,j...->i...", jacobian, ahead[1:])
        ahead = np.broadcast_to(ahead, (len(jet), *shape)).reshape(len(jet), *weight.shape)
        errors = change + np.einsum("ck...,k...->c...", ahead, weight) / units
    return table.transform.encode(jet + errors * units)
