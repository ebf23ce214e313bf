"""What is known of a root-finding step before it is solved: where it is feasible, and whether it is concave."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, filled, if_finite
from dsopc.runtime.kinks import BEND, CLIFF, JUMP_HARM, Kinks, kinks_at
from dsopc.runtime.move import column
from dsopc.runtime.objective import Objective
from dsopc.runtime.roots import first_true
from dsopc.runtime.step import Setting, Step
from dsopc.runtime.tabulated import Checkpoint, Tabulated
from dsopc.runtime.tails import Level, Tail

# States at which feasibility is first tested.
STATE_PROBES = np.concatenate((-np.geomspace(1e9, 1e-6, 46), [0.0], np.geomspace(1e-6, 1e9, 46)))


class Maximisation(Tabulated):
    def __init__(self, setting: Setting, twin: Any = None) -> None:
        """`twin` is the same step set up for endogenous gridpoints, whose limits and bounds are in closed form."""
        super().__init__(setting)
        self.equations, self.twin = setting.equations(), twin
        self.divided = self.equations.divided
        self.sparse = not self.layout.probability.all()
        self.added: Array | None = None
        self.solved = False
        self.lookup: Checkpoint | None = None
        self.successor_kinks: Kinks | None = None

    @cached_property
    def whole(self) -> Objective:
        """The objective in all rows."""
        return Objective(self, None, self.successor.lowest, self.successor.highest)

    def problem(self, rows: Array | None) -> Objective:
        if rows is None or self.count == 1:
            return self.whole
        return Objective(self, rows, self.successor.lowest, self.successor.highest)

    def declared(self, side: int) -> Array:
        limit = self.equations.floor if side > 0 else self.equations.ceiling
        return filled(-side * np.inf, (self.count, 1)) if limit is None else column(limit, self.count)

    def edge(self, problem: Objective, side: int) -> Array:
        """The lowest (side 1) or highest (side -1) state from which some control is feasible."""
        declared = self.declared(side)

        def feasible(x: Array) -> Array:
            return problem.feasible(side * x[:, None, :])[:, 0]

        if np.isfinite(declared).all() and feasible(side * declared).all():
            return declared
        probes = np.maximum(STATE_PROBES, side * declared)
        fits = feasible(probes)
        if not fits.any(1).all():
            raise self.error("there is no state at which a control meets all the constraints", "constraints")
        index = fits.argmax(1)[:, None]
        if not index.any():
            return declared
        low, high = (np.take_along_axis(probes, at, 1) for at in (np.maximum(index - 1, 0), index))
        found = first_true(feasible, low, high)
        return np.where(index == 0, declared, side * np.where(np.abs(found) < 1e-18, 0.0, found) + 0.0)

    def lowest_from(self, lowest: Array) -> Array:
        if self.twin is not None:
            return self.twin.lowest_from(lowest)
        return np.concatenate([self.edge(Objective(self, None, each[:, None], None), 1) for each in lowest.T], 1)

    def copy(self, age: int | None) -> Any:
        step = super().copy(age)
        step.twin = self.twin and self.twin.copy(age)
        return step

    def link(self, successor: Step) -> None:
        self.__dict__.pop("whole", None)
        if self.twin is not None:
            self.twin.link(successor)
        super().link(successor)

    def find_limits(self) -> None:
        equations = self.equations
        if self.twin is not None:
            self.lowest, self.highest, self.curved = self.twin.lowest, self.twin.highest, True
        else:
            self.lowest, self.highest = self.edge(self.whole, 1), None
            if equations.ceiling is not None or self.whole.ceiling is not None or not equations.steady:
                self.highest = if_finite(self.edge(self.whole, -1))
        self.measure_from(self.lowest, self.highest)
        if self.highest is not None and not self.bounded:
            raise self.error("the state has a highest value but no lowest; write a debt as negative assets", "states")
        self.keeps_concave = not (equations.valued or equations.corners or self.own_kinks())
        if self.twin is None and not (equations.straight and equations.utility is None):
            self.check_shape()

    def check_shape(self) -> None:
        """Refuse a utility or a transition that is convex in the control anywhere on a sample of feasible points."""
        distances = np.geomspace(1e-2, 1e3, 11) if self.bounded else np.sinh(np.linspace(-5, 5, 11))
        x = filled(np.repeat(self.states(distances), 19, 1)[:, None, :], (self.count, 1, 11 * 19))
        control = spread_controls(*self.whole.bounds(x), np.tile(np.linspace(0.05, 0.95, 19), 11), 1 + np.abs(x))
        own = 0.0 if self.equations.bend is None else self.equations.bend(x, control)
        bends = {"utility": own, "transitions": self.equations.motion(x, control)[1]}
        for key, bend in bends.items():
            # Rounding can leave a straight stretch a little convex.
            level = (
                (self.equations.utility or self.equations.transition) if key == "utility" else self.equations.transition
            )
            if np.any(bend * (1 + control * control) > 1e-12 * np.abs(level(x, control))):
                stage = self.setting.stage
                culprit = "the transition" if key == "transitions" else "the utility"
                culprit = f"the term `{stage.convex_term}`" if key == "utility" and stage.convex_term else culprit
                raise self.error(
                    f"{culprit} makes the objective convex in {stage.control} at some feasible points; it must be "
                    "strictly concave in a continuous control",
                    key,
                )
        self.curved = any(np.any(bend < 0) for bend in bends.values())

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return None if self.twin is None else self.twin.tail_from(tail)

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        return self.twin.moments(function)

    def weights(self) -> Array:
        weight = 1.0 if self.equations.weighting is None else self.equations.weighting(1.0, 1.0)
        return self.layout.probability[:, :, None] * weight

    def log_growth(self, level: Level) -> Array:
        """The term that log utility adds to a normalised value."""
        growth = 1.0 if self.equations.growth is None else self.equations.growth
        if not level.logs.any():
            return np.zeros((self.count, 1))
        if self.equations.valued or not np.all(growth > 0):
            raise self.error("with log utility, `normalize` needs a weight and a growth that no decision affects")
        return filled(
            (self.weights() * level.logs[self.layout.next_row] * np.log(growth)).sum(1),
            (self.count, level.logs.shape[1]),
        )

    def level_from(self, level: Level) -> Level:
        logs = column(0.0 if self.equations.logs is None else self.equations.logs, self.count)
        if level.logs.any():
            logs = logs + (self.weights() * level.logs[self.layout.next_row]).sum(1)
        return Level(0 * logs, logs)

    def start_values(self) -> None:
        self.added = self.log_growth(self.successor.level)
        self.whole.added = self.added[:, None]
        super().start_values()

    def size(self) -> float:
        if self.twin is not None:
            return self.twin.size()
        x = np.maximum(self.lowest, 0.0)[:, :, None]
        ends = [np.abs(self.equations.transition(x, end)).mean() for end in (*self.whole.bounds(x), 0 * x)]
        return max(float(end) if np.isfinite(end) else 0.0 for end in ends)

    def own_kinks(self) -> Kinks | None:
        breakpoints = self.equations.breakpoints
        if not breakpoints:
            return None
        at = np.concatenate([filled(each, (self.count, self.layout.nodes, 1)) for each in breakpoints], 1)
        return kinks_at(at > self.lowest[:, :, None], at, at, JUMP_HARM, BEND if self.equations.divided else CLIFF)


def spread_controls(low: Array, high: Array, fractions: Array, size: Array) -> Array:
    """Controls at fractions of the way between bounds, either of which may be infinite."""
    odds = fractions / (1 - fractions)
    one_sided = np.where(
        low > -np.inf, low + size * odds, np.where(high < np.inf, high - size / odds, size * np.log(odds))
    )
    return np.where(np.isfinite(high - low), low + (high - low) * fractions, one_sided)
