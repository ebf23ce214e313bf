"""Steps with no control whose transition is not affine, or whose weight or utility has a break in the state.

Beside those of any step with no control, they read these equations:
    motion(x): the transition's two derivatives; origin(next): its inverse, if that has a closed form;
    weighting(x): a weight that depends on the state, with its two derivatives;
    breakpoints: the states at which a `where`, `min` or `max` switches.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from dsopc.runtime.basics import Array, filled, pick
from dsopc.runtime.grids import Effort
from dsopc.runtime.kinks import CLIFF, JUMP, JUMP_HARM, Kinks, join_kinks, kinks_at
from dsopc.runtime.move import Move
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import Setting, average, capped, look_ahead, prepare_values
from dsopc.runtime.tails import Level, Tail

# Stands for an infinite state where a formula must be evaluated.
HUGE_STATE = 1e20


class CurvedExpectation(Move):
    limit_fields = (*Move.limit_fields, "own_kinks")

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        equations, shape = self.equations, (self.count, self.layout.nodes, 1)
        self.breakpoints = np.concatenate([filled(at, shape) for at in equations.breakpoints or [np.nan]], 2)
        first = filled(-HUGE_STATE if equations.floor is None else np.maximum(equations.floor, -HUGE_STATE), shape)
        last = filled(HUGE_STATE if equations.ceiling is None else np.minimum(equations.ceiling, HUGE_STATE), shape)
        inner = np.fmin(np.fmax(self.breakpoints, first), last)[:, :, : len(equations.breakpoints or ())]
        edges = np.concatenate((first, np.sort(inner, 2), last), 2)
        margins = 1e-13 * (np.abs(edges) + 1e-3)
        margins[:, :, 0] = margins[:, :, -1] = 0
        self.pieces = [
            (edges[:, :, [i]] + margins[:, :, [i]], edges[:, :, [j]] - margins[:, :, [j]])
            for i, j in pairwise(range(edges.shape[2]))
        ]
        self.declare_limits()

    def crossing(self, target: Array, low: Array, high: Array) -> Array:
        """Where one piece of the transition meets a target: -inf if it is all above, and inf if all below."""
        transition, motion = self.equations.transition, self.equations.motion
        shape = np.broadcast_shapes(low.shape, np.shape(target))
        above, below = filled(transition(low) >= target, shape) > 0, filled(transition(high) < target, shape) > 0
        if self.equations.origin is not None:
            root = self.equations.origin(target)
        else:
            low = filled(np.where(low > -HUGE_STATE, low, -np.inf), shape)
            high = filled(np.where(high < HUGE_STATE, high, np.inf), shape)
            guess = inside(low, high, 1.0)
            low, high = np.where(above | below, guess, low), np.where(above | below, guess, high)
            root = find_root(lambda x: (target - transition(x), -motion(x)[0]), low, high, guess, 1.0, 1e-9)
        return np.where(above, -np.inf, np.where(below, np.inf, root))

    def reaching(self, target: Array, side: int) -> Array:
        limits = []
        for low, high in self.pieces:
            root = self.crossing(target, low, high)
            # A piece that is wholly on the wrong side moves the limit to its far end.
            end = high + 2e-13 * (np.abs(high) + 1e-3) if side > 0 else low - 2e-13 * (np.abs(low) + 1e-3)
            limit = np.where(side * root == np.inf, np.where(np.abs(end) < HUGE_STATE, end, root), root)
            limits.append(np.where(low <= high, limit, -side * np.inf))
        return (np.max if side > 0 else np.min)(limits, 0)

    def preimages(self, targets: Array) -> Array:
        roots = np.array(
            [np.concatenate([self.crossing(line, *piece) for piece in self.pieces], 2) for line in targets]
        )
        return np.where(np.isfinite(roots), roots, np.nan)

    def size(self) -> float:
        return float(np.abs(self.equations.transition(np.maximum(self.lowest, 0.0)[:, :, None])).mean())

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return None

    def level_from(self, level: Level) -> Level:
        if self.equations.weighting is not None and level.logs.any():
            raise self.error("with log utility, `normalize` needs a weight that no state affects", "weight")
        return super().level_from(level)

    def find_limits(self) -> None:
        super().find_limits()
        states = self.probes()
        slope, bend = self.equations.motion(states)
        if np.any(slope < 0):
            raise self.error("the transition falls as the state rises; write a debt as negative assets", "transitions")
        self.curved = self.curved or bool(np.any(bend < 0))
        self.own_kinks, convex = self.find_kinks()
        self.rough = bool(self.own_kinks)
        self.keeps_concave &= self.equations.weighting is None and not (
            convex or np.any(bend * np.abs(states) > 1e-9 * slope)
        )

    def find_kinks(self) -> tuple[Kinks | None, bool]:
        """The breakpoints at which something does break, and whether any of them makes the value non-concave."""
        equations, at = self.equations, self.breakpoints
        margin = 1e-11 * (np.abs(at) + 1e-3)
        functions = [lambda x: (equations.transition(x), equations.motion(x)[0])]
        if equations.felicity is not None:
            functions.append(lambda x: (equations.utility(x), equations.felicity(x)[0]))
        if equations.weighting is not None:
            functions.append(lambda x: equations.weighting(x)[:2])
        cliff, convex, strength = np.zeros(at.shape, bool), np.zeros(at.shape, bool), np.zeros(at.shape)
        for function in functions:
            (left, left_slope), (right, right_slope) = function(at - margin), function(at + margin)
            steepest = np.maximum(np.abs(left_slope), np.abs(right_slope))
            cliff |= np.abs(right - left) > 100 * margin * steepest + 1e-12 * np.abs(left)
            convex |= right_slope - left_slope > 1e-7 * steepest
            strength = np.fmax(strength, np.abs(right_slope - left_slope) / steepest)
        found = (cliff | (strength > 1e-7)) & (at > self.lowest[:, :, None]) & (self.layout.probability[:, :, None] > 0)
        strength = JUMP_HARM * np.where(cliff, 100.0, strength) * self.layout.probability[:, :, None]
        return kinks_at(found, at, at, strength, np.where(cliff, CLIFF, JUMP)), bool((found & (cliff | convex)).any())

    def kinks(self) -> Kinks | None:
        return join_kinks(self.own_kinks, super().kinks())

    def solve(self, effort: Effort) -> None:
        super().solve(effort)
        if self.equations.weighting is not None:
            prepare_values(self.successor)

    def states_after(self, x: Array, equations: Array) -> Array:
        return filled(equations.transition(x), (len(x), self.layout.nodes, x.shape[2]))

    def summed(self, terms: Array, rows: Array | None) -> Array:
        return average(pick(self.mass, rows), capped(terms) if self.sparse else terms)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        equations, x, next_row = self.bound(x, rows)
        states = self.states_after(x, equations)
        ahead, bend_ahead = look_ahead(self.successor.marginal, states, next_row)
        slope, bend = equations.motion(x)
        ahead, bend_ahead = capped(ahead), capped(bend_ahead)
        first, second = ahead * slope, bend_ahead * slope * slope + ahead * bend
        if equations.weighting is not None:
            (value,) = look_ahead(self.successor.value, states, next_row)
            weight, weight_slope, weight_bend = equations.weighting(x)
            second = weight * second + 2 * weight_slope * first + weight_bend * value
            first = weight * first + weight_slope * value
        marginal, curvature = self.summed(first, rows), self.summed(second, rows)
        if equations.felicity is None:
            return marginal, curvature
        first, second = equations.felicity(x)
        return (marginal[:, None] + first)[:, 0], (curvature[:, None] + second)[:, 0]

    def value(self, x: Array, rows: Array | None = None) -> Array:
        equations, x, next_row = self.bound(x, rows)
        (value,) = look_ahead(self.successor.value, self.states_after(x, equations), next_row)
        if equations.weighting is not None:
            value = capped(value) * equations.weighting(x)[0]
        value = self.summed(value, rows) + pick(self.added, rows)
        return value if equations.utility is None else (value[:, None] + equations.utility(x))[:, 0]

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        equations, x, _ = self.bound(x, rows)
        weights = pick(self.mass, rows)[:, :, None] * equations.motion(x)[0]
        return self.states_after(x, equations), pick(self.next_row, rows), weights
