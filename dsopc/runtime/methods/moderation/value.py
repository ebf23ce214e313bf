"""Moderation for a value: its inverse, which perfect foresight makes linear, lies between those of the same
pessimist and optimist as the policy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.value_table import ValueTable, subdivided
from dsopc.runtime.methods.moderation.interpolant import Moderated
from dsopc.runtime.model.formulas import crra
from dsopc.runtime.numerics.arrays import Array, filled, pick
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.tails import Level

# A constant this many times the rest of the value leaves too few digits for its inverse.
SWAMPED = 1e4


def moderated_value(value: Decided, table: ValueTable, ahead: Valuation, level: Level) -> Callable[..., Array]:
    rules, equations, base, options = (
        value.policy.rules,
        value.step.equations,
        value.objective.base,
        value.effort.options,
    )
    tail: Any = rules.tail
    later: Any = value.successor.outlook.tail
    # The table is the more accurate, so it supplies extra knots.
    x = subdivided(table.knots.states, np.full(table.knots.states.shape[1] - 1, 2))
    curvature, distance, constant = float(tail.curvature), x - base, level.constant

    def inverse(value: Array) -> Array:
        value = (value - constant) / tail.level
        return np.exp(value) if curvature == 1 else ((1 - curvature) * value) ** (1 / (1 - curvature))

    gap = filled(tail.wealth + base, distance.shape)
    if options.tighter_bound:
        # The optimist, held to the highest propensity to consume below the cusp.
        spent = np.minimum(tail.mpc_max * distance, tail.mpc_min * (distance + gap)) - equations.power.shift
        left = equations.transition(x, spent) + later.wealth
        best = equations.utility(x, spent) + later.level * crra(left, curvature)
        gap = np.fmin(gap, inverse(best + ahead.level.constant) - distance)
    found = inverse(table(x))
    slope = value.value_slopes(x)[0] / tail.level * found**curvature
    # Where a constant swamps the rest of the value, or there is no optimist, the plain table serves.
    precise = np.abs(constant) < SWAMPED * tail.level * found ** (1 - curvature)
    kept = (np.isfinite(found + slope + gap) & precise).all(0)
    if kept.sum() < 2:
        return table
    knots = distance[:, kept], found[:, kept], slope[:, kept]
    curve = Moderated(base, knots, 1.0, gap[:, kept], (0.0, 0.0), None, options.linear)
    # Below the first knot of the policy, the table already integrates an exact rule.
    first = np.maximum(np.where(rules.natural, -np.inf, value.policy.breaks[:, :1]), x[:, kept][:, :1])
    last, widest = filled(np.inf if kept[-1] else x[:, kept][:, -1:], first.shape), np.maximum(tail.wealth + base, 0.0)

    def moderated(x: Array, rows: Array | None = None) -> Array:
        least = x - pick(base, rows)
        within = np.clip(curve(x, rows)[0], least, least + pick(widest, rows))
        found = pick(tail.level, rows) * crra(within, curvature) + pick(constant, rows)
        outside = (x < pick(first, rows)) | (x > pick(last, rows))
        return np.where(outside, table(x, rows), found) if outside.any() else found

    return moderated
