"""The feasible controls: within their own bounds, and leading to a feasible state at every node."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.numerics.arrays import Array, filled, pick
from dsopc.runtime.numerics.roots import LIMIT_STEP, find_root, inside
from dsopc.runtime.numerics.tolerances import LAST_PLACES, ROUNDING
from dsopc.runtime.steps.contract import Limits

# Stands for an infinite control where a formula must be evaluated.
HUGE_CONTROL = 1e15


class ControlSet(NamedTuple):
    """In some rows. Arrays are rows by nodes by points."""

    equations: Equations
    nodes: int
    floor: Array | None  # of the next state
    ceiling: Array | None

    def bounds(self, x: Array) -> tuple[Array, Array]:
        equations = self.equations
        low = -np.inf if equations.lower is None else equations.lower(x)
        high = np.inf if equations.upper is None else equations.upper(x)
        low, high = own = [
            filled(reduce(end, 1, keepdims=True) if np.shape(end)[1:2] > (1,) else end, x.shape)
            for end, reduce in ((low, np.max), (high, np.min))
        ]
        for side, limit in ((1, self.floor), (-1, self.ceiling)):
            if limit is not None:
                least, most = self.straight(x, side, limit) if equations.straight else self.bent(x, side, limit, *own)
                low = np.fmax(low, np.fmax.reduce(least, 1)[:, None])
                high = np.fmin(high, np.fmin.reduce(most, 1)[:, None])
        return low, high

    def straight(self, x: Array, side: int, limit: Array) -> tuple[Array, Array]:
        slope = self.equations.motion(x, 0.0)[0]
        root = (limit - self.equations.transition(x, 0.0)) / slope + 0 * x
        return np.where(side * slope > 0, root, -np.inf), np.where(side * slope < 0, root, np.inf)

    def bent(self, x: Array, side: int, limit: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Find the control with the most slack, and then where the slack runs out on each side of it."""
        transition, motion, shape = self.equations.transition, self.equations.motion, (len(x), self.nodes, x.shape[2])
        low, high = filled(low, shape), filled(high, shape)
        ends, start = (np.maximum(low, -HUGE_CONTROL), np.minimum(high, HUGE_CONTROL)), inside(low, high, 1.0)
        rising = filled(side * motion(x, ends[1])[0], shape) > 0
        falling = filled(side * motion(x, ends[0])[0], shape) < 0
        bracket = np.where(rising | falling, start, low), np.where(rising | falling, start, high)
        peak = find_root(lambda c: tuple(side * filled(part, shape) for part in motion(x, c)), *bracket, start, 1.0)
        peak = np.clip(np.where(rising, high, np.where(falling, low, peak)), -HUGE_CONTROL, HUGE_CONTROL)
        hopeless = side * (transition(x, peak) - limit) < 0
        found = []
        for sign, end, far in ((-1, ends[0], low), (1, ends[1], high)):
            free = side * (transition(x, end) - limit) >= 0
            near = np.where(np.abs(peak) < HUGE_CONTROL, peak, peak * np.inf)
            first, last = [np.where(free | hopeless, start, each) for each in (near, far)[::sign]]

            def slack(c: Array, sign: int = sign) -> tuple[Array, Array]:
                return sign * side * (transition(x, c) - limit), sign * side * motion(x, c)[0]

            root = find_root(slack, first, last, inside(first, last, 1.0), 1.0, LIMIT_STEP)
            found.append(np.where(hopeless, -sign * np.inf, np.where(free, sign * np.inf, root)))
        return found[0], found[1]

    def feasible(self, x: Array) -> Array:
        """Whether there is any."""
        low, high = self.bounds(x)
        states, fits = self.equations.transition(x, inside(low, high, 1.0)), low <= high
        for side, limit in ((1, self.floor), (-1, self.ceiling)):
            if limit is not None:
                slack = side * (states - limit) + 0 * x
                fits = fits & np.all(slack >= -ROUNDING * (np.abs(x) + np.abs(states)), 1, keepdims=True)
        return fits


def control_set(step: Any, rows: Array | None, ahead: Limits) -> ControlSet:
    layout, equations = step.setting.layout, step.equations if rows is None else step.setting.equations(rows)

    def limit(natural: Array | None, declared: Array | None, side: int) -> Array | None:
        if natural is not None:
            natural = natural[None] if len(natural) == 1 else natural[pick(layout.next_row, rows)]
            declared = natural if declared is None else (np.maximum if side > 0 else np.minimum)(natural, declared)
        if declared is None or not np.count_nonzero(np.isfinite(declared)):
            return None
        possible = pick(layout.probability, rows)[:, :, None] > 0
        return np.where(possible, declared, -side * np.inf) if step.sparse else declared

    floor, ceiling = limit(ahead.lowest, equations.next_floor, 1), limit(ahead.highest, equations.next_ceiling, -1)
    return ControlSet(equations, layout.nodes, floor, ceiling)


def spread_controls(low: Array, high: Array, fractions: Array, size: Array) -> Array:
    """Controls at fractions of the way between bounds, either of which may be infinite."""
    odds = fractions / (1 - fractions)
    below = np.where(high < np.inf, high - size / odds, size * np.log(odds))
    one_sided = np.where(low > -np.inf, low + size * odds, below)
    return np.where(np.isfinite(high - low), low + (high - low) * fractions, one_sided)


def just_inside(low: Array, high: Array, size: Array) -> tuple[Array, Array]:
    """The bounds, moved in enough that a pole at either is finite."""
    nudge = ROUNDING * np.minimum(high - low, size)
    lower, upper = low + nudge + LAST_PLACES * np.abs(low), high - nudge - LAST_PLACES * np.abs(high)
    return np.fmax(lower, low), np.fmin(upper, high)
