"""A share whose bounds are constants that keep every node feasible has a quicker search than most controls.

Its return is base + excess share, so five moments of the marginal value ahead give all the derivatives at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, anywhere, everywhere, filled, largest
from dsopc.runtime.grids import Reach, extra_decades
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.knots import Knots
from dsopc.runtime.limiting_share import LimitingShare
from dsopc.runtime.step import capped, look_ahead


class Derivatives(NamedTuple):
    """Of the objective Q(x, share). F is dQ/dshare over x."""

    gain: Array  # F
    gain_slope: Array  # dF/dshare
    drift: Array  # dF/dx
    q_x: Array
    q_xx: Array
    q_xc: Array


def trend(later: tuple[Array, ...]) -> Array:
    """What comes before the values at one, two or three later ages, the nearest first."""
    return 3 * (later[0] - later[1]) + later[2] if len(later) > 2 else 2 * later[0] - later[-1]


class Portfolio(LimitingShare):
    limit_fields = (*LimitingShare.limit_fields, "box", "linear", "quadratic")
    box: Any  # the bounds, if they allow the quick search
    recent: tuple[Array, ...] = ()  # shares on the step's own grid, were there no bounds, at this age and later
    switches: tuple[float, ...] = ()  # likewise, the states at which the share leaves a bound
    held = 0.0  # that bound
    probe: Any = None  # a state and a share near this age's switch, and the derivatives there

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
        beyond = extra_decades(self.tail.wealth, self.effort.scale)
        return Reach(None, 4 + beyond // 2, 58 + 2 * beyond)

    def quick(self) -> bool:
        return self.box is not None and self.concave and not self.has_jumps()

    def close_enough(self) -> float:
        """The Newton step whose square is a negligible error."""
        return 1e-6 if self.effort.options.accuracy or self.frozen is not None else 8e-3

    def derivatives(self, x: Array, share: Array) -> Derivatives:
        states = filled(self.equations.transition(x[:, None], share[:, None]), (self.count, self.nodes, x.shape[1]))
        ahead = look_ahead(self.successor.marginal, states, None if self.successor.count == 1 else self.layout.next_row)
        marginal, curvature = map(capped, ahead) if self.sparse else ahead
        first, second = self.linear @ marginal, self.quadratic @ curvature
        gain, cross, variance = first[:, 1], second[:, 1], second[:, 2]
        drift = cross + share * variance
        q_x, q_xx = first[:, 0] + share * gain, second[:, 0] + share * (cross + drift)
        return Derivatives(gain, x * variance, drift, q_x, q_xx, gain + x * drift)

    def first_guess(self, x: Array, later: tuple[Array, ...]) -> Array:
        if len(later) > 1:
            return trend(later)
        if later:
            return later[0] + self.unconstrained(x) - self.guide.unconstrained(x)
        guide = self if self.solved else self.guide
        return self.unconstrained(x) if guide is None else guide.interpolated(x, None)[0]

    def unconstrained(self, x: Array) -> Array:
        """The share of an agent who could borrow against a certain income."""
        if self.tail is None or not self.tail.curvature or not everywhere(self.tail.wealth < np.inf):
            return filled(0.5 * sum(self.box), x.shape)
        return self.share[:, 0] * (1 + self.tail.wealth / x)

    def sample(self, grid: Array) -> Knots:
        """Newton steps held within the bounds. The last one's derivatives serve the envelope conditions too."""
        if grid is self.laid:
            self.recent, self.probe = (), None
        if not self.quick():
            return super().sample(grid)
        (low, high), x, guide = self.box, filled(self.states(grid), (self.count, len(grid))), self.guide
        later = guide.recent if guide and guide.laid is grid is self.laid else ()
        share = np.minimum(np.maximum(self.first_guess(x, later), low), high)
        if probing := bool(later and guide.switches):
            # One more point, where the switch is expected, usually saves a search for it.
            expected = max(trend(guide.switches), 0.5 * guide.switches[0])
            x, share = np.concatenate((x, [[expected]]), 1), np.concatenate((share, [[guide.held]]), 1)
        # Slopes are off by the last step itself, which only a trend keeps small at high wealth.
        tolerance = self.close_enough() * (1 if later else 0.1)
        for _ in range(8):
            at = self.derivatives(x, share)
            free = share - at.gain / at.gain_slope
            new = np.minimum(np.maximum(free, low), high)
            step, tried, share = new - share, share, new
            if largest(step) < tolerance:
                break
        else:
            return super().sample(grid)
        corner, points = np.sign(free - share), len(grid)
        if grid is self.laid:
            self.recent = (free[:, :points], *later[:2])
            self.probe = (x[0, -1], tried[0, -1], *[field[0, -1] for field in at]) if probing else None
        slope = np.where(corner, 0.0, at.drift / -at.gain_slope)
        fields = x, share, slope, corner, at.q_x + at.q_xc * step, at.q_xx + slope * at.q_xc
        return Knots(*[field[:, :points] for field in fields])

    def sample_exactly(self, grid: Array) -> Knots:
        return super().sample(grid)

    def with_switches(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        """With one row and one switch, as is usual, the double knot is found in plain numbers."""
        self.switches, corner = (), knots.corner[0]
        changes = (corner[1:] != corner[:-1]).nonzero()[0].tolist()
        if self.count == len(changes) == 1 and self.quick():
            table, after = np.concatenate(knots), changes[0] + 1
            if pair := self.switch(*table[:4, after - 1 : after + 1].T.tolist()):
                table = np.concatenate((table[:, :after], np.array(pair).T, table[:, after:]), 1)
                return self.with_kinks(table[0], Knots(*table[:, None]))
        return super().with_switches(grid, knots)

    def switch(self, left: list[float], right: list[float]) -> list[tuple[float, ...]] | None:
        """The two knots at the switch between two others, or None if it needs the general search."""
        (_, bound, _, corner), (state, share, slope, other) = (left, right) if left[3] else (right, left)
        low, high, probe = left[0], right[0], self.probe
        if other or not slope or high - low <= NARROW * low:
            return None
        # Failing the probe, the free knot's tangent says roughly where it meets the bound.
        state = min(max(state + (bound - share) / slope, 0.95 * low + 0.05 * high), 0.05 * low + 0.95 * high)
        for attempt in range(5):
            if attempt or not (probe and low < probe[0] < high):
                probe = (state, bound, *[field[0, 0] for field in self.derivatives(*np.array([[[state]], [[bound]]]))])
            state, share, gain, gain_slope, drift, q_x, q_xx, q_xc = probe
            step = -(gain + gain_slope * (bound - share)) / drift
            state += step
            if not low < state < high:
                return None
            if abs(step) < self.close_enough() * state:
                break
        else:
            return None
        self.held, self.switches = bound, (state, *(self.guide.switches[:2] if self.guide else ()))
        marginal, slope = q_x + q_xc * (bound - share) + q_xx * step, -drift / gain_slope
        self.paired = self.paired or abs(slope * q_xc / q_xx) > self.effort.weakest_kink
        shift = 0.2 * NARROW * state * (-1 if left[3] else 1)
        held = state + shift, bound, 0.0, corner, marginal + q_xx * shift, q_xx
        free = state - shift, bound - slope * shift, slope, 0.0, marginal - q_xx * shift, q_xx + slope * q_xc
        return sorted((held, free))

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
