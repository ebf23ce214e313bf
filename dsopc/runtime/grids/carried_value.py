"""A fast path for a value that the step before needs at once, as it does under an attitude to risk.

Where perfect-foresight rules exist the inverse of the value is nearly straight, so the policy's own knots are enough.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, pick
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.steps.contract import Valuation


def carried_value(value: Any, ahead: Valuation) -> Callable[..., Array] | None:
    """Of a `Decided`. Below its first knot the Bellman equation itself serves. None where this does not apply."""
    tail, options, attitude = value.outlook.tail, value.effort.options, value.step.setting.attitudes.drawing
    if not (attitude and tail and tail.curvature and value.concave) or options.accuracy or options.fixed:
        return None
    if value.policy.method not in ("moderation", "rootfind"):
        return None
    x = filled(value.policy.breaks, (len(value.outlook.lowest), value.policy.breaks.shape[1]))
    exponent, level = 1 - tail.curvature, tail.level
    inverse = (exponent * value.worth(x, None, ahead) / level) ** (1 / exponent)
    slope = value.marginal(x)[0] / level * inverse**tail.curvature
    if not everywhere(np.isfinite(inverse + slope)):
        return None
    curve, first = Hermite(x, inverse, slope), x[:, :1]
    if value.policy.method == "moderation" and not value.policy.rules.any_natural:
        # There the limit binds, so only utility varies.
        step, least = value.step, value.objective.least
        beyond = ahead.at(least)

        def below(x: Array, rows: Array | None) -> Array:
            equations = step.at(rows)
            return equations.utility(x, np.maximum(equations.spent(x, pick(least, rows)), equations.low)) + pick(
                beyond, rows
            )
    else:
        lowest = value.outlook.lowest
        floor = np.where(tail.pole > 0, 0.0, inverse[:, :1] - slope[:, :1] * (first - lowest))

        def below(x: Array, rows: Array | None) -> Array:
            share = np.maximum(x - pick(lowest, rows), 0.0) / pick(first - lowest, rows)
            return (
                pick(level, rows)
                / exponent
                * (pick(floor, rows) + share * pick(inverse[:, :1] - floor, rows)) ** exponent
            )

    def at(x: Array, rows: Array | None = None) -> Array:
        found = pick(level, rows) / exponent * np.maximum(curve(x, rows)[0], 0.0) ** exponent
        return np.where(low, below(x, rows), found) if anywhere(low := x < pick(first, rows)) else found

    return at
