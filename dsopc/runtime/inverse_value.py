"""The method of moderation for a value: its inverse, which perfect foresight makes linear, lies between those of the
same pessimist and optimist as the policy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, crra, filled, pick
from dsopc.runtime.moderation import Moderated
from dsopc.runtime.values import subdivided


def moderated_value(step: Any) -> Callable[..., Array]:
    """The value of a spending step, from its table of values."""
    tail, ahead, table, constant = step.tail, step.successor, step.table, step.level.constant
    # The table is the more accurate, so it supplies extra knots.
    x = subdivided(table.knots, np.full(table.width.shape[1], 2))
    curvature, distance = float(tail.curvature or 0), x - step.base

    def inverse(value: Array) -> Array:
        value = (value - constant) / tail.level
        return np.exp(value) if curvature == 1 else ((1 - curvature) * value) ** (1 / (1 - curvature))

    gap = filled(tail.wealth + step.base, distance.shape)
    if step.effort.options.tighter_bound:
        # The optimist, held to the highest propensity to consume below the cusp.
        spent = np.minimum(step.mpc_max * distance, step.mpc_min * (distance + gap)) - step.equations.power.shift
        left = step.equations.transition(x, spent) + ahead.tail.wealth
        best = step.equations.utility(x, spent) + ahead.tail.level * crra(left, curvature)
        gap = np.fmin(gap, inverse(best + ahead.level.constant) - distance)
    level = inverse(table(x))
    slope = step.value_slopes(x)[0] / tail.level * level**curvature
    # Where a constant swamps the rest of the value, or there is no optimist, the plain table serves.
    kept = (np.isfinite(level + slope + gap) & (np.abs(constant) < 1e4 * tail.level * level ** (1 - curvature))).all(0)
    if kept.sum() < 2:
        return table
    knots, gap = (distance[:, kept], level[:, kept], slope[:, kept]), gap[:, kept]
    curve = Moderated(step.base, knots, 1.0, gap, (0.0, 0.0), None, step.effort.options.linear)
    # Below the first knot of the policy, the table already integrates an exact rule.
    first = np.maximum(np.where(step.natural, -np.inf, step.breaks[:, :1]), x[:, kept][:, :1])
    last = np.inf if kept[-1] else x[:, kept][:, -1:]

    def within(x: Array, rows: Array | None) -> Array:
        least = x - pick(step.base, rows)
        return np.clip(curve(x, rows)[0], least, least + np.maximum(pick(tail.wealth + step.base, rows), 0.0))

    def value(x: Array, rows: Array | None = None) -> Array:
        found = pick(tail.level, rows) * crra(within(x, rows), curvature) + pick(constant, rows)
        outside = (x < pick(first, rows)) | (x > pick(filled(last, first.shape), rows))
        return np.where(outside, table(x, rows), found) if outside.any() else found

    return value
