"""The `Objective` of endogenous gridpoints: for an outgoing state a, the decision c and the state x that lead to it."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.placement import Axis
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, largest, pick
from dsopc.runtime.numerics.roots import find_root, inside
from dsopc.runtime.steps.contract import Valuation

# A control is a difference of states, and so has only this relative precision beside its bound.
CONTROL_PRECISION = 1e-8
# An outgoing state that moves by less than this for each unit of the incoming one is held at a limit.
HELD_SLOPE = 1e-7
# Within this share of the scale from a pole, the first-order condition magnifies the least error in the policy.
BESIDE_POLE = 1e-4


class Inversion(NamedTuple):
    step: Any
    axis: Axis  # of the outgoing state
    least: Array  # the lowest outgoing state
    base: Array  # the state from which that is just reached

    @property
    def inversion(self) -> "Inversion":
        return self

    def consumed(self, outgoing: Array, marginal: Array, scale: float, rows: Array | None = None) -> Array:
        """The decision that solves the first-order condition, within its bounds."""
        step, equations = self.step, self.step.at(rows)
        if equations.inverse is not None and not step.clips:
            return equations.inverse(outgoing, marginal)
        low = -np.inf if equations.low is None else equations.low
        high = np.inf if equations.high is None else equations.high
        if equations.inverse is not None:
            # A closed form may also have a root outside the bounds, on another branch, or none at all.
            control = np.clip(equations.inverse(outgoing, marginal), low, high)
        else:
            shape = np.broadcast_shapes(marginal.shape, np.shape(low), np.shape(high))
            first, last = filled(low, shape), filled(high, shape)

            def condition(control: Array) -> tuple[Array, Array]:
                cost, slope = equations.first_order(outgoing, control)
                # In logs, where both sides are positive, powers are nearly straight.
                logs = (cost > 0) & (marginal > 0)
                gap = np.where(logs, np.log(marginal / cost), marginal - cost)
                return step.direction * gap, -step.direction * np.where(logs, slope / cost, slope)

            control = find_root(condition, first, last, inside(first, last, scale), scale)
        for corner, bound in ((-1, low), (1, high)) if step.clips else ():
            gain = corner * step.direction * (marginal - equations.first_order(outgoing, np.float64(0) + bound)[0])
            control = np.where((gain >= 0) & np.isfinite(bound), bound, control)
        return control

    def pinned(self, state: Array, outgoing: Array, rows: Array | None = None) -> Knots:
        """Knots along which the outgoing state stays fixed."""
        equations = self.step.at(rows)
        control = filled(equations.spent(state, outgoing), state.shape)
        return Knots(state, control, filled(-equations.gain / equations.tradeoff(control), state.shape))

    def passed_on(self, control: Array, slope: Array) -> Array:
        """The slope of the outgoing state in the incoming one."""
        return self.step.equations.gain + self.step.equations.tradeoff(control) * slope

    def outgoing(self, x: Array, control: Array) -> Array:
        return np.maximum(self.step.equations.transition(x, control), self.least)

    def worth(self, x: Array, control: Array, rows: Array | None, ahead: Valuation) -> Array:
        equations = self.step.at(rows)
        outgoing = np.maximum(equations.transition(x, control), pick(self.least, rows))
        return equations.utility(x, control) + ahead.at(outgoing, rows=rows)

    def unit(self, x: Array, control: Array, scale: float) -> Array:
        low, high = self.step.low, self.step.high
        distance = np.minimum(control - low, high - control)
        if not self.step.clips and everywhere(np.isfinite(distance)):
            return distance + CONTROL_PRECISION * (largest(self.axis.origin) + np.abs(control))
        return np.minimum(high - low, np.abs(control) + scale)

    def propagate(self, x: Array, policy: tuple[Array, Array], rows: Array, scale: float) -> tuple[Array, ...]:
        equations, (control, slope) = self.step.at(rows), policy
        change = equations.gain + equations.tradeoff(control) * slope
        return equations.transition(x, control)[:, None], rows[:, None], change[:, None]

    def euler_errors(self, x: Array, value: Decided) -> tuple[Array, Array]:
        """The relative distance from the decision that the first-order condition asks for, and where limits bind."""
        (control, slope), scale = value.policy(x), value.effort.scale
        outgoing = self.outgoing(x, control)
        asked = self.consumed(outgoing, filled(value.successor.marginal(outgoing)[0], x.shape), scale)
        held = np.abs(self.passed_on(control, slope)) < HELD_SLOPE
        errors = np.where(outgoing > self.least + BESIDE_POLE * scale, np.abs(asked - control), np.nan)
        return errors / self.unit(x, control, scale), held | (control <= self.step.low) | (control >= self.step.high)
