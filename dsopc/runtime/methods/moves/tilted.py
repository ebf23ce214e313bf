"""A move under an attitude to risk: v(x) = utility(x) + f^-1(E[f(weight v_next(transition(x)))])."""

from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.numerics.arrays import Array, filled, pick
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.nodes import look_ahead


def with_value(value: Any, x: Array, rows: Array | None = None) -> tuple[Array, ...]:
    """Any step's value and its two derivatives. A tilted move finds all three in one pass."""
    if isinstance(value, Discounted) and value.step.factor:
        return tuple([value.step.factor * each for each in with_value(value.successor, x, rows)])
    if (move := getattr(getattr(value, "step", None), "move", None)) is not None and move.setting.attitude:
        return tilted_move(value, x, rows)
    return value.valuation.at(x, rows=rows), *value.marginal(x, rows=rows)


def tilted_move(value: Any, x: Array, rows: Array | None, ahead: Valuation | None = None) -> tuple[Array, ...]:
    """A move's value and its two derivatives; or, given the value `ahead`, its own alone."""
    move, successor = value.step.move, value.successor
    (equations, x), layout = move.at(x, rows, value.outlook.lowest), move.setting.layout
    states, next_row = equations.transition(x), pick(layout.next_row, rows)
    states = filled(states, (max(len(x), len(np.atleast_3d(states))), layout.nodes, x.shape[2]))
    function = partial(with_value, successor) if ahead is None else ahead.at
    later, *slopes = look_ahead(function, states, None if len(successor.outlook.lowest) == 1 else next_row)
    if equations.growth is not None and (logs := (ahead or successor.valuation).level.logs).any():
        later = later + logs[next_row] * np.log(equations.growth)
    weight, *rises = equations.weighting(x) if equations.weighting else [equations.weight]
    worth = later if weight is None else np.where(weight > 0, weight * later, 0.0)
    tilt = move.setting.attitude.tilt(worth, pick(layout.probability, rows)[:, :, None], 1, ahead is None)
    found = [tilt.value + (0.0 if equations.utility is None else equations.utility(x))]
    if ahead is None:
        gain, bend = equations.motion(x) if equations.motion else (equations.gain, None)
        first, second = slopes[0] * gain, slopes[1] * gain**2 + (0.0 if bend is None else slopes[0] * bend)
        if rises:
            first, second = weight * first + rises[0] * later, weight * second + 2 * rises[0] * first + rises[1] * later
        elif weight is not None:
            first, second = np.where(weight > 0, weight * first, 0.0), np.where(weight > 0, weight * second, 0.0)
        own, marginal = (0.0, 0.0) if equations.felicity is None else equations.felicity(x), tilt.mean(first)
        curvature = tilt.mean(second - tilt.own * first * first) + tilt.overall * marginal * marginal
        # At a pole, infinities meet.
        found += [own[0] + marginal, own[1] + np.where(marginal < np.inf, curvature, -np.inf)]
    return tuple([each[:, 0] for each in found])
