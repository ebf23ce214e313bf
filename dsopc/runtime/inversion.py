"""Inverting a decision: for an outgoing state a, the decision c and the state x that lead to it, and the corners.

The step is v(x) = max over c of utility(x, c) + w(a), with a = transition(x, c) affine in x. Its equations are:
    first_order(a, c): F and dF/dc, where the first-order condition is F = w'(a); inverse(a, dw): its root, if closed;
    slope(a, c, d2w): dc/da; origin(a, c): the inverted transition; spent(x, a): the c that leaves a;
    gain, tradeoff(c): the transition's derivatives in x and c; straight: whether it is affine in c too;
    envelope(x, c, slope): v' and v''; felicity(x, c): utility's two derivatives in x, if it has any;
    low, high: bounds on c; floor, ceiling, next_floor, next_ceiling: declared limits on x and a;
    control(x, c, slope): the user's control and its slope, where c stands for the argument of utility.
"""

from __future__ import annotations

import numpy as np

from dsopc.runtime.basics import ONE, Array, everywhere, filled, lone, pick
from dsopc.runtime.blueprint import Equations
from dsopc.runtime.decision import Decision
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.knots import Knots, join_knots
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import Setting
from dsopc.runtime.tails import Level, Tail

# Where a corner is not a straight line, it is sampled at these fractions of its length.
CORNER_FRACTIONS = np.concatenate((np.geomspace(1e-8, 0.1, 60), np.linspace(0.115, 1, 60)))

# Where it has no end, at these distances.
CORNER_REACH = np.append(0.0, np.geomspace(1e-2, 1e8, 200))
SHAPE_CONTROLS = np.geomspace(1e-3, 1e3, 25)


