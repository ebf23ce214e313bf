"""The perfect-foresight rules, through a move with an affine transition."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, lone
from dsopc.runtime.numerics.tolerances import SAME, TINY
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.nodes import at_nodes, column, node_matrix
from dsopc.runtime.steps.tails import Level, Moment, Tail, TailRecursion, common_curvature, tail_recursion
from dsopc.runtime.steps.tilted_tails import TiltedRecursion


class AffineForesight(NamedTuple):
    step: Any
    lowest: Array
    lowest_ahead: Array
    recursions: dict[float, Any]  # by curvature, for all the ages that share these limits

    def recursion(self, curvature: float) -> TailRecursion | TiltedRecursion:
        if curvature not in self.recursions:
            step, move, lowest = self.step, self.step.move, lone(self.lowest[:, :, None])
            terms = move.mass[:, :, None] * step.gain ** (1 - curvature)
            limits = step.reaching(at_nodes(lone(self.lowest_ahead), move.next_row), 1)
            worst, shape = limits >= lowest - SAME * (1 + abs(lowest)), (len(self.lowest), len(self.lowest_ahead))
            if attitude := move.setting.attitude:
                chances, weight = move.setting.layout.probability[:, :, None], move.equations.weight
                nodes = 1.0 if weight is None else weight, step.gain, step.income, move.next_row
                self.recursions[curvature] = TiltedRecursion(attitude, chances, *nodes, worst, step.gain)
            else:
                self.recursions[curvature] = tail_recursion(
                    terms, terms * worst, step.gain, step.income, move.next_row, shape
                )
        return self.recursions[curvature]

    def tail(self, ahead: Tail) -> Tail | None:
        if ahead.curvature and self.step.flat:
            return None
        found = ahead if ahead.curvature is None else self.recursion(ahead.curvature)(ahead)
        equations, count = self.step.move.equations, len(self.lowest)
        if equations.felicity is None or found is None:
            return found
        # The step's own utility is one more term of the sum, if it is a power of the same curvature.
        curvature = common_curvature(equations.power, ahead)
        if curvature is None or np.any(equations.power.factor < 0):
            return None
        factor, shift = column(equations.power.factor, count), column(equations.power.shift, count)
        level = found.level + factor
        wealth = (found.level * found.wealth + factor * shift) / np.maximum(level, TINY)
        pole = found.pole + factor * (self.lowest + shift <= SAME * np.abs(shift))
        return Tail(curvature, lone(level), lone(wealth), lone(pole))

    def constant(self, tail: Tail, ahead: Tail, level: Level) -> Array:
        move = self.step.move
        equations, next_row = move.equations, move.setting.layout.next_row
        constant = level.constant[next_row]
        if tail.curvature == 1:
            constant = constant + at_nodes(ahead.level, next_row) * np.log(equations.gain)
        own = equations.power.constant if equations.power else equations.utility(1.0) if equations.utility else 0.0
        return move.expected(constant) + move.log_growth(level.logs) + column(own, len(self.lowest))

    def moments(self, tail: Tail, moment: Moment) -> Array:
        equations, layout = self.step.move.equations, self.step.move.setting.layout
        weight, trend = [1.0 if value is None else value for value in (equations.weight, equations.trend)]
        terms = layout.probability[:, :, None] * moment(weight, equations.gain, trend)
        return node_matrix(terms, layout.next_row, layout.count, len(self.lowest_ahead))


def affine_foresight(step: Any, limits: Limits, ahead: Limits) -> AffineForesight | None:
    return AffineForesight(step, limits.lowest, ahead.lowest, {}) if limits.highest is None else None
