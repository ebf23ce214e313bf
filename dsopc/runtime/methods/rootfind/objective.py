"""The objective that a root-finder maximises: Q(x, c) = utility(x, c) + E[weight v_next(transition(x, c))].

Its equations are:
    transition(x, c), with motion(x, c) for its first two derivatives in c; straight: whether it is affine in c;
    utility(x, c), with bend(x, c) for its second derivative in c; weighting(x, c); valued: whether that varies;
    condition(x, c, v, dv, d2v, expect): F and dF/dc, where F has the sign of dQ/dc;
    envelope(x, c, v, dv, d2v, expect): Q_x, Q_xx, Q_c, Q_xc, Q_cc and dF/dx;
    lower(x), upper(x): bounds on c; floor, ceiling, next_floor, next_ceiling: declared limits on the states;
    divided: whether F is dQ/dc over |x|, so that a share has a limit at zero wealth;
    tilting(x, c, v, dv): under an attitude to risk, the terms inside the expectations in Q_x, Q_c and F.

Arrays are rows by nodes by points.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.placement import Axis
from dsopc.runtime.methods.moves.tilted import with_value
from dsopc.runtime.methods.rootfind.feasibility import ControlSet, control_set
from dsopc.runtime.model.risk import Attitude, Tilt
from dsopc.runtime.numerics.arrays import Array, capped, filled, pick
from dsopc.runtime.steps.contract import Limits, Valuation, Value
from dsopc.runtime.steps.nodes import look_ahead

# The relative step of a difference along the policy, and the least state, over the scale, that it is relative to.
PATH_STEP, LEAST_PATH_STATE = 1e-6, 1e-3
# A control is found only to this share of the state.
STATE_PRECISION = 1e-6
# The step, in units of the control, across which a first-order condition is tested for a jump.
KINK_STEP = 1e-4


class RowObjective(NamedTuple):
    """Q in some rows."""

    controls: ControlSet
    probability: Array  # rows by 1 by nodes
    next_row: Array | None
    sparse: bool
    attitude: Attitude | None = None

    @property
    def equations(self) -> Any:
        return self.controls.equations

    def expect(self, terms: Array) -> Array:
        if np.ndim(terms) < 3 or terms.shape[1] == 1:
            return terms
        return self.probability @ (capped(terms) if self.sparse else terms)

    def next_states(self, x: Array, control: Array) -> Array:
        return filled(self.equations.transition(x, control), (len(control), self.controls.nodes, control.shape[2]))

    def tilt(self, x: Array, control: Array, value: Array, logs: Array, slopes: bool = True) -> Tilt:
        """Of the values ahead. `logs` are theirs."""
        equations, attitude = self.equations, self.attitude
        if equations.growth is not None and logs.any():
            value = value + (logs[0] if self.next_row is None else logs[self.next_row]) * np.log(equations.growth)
        if equations.weighting is not None:
            value = capped(value) * equations.weighting(x, control)
        return attitude.tilt(value, self.probability.swapaxes(1, 2), 1, slopes)  # type: ignore[union-attr]

    def arguments(self, x: Array, control: Array, successor: Value[Array]) -> tuple[tuple[Any, ...], Tilt | None]:
        """Those of `condition` and `envelope`, and the tilt in their expectation."""
        states = self.next_states(x, control)
        if self.attitude:
            ahead = look_ahead(partial(with_value, successor), states, self.next_row)
            tilt = self.tilt(x, control, ahead[0], successor.valuation.level.logs)
            return (x, control, *ahead, tilt.mean), tilt
        value = look_ahead(successor.valuation.at, states, self.next_row)[0] if self.equations.valued else None
        return (x, control, value, *look_ahead(successor.marginal, states, self.next_row), self.expect), None

    def condition(self, x: Array, control: Array, successor: Value[Array]) -> tuple[Array, Array]:
        arguments, tilt = self.arguments(x, control, successor)
        gain, slope = self.equations.condition(*arguments)
        slope = slope if tilt is None else slope + tilt.bend(*self.equations.tilting(*arguments[:4])[1:])
        return filled(gain, control.shape), filled(slope, control.shape)

    def derivatives(self, x: Array, control: Array, successor: Value[Array]) -> tuple[Array, ...]:
        """Those of `condition`, and then of `envelope`."""
        arguments, tilt = self.arguments(x, control, successor)
        found = [*self.equations.condition(*arguments), *self.equations.envelope(*arguments)]
        if tilt is not None:
            by_x, by_c, gain = self.equations.tilting(*arguments[:4])
            pairs = {1: (by_c, gain), 3: (by_x, by_x), 5: (by_x, by_c), 6: (by_c, by_c), 7: (by_x, gain)}
            found = [each + tilt.bend(*pairs[place]) if place in pairs else each for place, each in enumerate(found)]
        return tuple(found)

    def worth(self, x: Array, control: Array, ahead: Valuation) -> Array:
        equations, (value,) = self.equations, look_ahead(ahead.at, self.next_states(x, control), self.next_row)
        if self.attitude:
            value = self.tilt(x, control, value, ahead.level.logs, False).value
        else:
            value = self.expect(
                value if equations.weighting is None else capped(value) * equations.weighting(x, control)
            )
        return value if equations.utility is None else value + equations.utility(x, control)


def row_objective(step: Any, rows: Array | None, ahead: Limits) -> RowObjective:
    layout = step.setting.layout
    next_row = None if len(ahead.lowest) == 1 else pick(layout.next_row, rows)
    return RowObjective(
        control_set(step, rows, ahead),
        pick(layout.probability, rows)[:, None, :],
        next_row,
        step.sparse,
        step.setting.attitude,
    )


class Maximand(NamedTuple):
    """The `Objective` of a root-finder."""

    step: Any
    axis: Axis
    ahead: Limits
    whole: RowObjective
    inversion: Any  # the same decision as endogenous gridpoints see it, if they can
    box: Any  # for a share, its constant bounds, if no other limit matters

    def at(self, rows: Array | None) -> RowObjective:
        return (
            self.whole
            if rows is None or self.step.setting.layout.count == 1
            else row_objective(self.step, rows, self.ahead)
        )

    def bounds(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """Of the control, at states that are rows by points."""
        if self.box is not None:
            return self.box.low, self.box.high
        low, high = self.at(rows).controls.bounds(x[:, None, :])
        return low[:, 0], high[:, 0]

    def worth(self, x: Array, control: Array, rows: Array | None, ahead: Valuation) -> Array:
        found = self.at(rows).worth(x[:, None, :], control[:, None, :], ahead)[:, 0]
        added = self.step.log_growth(ahead.level.logs)
        return found if self.whole.attitude else found + pick(added, rows)

    def unit(self, x: Array, control: Array, scale: float) -> Array:
        low, high = self.bounds(x)
        if self.step.equations.divided:
            return np.minimum(high - low, np.abs(control) + 1)
        return np.minimum(high - low, np.abs(control) + 0.1 * scale) + STATE_PRECISION * np.abs(x)

    def propagate(self, x: Array, policy: tuple[Array, Array], rows: Array, scale: float) -> tuple[Array, ...]:
        objective, (x, control, slope) = self.at(rows), (each[:, None, :] for each in (x, *policy))
        states, h = objective.next_states(x, control), PATH_STEP * (np.abs(x) + LEAST_PATH_STATE * scale)
        change = (objective.equations.transition(x + h, control + h * slope) - states) / h
        weights = objective.probability.transpose(0, 2, 1) * change
        if objective.equations.weighting is not None:
            weights = weights * objective.equations.weighting(x, control)
        return states, pick(self.step.setting.layout.next_row, rows), weights

    def euler_errors(self, x: Array, value: Decided) -> tuple[Array, Array]:
        """The Newton step that the first-order condition asks for, and where a bound or a kink holds the control."""
        control, (low, high) = value.policy(x)[0], self.bounds(x)
        unit = self.unit(x, control, value.effort.scale)
        (below, _), (gain, slope), (above, _) = (
            self.whole.condition(x[:, None, :], (control + side * KINK_STEP * unit)[:, None, :], value.successor)
            for side in (-1, 0, 1)
        )
        # On a kink the gain turns from positive to negative without passing through 0.
        stuck = (below > 0) & (above < 0) & (below - above > 10 * KINK_STEP * unit[:, None] * np.abs(slope))
        return np.abs(gain / slope)[:, 0] / unit, (control <= low) | (control >= high) | stuck[:, 0]