class Inversion(Decision):
    limit_fields = (*Decision.limit_fields, "least", "base")
    curved = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.equations = equations = setting.equations(nodes=False)
        self.low = np.float64(-np.inf if equations.low is None else equations.low)
        self.high = np.float64(np.inf if equations.high is None else equations.high)
        self.rows: Array = None
        self.plain = equations.straight and everywhere((ONE * equations.gain == 1) & (equations.tradeoff(1.0) == -1))
        used = setting.calibration.arguments(setting.plan.equations)
        self.by_row = self.count > 1 and any(name in self.layout.variables for name in used)
        self.direction, self.clips = self.shape()
        # The bound that leaves the most, and the other.
        self.thrifty, self.lavish = (self.low, self.high) if self.direction < 0 else (self.high, self.low)

    def shape(self) -> tuple[int, bool]:
        """The sign of the control's effect on the outgoing state, or 0 if the first-order condition has no inverse.

        Also whether a bound on the control can bind, as one at a pole of marginal utility cannot.
        """
        equations = self.equations
        low, high = filled(self.low, (self.count, 1)), filled(self.high, (self.count, 1))
        t = SHAPE_CONTROLS
        one_sided = np.where(low > -np.inf, low + t, np.where(high < np.inf, high - t, np.log(t)))
        controls = np.where(np.isfinite(high - low), low + (high - low) * t / (1 + t), one_sided)
        tradeoff = filled(equations.tradeoff(controls), controls.shape)
        outgoing = np.maximum(1.0, 1.0 if equations.next_floor is None else equations.next_floor + 1.0)
        cost, change = equations.first_order(outgoing, controls)
        bend = filled(change * tradeoff, controls.shape)
        direction = int(np.sign(np.nan_to_num(tradeoff[0, 12])))
        invertible = (direction * tradeoff > 0).all() and not (bend < 0).any() and (bend > 0).any(1).all()
        if not (invertible and np.any(cost > 0) and np.all(equations.gain > 0) and (low < high).all()):
            return 0, True
        thrifty, lavish = (low, high) if direction < 0 else (high, low)
        near = equations.first_order(
            outgoing, thrifty - direction * (np.abs(thrifty) + 1e-3) * np.array([1e-12, 1e-9])
        )[0]
        near = filled(near, (self.count, 2))
        return direction, not (np.isinf(lavish) & (np.isinf(thrifty) | (near[:, :1] > 1.01 * near[:, 1:]))).all()

    def at(self, rows: Array | None) -> Equations:
        if rows is None or not self.by_row:
            return self.equations
        if rows is not self.rows:
            self.rows, self.picked = rows, self.setting.equations(rows, nodes=False)
        return self.picked

    def lowest_from(self, lowest: Array) -> Array:
        equations = self.equations
        outgoing = lowest if equations.next_floor is None else np.maximum(lowest, equations.next_floor)
        lowest = equations.origin(outgoing, self.thrifty)
        if self.clips or equations.low is None:
            lowest = np.where(np.isnan(lowest), -np.inf, lowest)
        self.least, self.base = outgoing, lowest
        return lowest if equations.floor is None else np.maximum(lowest, equations.floor)

    def find_limits(self) -> None:
        equations, successor = self.equations, self.successor
        self.lowest, most, self.highest = self.lowest_from(successor.lowest), successor.highest, equations.ceiling
        if equations.next_ceiling is not None:
            most = filled(np.minimum(np.inf if most is None else most, equations.next_ceiling), (self.count, 1))
        if most is not None:
            if (most < self.least).any():
                raise self.error("the outgoing state's upper limit is below its lower one", "constraints")
            reachable = equations.origin(most, self.lavish)
            if np.isfinite(reachable).any():
                self.highest = reachable if self.highest is None else np.minimum(reachable, self.highest)
        self.highest = None if self.highest is None else filled(self.highest, (self.count, 1))
        self.measure_from(self.least, most)

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return None

    def level_from(self, level: Level) -> Level:
        return Level(level.constant, level.logs + (0.0 if self.equations.logs is None else self.equations.logs))

    def size(self) -> float:
        ends = [self.equations.transition(0.0, end) for end in (self.low, np.float64(0), self.high)]
        sizes = [abs(lone(end)) for end in (*map(np.asarray, ends), self.origin)]
        return max(mean if (mean := float(size.mean() if size.ndim else size)) < np.inf else 0.0 for size in sizes)

    def consumed(self, outgoing: Array, marginal: Array, rows: Array | None = None) -> Array:
        """The decision that solves the first-order condition, within its bounds."""
        equations = self.at(rows)
        low = -np.inf if equations.low is None else equations.low
        high = np.inf if equations.high is None else equations.high
        if equations.inverse is not None:
            control = equations.inverse(outgoing, marginal)
            if not self.clips:
                return control
            # A closed form may also have a root outside the bounds, on another branch, or none at all.
            control = np.clip(control, low, high)
        else:
            shape = np.broadcast_shapes(marginal.shape, np.shape(low), np.shape(high))
            first, last = filled(low, shape), filled(high, shape)

            def condition(control: Array) -> tuple[Array, Array]:
                cost, slope = equations.first_order(outgoing, control)
                # In logs, where both sides are positive, powers are nearly straight.
                logs = (cost > 0) & (marginal > 0)
                gap = np.where(logs, np.log(marginal / cost), marginal - cost)
                return self.direction * gap, -self.direction * np.where(logs, slope / cost, slope)

            control = find_root(condition, first, last, inside(first, last, self.effort.scale), self.effort.scale)
        for corner, bound in ((-1, low), (1, high)) if self.clips else ():
            binds = (
                corner * self.direction * (marginal - equations.first_order(outgoing, np.float64(0) + bound)[0]) >= 0
            )
            control = np.where(binds & np.isfinite(bound), bound, control)
        return control

    def invert(self, outgoing: Array, marginal: Array, curvature: Array) -> Knots:
        equations, shape = self.equations, (self.count, marginal.shape[1])
        marginal = filled(marginal, shape)
        control = self.consumed(outgoing, marginal)
        change, corner = filled(equations.slope(outgoing, control, curvature), shape), None
        if self.clips:
            corner = (control >= self.high).astype(int) - (control <= self.low)
            change = np.where(corner, 0.0, change)
        slope = (
            change / (ONE + change)
            if self.plain
            else change * equations.gain / (1 - equations.tradeoff(control) * change)
        )
        return Knots(equations.origin(outgoing, control), control, slope, corner, marginal, filled(curvature, shape))

    def overshoot(self, distance: Array, rows: Array, corner: Array) -> Array:
        equations, outgoing = self.at(rows), pick(self.origin, rows) + distance
        ends = [np.nan if end is None else end for end in (equations.low, equations.high)]
        cost = equations.first_order(outgoing, np.where(corner < 0, *ends))[0]
        return corner * self.direction * (self.successor.marginal(outgoing, rows)[0] - cost)

    def pinned(self, state: Array, outgoing: Array, rows: Array | None = None) -> Knots:
        """Knots along which the outgoing state stays fixed."""
        equations = self.at(rows)
        control = filled(equations.spent(state, outgoing), state.shape)
        return Knots(state, control, filled(-equations.gain / equations.tradeoff(control), state.shape))

    def fractions(self) -> Array:
        """Where a stretch with a fixed outgoing state needs knots."""
        return np.array([0.0, 1.0]) if self.equations.straight and not self.clips else CORNER_FRACTIONS

    def corner_below(self, end: Array, outgoing: Array, rows: Array | None = None) -> Knots:
        """The knots up to the state `end` at which a lower limit on the outgoing state stops binding."""
        equations, fractions = self.at(rows), self.fractions()
        start = equations.origin(outgoing, pick(filled(self.thrifty, (self.count, 1)), rows))
        if len(fractions) > 2 and not np.isfinite(start).any():
            return self.pinned(end - self.effort.scale * CORNER_REACH[::-1], outgoing, rows)
        start = np.minimum(np.where(np.isfinite(start), start, end - 100 * (self.effort.scale + np.abs(end))), end)
        state = np.minimum(start + (end - start) * fractions, end)
        state[:, -1:] = end
        return self.pinned(state, outgoing, rows)

    def corner_above(self, start: Array, outgoing: Array, rows: Array | None = None) -> Knots:
        """The knots from the state `start` at which an upper limit on the outgoing state starts to bind."""
        end = self.at(rows).origin(outgoing, pick(filled(self.lavish, (self.count, 1)), rows))
        state = start + self.effort.scale * CORNER_REACH
        return self.pinned(np.fmin(state, np.fmax(end, start)), outgoing, rows)

    def with_stretches(self, grid: Array, knots: Knots) -> Knots:
        """Where the next marginal value jumps down, a range of states all choose the same outgoing one."""
        gaps = np.diff(knots.state) > 10 * NARROW * (np.abs(knots.state[:, 1:]) + self.effort.scale)
        pairs = np.diff(grid) < NARROW * (np.abs(grid[1:]) + self.effort.scale)
        (left,) = (pairs & (np.abs(grid[1:]) > 100 * NARROW * self.effort.scale) & gaps.any(0)).nonzero()
        fractions = np.array([0.0, 1.0]) if len(self.fractions()) == 2 else np.linspace(0, 1, 12)
        start, end = knots.state[:, left, None], knots.state[:, left + 1, None]
        state = (start * (1 - fractions) + end * fractions).reshape(self.count, -1)
        stretch = self.pinned(state, np.repeat(self.states(0.5 * (grid[left] + grid[left + 1])), len(fractions), 1))
        # Rows with no jump here keep their own knot.
        own, wanted = knots.take(np.repeat(left, len(fractions))), np.repeat(gaps[:, left], len(fractions), 1)
        stretch = Knots(*[np.where(wanted, new, old) for new, old in zip(stretch[:3], own[:3], strict=True)])
        order = np.concatenate((np.arange(len(grid)), np.repeat(left + 0.5, len(fractions)))).argsort(kind="stable")
        return join_knots(knots, stretch).take(order)

    def first_corner(self, knots: Knots) -> Knots:
        corner = self.corner_below(knots.state[:, :1], self.origin)
        first = knots if knots.marginal is None else knots.take(slice(1))
        if first.marginal is not None and (steep := -self.grid[0] * first.curvature > 1e-3 * first.marginal).any():
            # At a pole ahead the limit never binds: something is always kept back.
            secant = (first.control - corner.control[:, :1]) / (first.state - corner.state[:, :1])
            steep &= np.isfinite(secant + self.base)
            line = corner.control[:, :1] + secant * (corner.state - corner.state[:, :1])
            corner = Knots(corner.state, np.where(steep, line, corner.control), np.where(steep, secant, corner.slope))
        if knots.corner is None:
            return corner
        empty = knots.corner[:, :1] == self.direction
        return Knots(*[np.where(empty, own[:, :1], new) for new, own in zip(corner[:3], knots[:3], strict=True)])

    def passed_on(self, knots: Knots) -> Array:
        """The slope of the outgoing state in the incoming one."""
        return self.equations.gain + self.equations.tradeoff(knots.control) * knots.slope
