"""The expectation over a transition that is not affine, or with a weight or a utility that breaks in the state.

Beside those of any step with no control, it reads these equations:
    motion(x): the transition's two derivatives; origin(next): its inverse, if that has a closed form;
    weighting(x): a weight that depends on the state, with its two derivatives;
    breakpoints: the states at which a `where`, `min` or `max` switches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.moves.move import FALLING, Move, read_move, shape_probes
from dsopc.runtime.methods.moves.tilted import tilted_move
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, capped, everywhere, filled, pick
from dsopc.runtime.numerics.roots import LIMIT_STEP, find_root, inside
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, ROUNDING, SAME
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import CLIFF, CLIFF_HARM, JUMP, JUMP_HARM, LEAST_JUMP, Kinks, join_kinks, kinks_at
from dsopc.runtime.steps.nodes import average, look_ahead
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# Stands for an infinite state where a formula must be evaluated.
HUGE_STATE = 1e20
# A breakpoint at 0 is stepped over as if it were of this size.
LEAST_BREAKPOINT = 1e-3


def rounding_at(states: Array) -> Array:
    return ROUNDING * (np.abs(states) + LEAST_BREAKPOINT)


class Pieces(NamedTuple):
    """A transition, with the ends of the stretches on which it is smooth."""

    equations: Equations
    ends: list[tuple[Array, Array]]

    def crossing(self, target: Array, low: Array, high: Array) -> Array:
        """Where one piece meets a target: -inf if it is all above, and inf if all below."""
        transition, motion = self.equations.transition, self.equations.motion
        shape = np.broadcast_shapes(low.shape, np.shape(target))
        above, below = filled(transition(low) >= target, shape) > 0, filled(transition(high) < target, shape) > 0
        if everywhere(above | below):
            root = 0.0
        elif self.equations.origin is not None:
            root = self.equations.origin(target)
        else:
            low = filled(np.where(low > -HUGE_STATE, low, -np.inf), shape)
            high = filled(np.where(high < HUGE_STATE, high, np.inf), shape)
            guess = inside(low, high, 1.0)
            # One step is exact on a straight piece.
            step = guess + (target - transition(guess)) / motion(guess)[0]
            if everywhere(above | below | (np.abs(transition(step) - target) <= SAME * np.abs(target))):
                return np.where(above, -np.inf, np.where(below, np.inf, step))
            low, high = np.where(above | below, guess, low), np.where(above | below, guess, high)
            root = find_root(lambda x: (target - transition(x), -motion(x)[0]), low, high, guess, 1.0, LIMIT_STEP)
        return np.where(above, -np.inf, np.where(below, np.inf, root))

    def reaching(self, target: Array, side: int) -> Array:
        limits = []
        for low, high in self.ends:
            root = self.crossing(target, low, high)
            # A piece that is wholly on the wrong side moves the limit to its far end.
            end = high + 2 * rounding_at(high) if side > 0 else low - 2 * rounding_at(low)
            limit = np.where(side * root == np.inf, np.where(np.abs(end) < HUGE_STATE, end, root), root)
            limits.append(np.where(low <= high, limit, -side * np.inf))
        return (np.max if side > 0 else np.min)(limits, 0)

    def preimages(self, targets: Array) -> Array:
        """Of each line of targets, on each piece in turn."""
        found = [self.crossing(targets.ravel(), *piece) for piece in self.ends]
        roots = np.concatenate([each.reshape(*each.shape[:2], len(targets), -1) for each in found], 3).transpose(
            2, 0, 1, 3
        )
        return np.where(np.isfinite(roots), roots, np.nan)


@dataclass(frozen=True, eq=False)
class CurvedMove:
    move: Move
    pieces: Pieces
    breakpoints: Array
    nodes: int
    sparse: bool

    def lowest(self, ahead: Array) -> Array:
        return self.move.lowest(self.pieces.reaching, ahead)

    def limits(self, ahead: Limits) -> Limits:
        equations, limits = self.move.equations, self.move.limits(self.pieces.reaching, ahead)
        states = shape_probes(limits.lowest, limits.highest)
        slope, bend = equations.motion(states)
        if np.any(slope < 0):
            raise self.move.setting.error(f"the transition falls as the state rises; {FALLING}", "transitions")
        kinks, convex = self.own_kinks(limits.lowest)
        convex = convex or equations.weighting is not None or bool(np.any(bend * np.abs(states) > NEGLIGIBLE * slope))
        curved = limits.curved or bool(np.any(bend < 0))
        return limits._replace(concave=limits.concave and not convex, curved=curved, kinks=kinks)

    def own_kinks(self, lowest: Array) -> tuple[Kinks, bool]:
        """The breakpoints at which something does break, and whether any of them makes the value non-concave."""
        equations, at, chance = self.move.equations, self.breakpoints, self.move.setting.layout.probability[:, :, None]
        margin = 100 * rounding_at(at)
        functions = [lambda x: (equations.transition(x), equations.motion(x)[0])]
        if equations.felicity is not None:
            functions.append(lambda x: (equations.utility(x), equations.felicity(x)[0]))
        if equations.weighting is not None:
            functions.append(lambda x: equations.weighting(x)[:2])
        cliff, convex, strength = np.zeros(at.shape, bool), np.zeros(at.shape, bool), np.zeros(at.shape)
        for function in functions:
            (left, left_slope), (right, right_slope) = function(at - margin), function(at + margin)
            steepest = np.maximum(np.abs(left_slope), np.abs(right_slope))
            cliff |= np.abs(right - left) > 100 * margin * steepest + SAME * np.abs(left)
            convex |= right_slope - left_slope > LEAST_JUMP * steepest
            strength = np.fmax(strength, np.abs(right_slope - left_slope) / steepest)
        found = (cliff | (strength > LEAST_JUMP)) & (at > lowest[:, :, None]) & (chance > 0)
        strength = np.where(cliff, CLIFF_HARM, JUMP_HARM * strength) * chance
        return kinks_at(found, at, at, strength, np.where(cliff, CLIFF, JUMP)), bool((found & (cliff | convex)).any())

    def size(self, limits: Limits) -> float:
        return float(np.abs(self.move.equations.transition(np.maximum(limits.lowest, 0.0)[:, :, None])).mean())

    def logs(self, ahead: Array) -> Array:
        if self.move.equations.weighting is not None and ahead.any():
            message = "with log utility, `normalize` needs a weight that no state affects"
            raise self.move.setting.error(message, "weight")
        return self.move.logs(ahead)


def prepare_curved(setting: Setting) -> CurvedMove:
    equations, shape = setting.equations(), (setting.layout.count, setting.layout.nodes, 1)
    breakpoints = np.concatenate([filled(at, shape) for at in equations.breakpoints or [np.nan]], 2)
    first = filled(-HUGE_STATE if equations.floor is None else np.maximum(equations.floor, -HUGE_STATE), shape)
    last = filled(HUGE_STATE if equations.ceiling is None else np.minimum(equations.ceiling, HUGE_STATE), shape)
    inner = np.fmin(np.fmax(breakpoints, first), last)[:, :, : len(equations.breakpoints or ())]
    edges = np.concatenate((first, np.sort(inner, 2), last), 2)
    margins = rounding_at(edges)
    margins[:, :, 0] = margins[:, :, -1] = 0
    above, below = edges + margins, edges - margins
    pieces = Pieces(equations, [(above[:, :, [i]], below[:, :, [j]]) for i, j in pairwise(range(edges.shape[2]))])
    move = read_move(setting, equations, pieces.reaching)
    return CurvedMove(move, pieces, breakpoints, shape[1], np.count_nonzero(move.mass) < move.mass.size)


@dataclass(frozen=True, eq=False)
class CurvedValue(Solved):
    step: CurvedMove

    def ahead(self, x: Array, rows: Array | None) -> tuple[Equations, Array, Array, Array | None]:
        """The equations for some rows, the states with an axis for nodes, the next states, and their rows."""
        equations, x = self.step.move.at(x, rows, self.outlook.lowest)
        next_row = None if len(self.successor.outlook.lowest) == 1 else pick(self.step.move.next_row, rows)
        return equations, x, filled(equations.transition(x), (len(x), self.step.nodes, x.shape[2])), next_row

    def summed(self, terms: Array, rows: Array | None) -> Array:
        return average(pick(self.step.move.mass, rows), capped(terms) if self.step.sparse else terms)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.step.move.setting.attitude:
            return tilted_move(self, x, rows)[1:]
        equations, x, states, next_row = self.ahead(x, rows)
        ahead, bend_ahead = map(capped, look_ahead(self.successor.marginal, states, next_row))
        slope, bend = equations.motion(x)
        first, second = ahead * slope, bend_ahead * slope * slope + ahead * bend
        if equations.weighting is not None:
            (value,) = look_ahead(self.successor.valuation.at, states, next_row)
            weight, weight_slope, weight_bend = equations.weighting(x)
            second = weight * second + 2 * weight_slope * first + weight_bend * value
            first = weight * first + weight_slope * value
        marginal, curvature = self.summed(first, rows), self.summed(second, rows)
        if equations.felicity is None:
            return marginal, curvature
        first, second = equations.felicity(x)
        return (marginal[:, None] + first)[:, 0], (curvature[:, None] + second)[:, 0]

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        added = self.step.move.log_growth(ahead.level.logs)
        if self.step.move.setting.attitude:
            return lambda x, rows=None: tilted_move(self, x, rows, ahead)[0]

        def value(x: Array, rows: Array | None = None) -> Array:
            equations, x, states, next_row = self.ahead(x, rows)
            (found,) = look_ahead(ahead.at, states, next_row)
            if equations.weighting is not None:
                found = capped(found) * equations.weighting(x)[0]
            found = self.summed(found, rows) + pick(added, rows)
            return found if equations.utility is None else (found[:, None] + equations.utility(x))[:, 0]

        return value

    def kinks(self) -> Kinks | None:
        step, kinks = self.step, self.successor.kinks()
        if kinks:
            sides = step.pieces.preimages(kinks.sides)
            kinks = step.move.carry_back(kinks, sides, self.outlook.lowest, len(self.successor.outlook.lowest))
        return join_kinks(self.outlook.limits.kinks, kinks)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, ...]:
        (equations, x, states, _), move = self.ahead(x, rows), self.step.move
        return states, pick(move.next_row, rows), pick(move.mass, rows)[:, :, None] * equations.motion(x)[0]


def solve_curved(problem: Problem) -> CurvedValue:
    rough = bool(problem.outlook.limits.kinks) or problem.successor.rough
    return CurvedValue(problem.step, problem.outlook, problem.successor, problem.concave, rough)


CURVED_EXPECTATION = Method(prepare_curved, solve_curved)
