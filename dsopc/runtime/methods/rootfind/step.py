"""What is known of a root-finding step before it is solved: where it is feasible, and whether it is concave."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.runtime.grids.placement import Axis, axis_between
from dsopc.runtime.methods.rootfind.feasibility import ControlSet, control_set, spread_controls
from dsopc.runtime.methods.rootfind.objective import Maximand, row_objective
from dsopc.runtime.methods.rootfind.share_box import share_box
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.formulas import if_finite
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.roots import first_true
from dsopc.runtime.numerics.tolerances import SAME
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.kinks import BEND, CLIFF, JUMP_HARM, Kinks, kinks_at
from dsopc.runtime.steps.nodes import column

# States at which feasibility is first tested.
STATE_PROBES = np.concatenate((-np.geomspace(1e9, 1e-6, 46), [0.0], np.geomspace(1e-6, 1e9, 46)))
# An edge that bisection brings this near 0 is 0.
ZERO_EDGE = 1e-18
# Concavity is tested at these distances, or states if there is no lowest, and these fractions of the control's range.
CONCAVITY_DISTANCES, CONCAVITY_STATES = np.geomspace(1e-2, 1e3, 11), np.sinh(np.linspace(-5, 5, 11))
CONCAVITY_FRACTIONS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True, eq=False)
class RootStep:
    setting: Setting
    equations: Equations
    nodes: int
    sparse: bool  # whether some node has no probability
    twin: Any  # the same step set up for endogenous gridpoints, whose limits are in closed form; or None

    def edge(self, controls: ControlSet, side: int) -> Array:
        """The lowest (side 1) or highest (side -1) state from which some control is feasible."""
        limit = self.equations.floor if side > 0 else self.equations.ceiling
        declared = column(-side * np.inf if limit is None else limit, self.setting.layout.count)

        def feasible(x: Array) -> Array:
            return controls.feasible(side * x[:, None, :])[:, 0]

        if np.isfinite(declared).all() and feasible(side * declared).all():
            return declared
        probes = np.maximum(STATE_PROBES, side * declared)
        fits = feasible(probes)
        if not fits.any(1).all():
            raise self.setting.error("there is no state at which a control meets all the constraints", "constraints")
        index = fits.argmax(1)[:, None]
        if not index.any():
            return declared
        low, high = (np.take_along_axis(probes, at, 1) for at in (np.maximum(index - 1, 0), index))
        found = first_true(feasible, low, high)
        return np.where(index == 0, declared, side * np.where(np.abs(found) < ZERO_EDGE, 0.0, found) + 0.0)

    def lowest(self, ahead: Array) -> Array:
        if self.twin is not None:
            return self.twin.lowest(ahead)
        return np.concatenate([self.edge(control_set(self, None, Limits(each[:, None])), 1) for each in ahead.T], 1)

    def limits(self, ahead: Limits) -> Limits:
        equations, whole, inversion = self.equations, row_objective(self, None, ahead), None
        if self.twin is not None:
            own = self.twin.limits(ahead)
            lowest, highest, inversion = own.lowest, own.highest, own.objective
        else:
            lowest, highest = self.edge(whole.controls, 1), None
            if equations.ceiling is not None or whole.controls.ceiling is not None or not equations.steady:
                highest = if_finite(self.edge(whole.controls, -1))
        axis, kinks = axis_between(lowest, highest, self.setting), self.own_kinks(lowest)
        if highest is not None and not axis.bounded:
            message = "the state has a highest value but no lowest; write a debt as negative assets"
            raise self.setting.error(message, "states")
        linear = equations.straight and equations.utility is None
        curved = self.twin is not None or (not linear and self.is_curved(whole.controls, axis))
        box = share_box(self, whole.controls) if equations.returns and highest is None and not lowest.any() else None
        objective = Maximand(self, axis, Limits(ahead.lowest, ahead.highest), whole, inversion, box)
        return Limits(lowest, highest, not (equations.valued or equations.corners or kinks), curved, kinks, objective)

    def own_kinks(self, lowest: Array) -> Kinks | None:
        if not self.equations.breakpoints:
            return None
        at = np.concatenate([filled(each, (len(lowest), self.nodes, 1)) for each in self.equations.breakpoints], 1)
        return kinks_at(at > lowest[:, :, None], at, at, JUMP_HARM, BEND if self.equations.divided else CLIFF)

    def is_curved(self, controls: ControlSet, axis: Axis) -> bool:
        """Whether the utility or the transition is strictly concave in the control. It is an error if one is convex."""
        equations, stage, fractions = self.equations, self.setting.stage, CONCAVITY_FRACTIONS
        states = np.repeat(axis.states(CONCAVITY_DISTANCES if axis.bounded else CONCAVITY_STATES), len(fractions), 1)
        x = filled(states[:, None, :], (self.setting.layout.count, 1, states.shape[1]))
        control = spread_controls(*controls.bounds(x), np.tile(fractions, len(CONCAVITY_STATES)), 1 + np.abs(x))
        parts = [("transitions", "the transition", equations.transition, equations.motion(x, control)[1])]
        if equations.utility is not None:
            term = f"the term `{stage.convex_term}`" if stage.convex_term else "the utility"
            parts.insert(0, ("utility", term, equations.utility, equations.bend(x, control)))
        for key, culprit, level, bend in parts:
            # Rounding can leave a straight stretch a little convex.
            if np.any(bend * (1 + control * control) > SAME * np.abs(level(x, control))):
                raise self.setting.error(
                    f"{culprit} makes the objective convex in {stage.control} at some feasible points; it must be "
                    "strictly concave in a continuous control",
                    key,
                )
        return any(np.any(bend < 0) for *_, bend in parts)

    def size(self, limits: Limits) -> float:
        if self.twin is not None:
            return self.twin.size(limits._replace(objective=limits.objective.inversion))
        if self.equations.returns and not anywhere(limits.lowest > 0):
            return float(np.mean(np.abs(self.equations.income)))
        x = np.maximum(limits.lowest, 0.0)[:, :, None]
        controls = (*limits.objective.whole.controls.bounds(x), 0 * x)
        ends = [np.abs(self.equations.transition(x, control)).mean() for control in controls]
        return max(float(end) if np.isfinite(end) else 0.0 for end in ends)

    def weights(self) -> Array:
        """Each node's probability times its weight, where that is a constant."""
        weight = 1.0 if self.equations.weighting is None else self.equations.weighting(1.0, 1.0)
        return self.setting.layout.probability[:, :, None] * weight

    def logs(self, ahead: Array) -> Array:
        layout = self.setting.layout
        own = column(0.0 if self.equations.logs is None else self.equations.logs, layout.count)
        return own + (self.weights() * ahead[layout.next_row]).sum(1) if ahead.any() else own

    def log_growth(self, logs: Array) -> Array:
        """The term that log utility adds to a normalised value, given the successor's `logs`."""
        if not logs.any():
            return np.float64(0)
        growth, layout = 1.0 if self.equations.growth is None else self.equations.growth, self.setting.layout
        if self.equations.valued or not np.all(growth > 0):
            raise self.setting.error(
                "with log utility, `normalize` needs a weight and a growth that no decision affects"
            )
        return filled((self.weights() * logs[layout.next_row] * np.log(growth)).sum(1), (layout.count, logs.shape[1]))


def prepare_roots(setting: Setting, twin: Any = None) -> RootStep:
    return RootStep(setting, setting.equations(), setting.layout.nodes, not setting.layout.probability.all(), twin)
