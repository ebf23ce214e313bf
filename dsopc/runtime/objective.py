"""The objective that a root-finder maximises: Q(x, c) = utility(x, c) + E[weight v_next(transition(x, c))].

Its equations are:
    transition(x, c), with motion(x, c) for its first two derivatives in c; straight: whether it is affine in c;
    utility(x, c), with bend(x, c) for its second derivative in c; weighting(x, c); valued: whether that varies;
    condition(x, c, v, dv, d2v, expect): F and dF/dc, where F has the sign of dQ/dc;
    envelope(x, c, v, dv, d2v, expect): Q_x, Q_xx, Q_c, Q_xc, Q_cc and dF/dx;
    lower(x), upper(x): bounds on c; floor, ceiling, next_floor, next_ceiling: declared limits on the states;
    divided: whether F is dQ/dc over |x|, so that a share has a limit at zero wealth.

Arrays are rows by nodes by points.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, filled, pick
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import capped, look_ahead

# Stands for an infinite control where a formula must be evaluated.
HUGE_CONTROL = 1e15


class Objective:
    """Bound to some rows of a step, and to limits on the next state."""

    def __init__(self, step: Any, rows: Array | None, lowest: Array, highest: Array | None) -> None:
        layout = step.layout
        self.step, self.nodes = step, layout.nodes
        self.equations = equations = step.equations if rows is None or step.count == 1 else step.setting.equations(rows)
        self.probability = pick(layout.probability, rows)[:, None, :]
        self.next_row = None if len(lowest) == 1 else pick(layout.next_row, rows)
        self.floor = self.limit(lowest, equations.next_floor, 1)
        self.ceiling = self.limit(highest, equations.next_ceiling, -1)
        self.added = 0.0 if step.added is None else pick(step.added, rows)[:, None]

    def limit(self, natural: Array | None, declared: Array | None, side: int) -> Array | None:
        if natural is not None:
            natural = natural[None] if self.next_row is None else natural[self.next_row]
            declared = natural if declared is None else (np.maximum if side > 0 else np.minimum)(natural, declared)
        if declared is None or not np.count_nonzero(np.isfinite(declared)):
            return None
        return (
            np.where(self.probability.transpose(0, 2, 1) > 0, declared, -side * np.inf)
            if self.step.sparse
            else declared
        )

    def expect(self, terms: Array) -> Array:
        if np.ndim(terms) < 3 or terms.shape[1] == 1:
            return terms
        return self.probability @ (capped(terms) if self.step.sparse else terms)

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """The feasible controls: within their own bounds, and leading to a feasible state at every node."""
        equations = self.equations
        low = -np.inf if equations.lower is None else equations.lower(x)
        high = np.inf if equations.upper is None else equations.upper(x)
        low, high = own = [
            filled(reduce(end, 1, keepdims=True) if np.shape(end)[1:2] > (1,) else end, x.shape)
            for end, reduce in ((low, np.max), (high, np.min))
        ]
        for side, limit in ((1, self.floor), (-1, self.ceiling)):
            if limit is not None:
                least, most = (self.straight if equations.straight else self.bent)(x, side, limit, *own)
                low, high = (
                    np.fmax(low, np.fmax.reduce(least, 1)[:, None]),
                    np.fmin(high, np.fmin.reduce(most, 1)[:, None]),
                )
        return low, high

    def straight(self, x: Array, side: int, limit: Array, low: Array, high: Array) -> tuple[Array, Array]:
        slope = self.equations.motion(x, 0.0)[0]
        root = (limit - self.equations.transition(x, 0.0)) / slope + 0 * x
        if side < 0:
            slope = -slope
        return np.where(slope > 0, root, -np.inf), np.where(slope < 0, root, np.inf)

    def bent(self, x: Array, side: int, limit: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Find the control with the most slack, and then where the slack runs out on each side of it."""
        transition, motion, scale = self.equations.transition, self.equations.motion, 1.0
        shape = (len(x), self.nodes, x.shape[2])
        low, high = filled(low, shape), filled(high, shape)
        ends = np.maximum(low, -HUGE_CONTROL), np.minimum(high, HUGE_CONTROL)
        rising, falling = (
            filled(side * motion(x, ends[1])[0], shape) > 0,
            filled(side * motion(x, ends[0])[0], shape) < 0,
        )
        start = inside(low, high, scale)
        bracket = np.where(rising | falling, start, low), np.where(rising | falling, start, high)
        peak = find_root(lambda c: tuple(side * filled(part, shape) for part in motion(x, c)), *bracket, start, scale)
        peak = np.clip(np.where(rising, high, np.where(falling, low, peak)), -HUGE_CONTROL, HUGE_CONTROL)
        hopeless = side * (transition(x, peak) - limit) < 0
        found = []
        for sign, end, far in ((-1, ends[0], low), (1, ends[1], high)):
            free = side * (transition(x, end) - limit) >= 0
            near = np.where(np.abs(peak) < HUGE_CONTROL, peak, peak * np.inf)
            first, last = [np.where(free | hopeless, start, each) for each in (near, far)[::sign]]

            def slack(c: Array, sign: int = sign) -> tuple[Array, Array]:
                return sign * side * (transition(x, c) - limit), sign * side * motion(x, c)[0]

            root = find_root(slack, first, last, inside(first, last, scale), scale, 1e-9)
            found.append(np.where(hopeless, -sign * np.inf, np.where(free, sign * np.inf, root)))
        return found[0], found[1]

    def feasible(self, x: Array) -> Array:
        low, high = self.bounds(x)
        states, fits = self.equations.transition(x, inside(low, high, 1.0)), low <= high
        for side, limit in ((1, self.floor), (-1, self.ceiling)):
            if limit is not None:
                fits = fits & np.all(
                    side * (states - limit) + 0 * x >= -1e-13 * (np.abs(x) + np.abs(states)), 1, keepdims=True
                )
        return fits

    def ahead(self, x: Array, control: Array) -> tuple[Any, ...]:
        """The arguments of `condition` and `envelope`."""
        successor = self.step.successor
        states = filled(self.equations.transition(x, control), (len(control), self.nodes, control.shape[2]))
        value = look_ahead(successor.value, states, self.next_row)[0] if self.equations.valued else None
        return (
            x,
            control,
            value,
            *look_ahead((self.step.lookup or successor).marginal, states, self.next_row),
            self.expect,
        )

    def condition(self, x: Array, control: Array) -> tuple[Array, Array]:
        gain, slope = self.equations.condition(*self.ahead(x, control))
        return filled(gain, control.shape), filled(slope, control.shape)

    def worth(self, x: Array, control: Array) -> Array:
        equations = self.equations
        states = filled(equations.transition(x, control), (len(control), self.nodes, control.shape[2]))
        (value,) = look_ahead(self.step.successor.value, states, self.next_row)
        if equations.weighting is not None:
            value = capped(value) * equations.weighting(x, control)
        value = self.expect(value) + self.added
        return value if equations.utility is None else value + equations.utility(x, control)
