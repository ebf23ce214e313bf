"""A share whose bounds are constants that keep every node feasible has a quicker search than most controls.

Its return is base + excess share, so five moments of the marginal value ahead give all the derivatives at once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, anywhere, everywhere, filled, largest
from dsopc.runtime.grids import Reach
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.knots import Knots
from dsopc.runtime.limiting_share import LimitingShare
from dsopc.runtime.step import capped, look_ahead

# How far past a bound a share is followed, for its trend and for where it leaves the bound.
OVERSHOOT = 0.2


class Derivatives(NamedTuple):
    """Of the objective Q(x, share). F is dQ/dshare over x."""

    gain: Array  # F
    gain_slope: Array  # dF/dshare
    drift: Array  # dF/dx
    q_x: Array
    q_xx: Array
    q_xc: Array


def switch_between(held: list[float], free: list[float], wanted: float, jump: float) -> Array | None:
    """The double knot between a knot at a bound and one that is not, or None if it needs an exact search.

    `wanted` is the share that the first would have without the bound, and `jump` what leaving it adds to the curvature.
    """
    held_state, bound, _, corner, held_marginal, held_curvature = held
    state, share, slope, free_corner, marginal, curvature = free
    width = held_state - state
    near = max(abs(wanted - bound), abs(share - bound)) < 0.95 * OVERSHOOT
    if free_corner or not (near and abs(jump) < -0.05 * curvature):
        return None
    # The amount held beyond the bound is nearly linear in wealth, so a parabola finds its root.
    level, rise = state * (share - bound), width * (share - bound + state * slope)
    bend = held_state * (wanted - bound) - level - rise
    rate = math.copysign(math.sqrt(max(rise * rise - 4 * level * bend, 0.0)), rise)
    part = -2 * level / (rise + rate) if rate else 0.0
    if not 1e-4 < part < 1 - 1e-4:
        return None
    # Were the share held on both sides, the marginal value would be smooth.
    offset = part * width
    marginal, curvature = marginal + jump * offset, curvature - jump
    secant = (held_marginal - marginal) / width
    cube = curvature + held_curvature - 2 * secant
    square = secant - curvature - cube
    marginal += offset * (curvature + part * (square + part * cube))
    curvature += part * (2 * square + 3 * part * cube)
    state += offset
    shift, slope = math.copysign(0.2 * NARROW * state, width), rate / (width * state)
    sides = [
        (state - shift, bound - slope * shift, slope, 0, marginal - curvature * shift, curvature + jump),
        (state + shift, bound, 0, corner, marginal + curvature * shift, curvature),
    ]
    return np.array(sorted(sides)).T


class Portfolio(LimitingShare):
    limit_fields = (*LimitingShare.limit_fields, "box", "linear", "quadratic")
    box: Any  # the bounds, if they allow the quick search
    recent: tuple[Array, ...] = ()  # shares on the step's own grid, a little past their bounds, at this age and later
    based: Array = None  # that grid

    def find_limits(self) -> None:
        super().find_limits()
        equations, self.box, self.linear, self.quadratic = self.equations, None, None, None
        if equations.lower is None or equations.upper is None or self.highest is not None or self.lowest.any():
            return
        ends, floor = (equations.lower(1.0), equations.upper(1.0)), self.whole.floor
        if any(np.ndim(end) for end in ends) or not ends[0] < ends[1]:
            return
        base, excess = (filled(part, (self.count, self.nodes, 1)) for part in equations.returns(0.0))
        safe = everywhere(base + excess * np.array(ends) > 0)
        if safe and (floor is None or everywhere(equations.income >= floor)):
            self.box, weights = [np.array(end, float) for end in ends], self.weights()
            # With no premium the gain at a share of 0 is rounding error, which this outweighs.
            self.linear = (weights * np.concatenate((base, excess - 1e-13), 2)).transpose(0, 2, 1)
            products = np.concatenate((base * base, base * excess, excess * excess), 2)
            self.quadratic = (weights * products).transpose(0, 2, 1)

    def reach(self) -> Reach:
        if self.tail is None or anywhere(self.tail.pole != 0):
            return super().reach()
        return Reach(None, 4, 58)

    def quick(self) -> bool:
        return self.box is not None and self.concave and not self.has_jumps()

    def close_enough(self) -> float:
        """The Newton step whose square is a negligible error."""
        return 1e-6 if self.effort.options.accuracy or self.frozen is not None else 8e-3

    def derivatives(self, x: Array, share: Array) -> Derivatives:
        states = filled(self.equations.transition(x[:, None], share[:, None]), (self.count, self.nodes, x.shape[1]))
        ahead = look_ahead(self.successor.marginal, states, self.whole.next_row)
        marginal, curvature = map(capped, ahead) if self.sparse else ahead
        first, second = self.linear @ marginal, self.quadratic @ curvature
        gain, cross, variance = first[:, 1], second[:, 1], second[:, 2]
        drift = cross + share * variance
        q_x, q_xx = first[:, 0] + share * gain, second[:, 0] + share * (cross + drift)
        return Derivatives(gain, x * variance, drift, q_x, q_xx, gain + x * drift)

    def first_guess(self, x: Array, later: tuple[Array, ...]) -> Array:
        """The trend of the shares at later ages, or else the last policy."""
        if len(later) > 2:
            return 3 * (later[0] - later[1]) + later[2]
        if later:
            return 2 * later[0] - later[-1]
        guide = self if self.solved else self.guide
        return filled(0.5 * sum(self.box), x.shape) if guide is None else guide.interpolated(x, None)[0]

    def sample(self, grid: Array) -> Knots:
        """Newton steps held within the bounds. The last one's derivatives serve the envelope conditions too."""
        self.based = None
        if not self.quick():
            return super().sample(grid)
        (low, high), x = self.box, filled(self.states(grid), (self.count, len(grid)))
        later = self.guide.recent if self.guide and self.guide.based is grid else ()
        share = np.minimum(np.maximum(self.first_guess(x, later), low), high)
        # Slopes are off by the last step itself, which only a trend keeps small at high wealth.
        tolerance = self.close_enough() * (1 if later else 0.1)
        for _ in range(8):
            at = self.derivatives(x, share)
            free = share - at.gain / at.gain_slope
            new = np.minimum(np.maximum(free, low), high)
            step, share = new - share, new
            if largest(step) < tolerance:
                break
        else:
            return super().sample(grid)
        beyond = free - share
        if grid is self.laid:
            self.based, self.recent = grid, (share + np.minimum(np.maximum(beyond, -OVERSHOOT), OVERSHOOT), *later[:2])
        corner = np.sign(beyond).astype(int)
        slope = (corner == 0) * at.drift / -at.gain_slope
        self.jumps = slope * at.q_xc  # what a free share adds to the curvature
        return Knots(x, share, slope, corner, at.q_x + at.q_xc * step, at.q_xx + self.jumps)

    def with_switches(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        """With one row and one switch that barely bends the value, the knots beside it show where it is."""
        if self.count > 1 or self.based is not grid or self.successor_kinks or self.close_enough() < 1e-3:
            return super().with_switches(grid, knots)
        corner = knots.corner[0]
        switches = (corner[1:] != corner[:-1]).nonzero()[0].tolist()
        if len(switches) != 1:
            return super().with_switches(grid, knots)
        after, table = switches[0] + 1, np.concatenate(knots)
        held, free = (after, after - 1) if corner[after] else (after - 1, after)
        ends, jump = (table[:, held].tolist(), table[:, free].tolist()), self.jumps.item(free)
        pair = switch_between(*ends, self.recent[0].item(held), jump)
        if pair is None:
            return super().with_switches(grid, knots)
        self.paired = self.paired or abs(jump / ends[1][5]) > self.effort.weakest_kink
        table = np.concatenate((table[:, :after], pair, table[:, after:]), 1)
        return table[0], Knots(table[:1], table[1:2], table[2:3], table[3:4].astype(int), table[4:5], table[5:])

    def switch_knots(
        self, rows: Array, corner: Array, bracket: tuple[Array, Array, Array], sign: Array
    ) -> tuple[Array, Knots]:
        """With one row, one evaluation at the bound gives both the switch and the knots on its two sides."""
        if self.count > 1 or not self.quick():
            return super().switch_knots(rows, corner, bracket, sign)
        low, high, x = (part.T for part in bracket)
        share = np.where(corner.T < 0, *self.box)
        for _ in range(5):
            at = self.derivatives(x, share)
            step = at.gain / -at.drift
            x = x + step
            if not everywhere((x > low) & (x < high)):
                break
            if everywhere(np.abs(step) < self.close_enough() * x):
                side = np.array([[-1.0], [1.0]])
                free, shift = side * sign.T > 0, side * (0.2 * NARROW * x)
                slope = free * at.drift / -at.gain_slope
                marginal, curvature = at.q_x + at.q_xx * (step + shift), at.q_xx + slope * at.q_xc
                fields = x + shift, share + slope * shift, slope, corner.T * ~free, marginal, curvature
                return fields[0].ravel(), Knots(*[field.reshape(1, -1) for field in fields])
        return super().switch_knots(rows, corner, bracket, sign)

    def unit(self, x: Array, control: Array) -> Array:
        if self.box is None:
            return super().unit(x, control)
        return np.minimum(self.box[1] - self.box[0], np.abs(control) + 1)

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.box is None:
            return super().policy(x, rows)
        share, slope = self.interpolated(x, rows)
        low, high = self.box
        return np.where(share <= low + 1e-11, low, np.where(share >= high - 1e-11, high, share)), slope
