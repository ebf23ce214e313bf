"""A decision that can be inverted: v(x) = max over c of utility(x, c) + w(a), with a = transition(x, c) affine in x.

Its equations are:
    first_order(a, c): F and dF/dc, where the first-order condition is F = w'(a); inverse(a, dw): its root, if closed;
    slope(a, c, d2w): dc/da; origin(a, c): the inverted transition; spent(x, a): the c that leaves a;
    gain, tradeoff(c): the transition's derivatives in x and c; straight: whether it is affine in c too;
    envelope(x, c, slope): v' and v''; felicity(x, c): utility's two derivatives in x, if it has any;
    low, high: bounds on c; floor, ceiling, next_floor, next_ceiling: declared limits on x and a;
    control(x, c, slope): the user's control and its slope, where c stands for the argument of utility.
"""

from dataclasses import dataclass

import numpy as np

from dsopc.runtime.grids.placement import axis_between
from dsopc.runtime.methods.egm.inversion import Inversion
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, lone
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME
from dsopc.runtime.steps.contract import Limits

# Distances from a bound at which the first-order condition is tested for an inverse. They are 3% apart, since a
# utility may be convex over only a short stretch.
SHAPE_CONTROLS = np.geomspace(1e-3, 1e3, 481)
# A marginal cost has a pole at a bound if it rises by this factor between these two relative distances from it.
POLE_RISE, POLE_PROBES = 1.01, np.array([SAME, NEGLIGIBLE])
# A power of less curvature than this rises too slowly for that.
LEAST_CURVATURE = 0.01


@dataclass(frozen=True, eq=False)
class EgmStep:
    setting: Setting
    equations: Equations
    by_row: bool  # whether the equations differ between rows
    low: Array
    high: Array
    direction: int  # the sign of the control's effect on the outgoing state; 0 if the condition has no inverse
    clips: bool  # whether a bound on the control can bind, as one at a pole of marginal utility cannot
    nodes = 1

    @property
    def thrifty(self) -> Array:
        """The bound on the control that leaves the most."""
        return self.low if self.direction < 0 else self.high

    @property
    def lavish(self) -> Array:
        return self.high if self.direction < 0 else self.low

    def at(self, rows: Array | None) -> Equations:
        return self.setting.equations(rows, nodes=False) if self.by_row and rows is not None else self.equations

    def floors(self, ahead: Array) -> tuple[Array, Array, Array]:
        """The lowest outgoing state, the state from which that is just reached, and the lowest that is feasible."""
        equations = self.equations
        least = ahead if equations.next_floor is None else np.maximum(ahead, equations.next_floor)
        base = equations.origin(least, self.thrifty)
        if self.clips or equations.low is None:
            base = np.where(np.isnan(base), -np.inf, base)
        return least, base, base if equations.floor is None else np.maximum(base, equations.floor)

    def lowest(self, ahead: Array) -> Array:
        return self.floors(ahead)[2]

    def limits(self, ahead: Limits) -> Limits:
        equations, (least, base, lowest) = self.equations, self.floors(ahead.lowest)
        most, highest = ahead.highest, equations.ceiling
        if equations.next_ceiling is not None:
            most = filled(np.minimum(np.inf if most is None else most, equations.next_ceiling), least.shape)
        if most is not None:
            if (most < least).any():
                raise self.setting.error("the outgoing state's upper limit is below its lower one", "constraints")
            reachable = equations.origin(most, self.lavish)
            if np.isfinite(reachable).any():
                highest = reachable if highest is None else np.minimum(reachable, highest)
        inversion = Inversion(self, axis_between(least, most, self.setting), least, base)
        return Limits(lowest, None if highest is None else filled(highest, least.shape), True, True, None, inversion)

    def size(self, limits: Limits) -> float:
        ends = [self.equations.transition(0.0, end) for end in (self.low, np.float64(0), self.high)]
        sizes = [abs(lone(end)) for end in (*map(np.asarray, ends), limits.objective.axis.origin)]
        return max(mean if (mean := float(size.mean() if size.ndim else size)) < np.inf else 0.0 for size in sizes)

    def logs(self, ahead: Array) -> Array:
        return ahead if self.equations.logs is None else ahead + self.equations.logs


def prepare_egm(setting: Setting) -> EgmStep:
    equations, layout = setting.equations(nodes=False), setting.layout
    low = np.float64(-np.inf if equations.low is None else equations.low)
    high = np.float64(np.inf if equations.high is None else equations.high)
    used = setting.calibration.arguments(setting.plan.equations)
    by_row = layout.count > 1 and any(name in layout.variables for name in used)
    shape = (-1, False) if spends_freely(equations, low, high) else probed_shape(equations, low, high, layout.count)
    return EgmStep(setting, equations, by_row, low, high, *shape)


def spends_freely(equations: Equations, low: Array, high: Array) -> bool:
    """Whether utility is a power of spending, which is bounded only by its pole. That needs no probing."""
    if (power := equations.power) is None:
        return False
    rises = (np.float64(0) + power.curvature > LEAST_CURVATURE) & (power.factor > 0) & (equations.gain > 0)
    return everywhere(rises & (low == -power.shift) & (high == np.inf) & (equations.tradeoff(1.0) < 0))


def probed_shape(equations: Equations, low: Array, high: Array, count: int) -> tuple[int, bool]:
    """A step's `direction` and `clips`."""
    low, high, t = filled(low, (count, 1)), filled(high, (count, 1)), SHAPE_CONTROLS
    one_sided = np.where(low > -np.inf, low + t, np.where(high < np.inf, high - t, np.log(t)))
    controls = np.where(np.isfinite(high - low), low + (high - low) * t / (1 + t), one_sided)
    tradeoff = filled(equations.tradeoff(controls), controls.shape)
    outgoing = np.maximum(1.0, 1.0 if equations.next_floor is None else equations.next_floor + 1.0)
    cost, change = equations.first_order(outgoing, controls)
    bend = filled(change * tradeoff, controls.shape)
    direction = int(np.sign(np.nan_to_num(tradeoff[0, len(t) // 2])))
    invertible = (direction * tradeoff > 0).all() and not (bend < 0).any() and (bend > 0).any(1).all()
    if not (invertible and np.any(cost > 0) and np.all(equations.gain > 0) and (low < high).all()):
        return 0, True
    thrifty, lavish = (low, high) if direction < 0 else (high, low)
    beside = thrifty - direction * (np.abs(thrifty) + t[0]) * POLE_PROBES
    near = filled(equations.first_order(outgoing, beside)[0], (count, 2))
    return direction, not (np.isinf(lavish) & (np.isinf(thrifty) | (near[:, :1] > POLE_RISE * near[:, 1:]))).all()
