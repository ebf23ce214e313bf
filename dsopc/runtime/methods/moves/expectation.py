"""The expectation over an affine transition, x' = gain x + income, whose coefficients are equations of those names.

    v'(x) = u'(x) + E[weight gain v_next'(x')]        v''(x) = u''(x) + E[weight gain^2 v_next''(x')]

Each is a matrix product over the nodes. Nothing is interpolated, so the step adds no error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.methods.moves.move import FALLING, Move, read_move
from dsopc.runtime.methods.moves.outcomes import FEWEST_MERGED, FEWEST_SORTED, MOST_KEPT, merge_nodes, sorted_outcomes
from dsopc.runtime.methods.moves.tails import affine_foresight
from dsopc.runtime.methods.moves.tilted import tilted_move
from dsopc.runtime.model.blueprint import Equations, Plan
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, capped, largest, pick, smallest
from dsopc.runtime.numerics.segments import ASCENDING
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.nodes import average, by_node, look_ahead
from dsopc.runtime.steps.polyline import Polyline
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level


def affine_origin(gain: Array, income: Array, flat: bool, target: Array, side: int) -> Array:
    states = (target - income) / gain
    return np.where(np.isnan(states), -side * np.inf, states) if flat else states


@dataclass(frozen=True, eq=False)
class AffineMove:
    move: Move
    gain: Array  # rows by nodes by 1
    income: Array
    first: Array  # what each node's marginal value counts for, rows by nodes
    second: Array  # and its slope
    nodes: int
    flat: bool  # whether the gain is 0 at some node
    sparse: bool  # whether some node counts for nothing

    def reaching(self, target: Array, side: int) -> Array:
        return affine_origin(self.gain, self.income, self.flat, target, side)

    def lowest(self, ahead: Array) -> Array:
        return self.move.lowest(self.reaching, ahead)

    def limits(self, ahead: Limits) -> Limits:
        return self.move.limits(self.reaching, ahead)

    def size(self, limits: Limits) -> float:
        terms = self.move.mass * np.abs(self.income[:, :, 0])
        return float(np.add.reduce(terms, None)) / len(terms)

    def logs(self, ahead: Array) -> Array:
        return self.move.logs(ahead)

    def next_states(self, x: Array, rows: Array | None) -> Array:
        return pick(self.gain, rows) * x[:, None, :] + pick(self.income, rows)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, ...]:
        return self.next_states(x, rows), pick(self.move.next_row, rows), pick(self.first, rows)[:, :, None]


def prepare_affine(setting: Setting) -> AffineMove:
    equations, nodes = setting.equations(), setting.layout.nodes
    gain, income = by_node(equations.gain, nodes), by_node(equations.income, nodes)
    least = smallest(gain)
    move = read_move(setting, equations, partial(affine_origin, gain, income, least == 0))
    if not (least >= 0 and largest(income) < np.inf):
        message = f"the transition must be finite and must not fall as the state rises; {FALLING}"
        raise setting.error(message, "transitions")
    sparse = least == 0 or np.count_nonzero(move.mass) < move.mass.size
    if nodes >= FEWEST_MERGED and not setting.attitude:
        move, gain, income = merge_nodes(move, gain, income)
    first = move.mass * gain[:, :, 0]
    return AffineMove(move, gain, income, first, first * gain[:, :, 0], first.shape[1], least == 0, sparse)


@dataclass(frozen=True, eq=False)
class Expected(Solved):
    step: AffineMove

    def at_nodes(self, function: Callable[..., Any], x: Array, rows: Array | None) -> list[Array]:
        """A function of the successor's at every node."""
        step, one_row = self.step, len(self.successor.outlook.limits.lowest) == 1
        recurs = rows is None and not x.flags.writeable and FEWEST_SORTED < x.size * step.nodes <= MOST_KEPT
        if recurs and one_row and len(x) == len(step.gain) == len(step.income) == 1:
            # Iterations, and ages with equal equations, ask about one grid again and again: sort its outcomes once.
            states, places = sorted_outcomes(step.gain.tobytes(), step.income.tobytes(), x.tobytes())
            found = function(states, rows=ASCENDING)
            found = [each.take(places) for each in (found if type(found) is tuple else (found,))]
        else:
            found = look_ahead(function, step.next_states(x, rows), None if one_row else pick(step.move.next_row, rows))
        return [capped(each) for each in found] if step.sparse else found

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        step = self.step
        if step.move.setting.attitude:
            return tilted_move(self, x, rows)[1:]
        marginal, curvature = self.at_nodes(self.successor.marginal, x, rows)
        marginal, curvature = average(pick(step.first, rows), marginal), average(pick(step.second, rows), curvature)
        if step.move.equations.felicity is None:
            return marginal, curvature
        equations, x = step.move.at(x, rows, self.outlook.lowest)
        first, second = equations.felicity(x)
        return (marginal[:, None] + first)[:, 0], (curvature[:, None] + second)[:, 0]

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        move = self.step.move
        added = move.log_growth(ahead.level.logs)
        if move.setting.attitude:
            return lambda x, rows=None: tilted_move(self, x, rows, ahead)[0]

        def value(x: Array, rows: Array | None = None) -> Array:
            found = average(pick(move.mass, rows), *self.at_nodes(ahead.at, x, rows)) + pick(added, rows)
            if move.equations.utility is None:
                return found
            equations, x = move.at(x, rows, self.outlook.lowest)
            return (found[:, None] + equations.utility(x))[:, 0]

        return value

    def kinks(self) -> Kinks | None:
        step, kinks = self.step, self.successor.kinks()
        if not kinks:
            return None
        sides = (kinks.sides[:, None, None] - step.income) / step.gain
        sides = np.where(np.isfinite(sides), sides, np.nan) if step.flat else sides
        return step.move.carry_back(kinks, sides, self.outlook.lowest, len(self.successor.outlook.lowest))

    def polyline(self) -> Polyline | None:
        step = self.step
        certain = step.nodes == len(self.outlook.lowest) == 1 and not step.sparse
        line = self.successor.polyline() if certain and step.move.equations.felicity is None else None
        return line and line.through(step.gain.item(), step.income.item(), step.first.item())

    def propagate(self, x: Array, rows: Array) -> tuple[Array, ...]:
        return self.step.propagate(x, rows)


def solve_expectation(problem: Problem) -> Expected:
    return Expected(problem.step, problem.outlook, problem.successor, problem.concave, problem.successor.rough)


EXPECTATION = Method(prepare_affine, solve_expectation, affine_foresight)


def unchanged() -> Equations:
    """The equations of a step that only moves between rows."""
    return Equations(transition=lambda x: x, gain=1.0, income=0.0)


OBSERVATION = Plan(EXPECTATION, unchanged)
