"""A discrete choice: the best of the successor's rows or, with taste shocks of scale s, s log sum exp(v / s).

Its equations are `allowed`, which marks the choices that the constraints permit, and `taste`.
"""

from __future__ import annotations

import numpy as np

from dsopc.runtime.basics import Array, filled, pick
from dsopc.runtime.grids import Effort
from dsopc.runtime.kinks import CLIFF, JUMP, JUMP_HARM, Kinks, join_kinks, kinks_at
from dsopc.runtime.roots import find_root
from dsopc.runtime.step import Setting, Step, capped, look_ahead, prepare_values
from dsopc.runtime.tails import Level, Tail

# Distances above the lowest state between which the best choice is compared.
CHOICE_PROBES = np.concatenate(
    (np.geomspace(1e-6, 0.05, 40), np.geomspace(0.052, 100, 400), np.geomspace(110, 1e8, 60))
)


class DiscreteChoice(Step):
    keeps_concave = False
    limit_fields = (*Step.limit_fields, "floors", "ceilings")
    rough = True

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        equations = setting.equations(nodes=False)
        self.options = list(setting.layout.axes.values())[-1]
        self.count = setting.layout.count // len(self.options)
        self.next_row = np.arange(setting.layout.count).reshape(self.count, -1)
        allowed = 1.0 if equations.allowed is None else equations.allowed
        self.allowed = filled(allowed, (setting.layout.count, 1))[self.next_row] != 0
        self.taste = 0.0 if equations.taste is None else float(equations.taste)
        if not self.taste >= 0:
            raise setting.error(
                f"the scale of taste shocks is {self.taste:g}, but must not be negative", "taste_shocks"
            )
        if self.taste and equations.degree:
            raise setting.error("taste shocks keep a model homogeneous only with log utility", "taste_shocks")
        if not self.allowed.any(1).all():
            raise setting.error("in some discrete state the constraints allow no choice", "constraints")

    def lowest_from(self, lowest: Array) -> Array:
        return np.where(self.allowed, lowest[self.next_row], np.inf).min(1)

    def find_limits(self) -> None:
        successor = self.successor
        self.lowest, self.highest = self.lowest_from(successor.lowest), None
        self.floors = np.where(self.allowed, successor.lowest[self.next_row], np.inf)
        self.ceilings = filled(np.inf, self.floors.shape)
        if successor.highest is not None:
            self.ceilings = np.where(self.allowed, successor.highest[self.next_row], -np.inf)
            self.highest = self.ceilings.max(1) if self.ceilings.max(1).min() < np.inf else None

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return None

    def level_from(self, level: Level) -> Level:
        logs = np.where(self.allowed, level.logs[self.next_row], np.nan)
        least, most = np.fmin.reduce(logs, 1), np.fmax.reduce(logs, 1)
        if (most - least > 1e-9 * np.abs(most)).any():
            raise self.error("the choice changes the weight on log utility, so the model is not homogeneous")
        return Level(0 * most, most)

    def solve(self, effort: Effort) -> None:
        self.scale = effort.scale
        prepare_values(self.successor)

    def worths(self, x: Array, rows: Array | None) -> tuple[Array, Array, Array]:
        """The states, the successor's rows and the value of each choice, rows by choices by points."""
        states, next_row = np.maximum(x, pick(self.lowest, rows))[:, None, :], pick(self.next_row, rows)
        (values,) = look_ahead(
            self.successor.value, filled(states, (len(states), len(self.options), x.shape[1])), next_row
        )
        feasible = (states >= pick(self.floors, rows)) & (states <= pick(self.ceilings, rows))
        return filled(states, values.shape), next_row, np.where(feasible, np.fmax(values, -1e300), -np.inf)

    def chances(self, values: Array) -> Array:
        if not self.taste:
            return (values.argmax(1)[:, None] == np.arange(len(self.options))[:, None]).astype(float)
        odds = np.exp((values - values.max(1, keepdims=True)) / self.taste)
        return odds / odds.sum(1, keepdims=True)

    def probabilities(self, x: Array, rows: Array | None = None) -> Array:
        return self.chances(self.worths(x, rows)[2])

    def value(self, x: Array, rows: Array | None = None) -> Array:
        values = self.worths(x, rows)[2]
        best = values.max(1)
        if self.taste:
            best = best + self.taste * np.log(np.exp((values - best[:, None]) / self.taste).sum(1))
        return np.where(best > -1e300, best, -np.inf)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        states, next_row, values = self.worths(x, rows)
        chances = self.chances(values)
        marginals, curvatures = (
            np.where(chances > 0, terms, 0.0) for terms in look_ahead(self.successor.marginal, states, next_row)
        )
        marginal, curvature = (chances * marginals).sum(1), (chances * curvatures).sum(1)
        if self.taste:
            curvature += (chances * capped((marginals - marginal[:, None]) ** 2)).sum(1) / self.taste
        return marginal, curvature

    def kinks(self) -> Kinks | None:
        """The kinks of the choices that are taken, the states at which one overtakes another, and those at which
        one becomes feasible.
        """
        inherited = self.successor.kinks()
        if inherited:
            rows, option = np.divmod(inherited.rows, len(self.options))
            sides = inherited.data[:2].T + 1e-9 * self.scale * np.array([-1, 1])
            chance = self.probabilities(sides, rows)[np.arange(len(rows)), option].max(1)
            strength = inherited.strength * chance
            inherited = kinks_at(chance > 1e-6, inherited.left, inherited.right, strength, inherited.order, rows)
        edges = np.concatenate((self.floors, self.ceilings), 1)[:, :, 0]
        entries = kinks_at(np.isfinite(edges) & (edges > self.lowest), edges, edges, 100 * JUMP_HARM, CLIFF)
        return join_kinks(inherited, entries, self.crossings())

    def crossings(self) -> Kinks | None:
        distances = self.scale * CHOICE_PROBES
        probes = (
            self.lowest + distances if self.lowest.min() > -np.inf else np.append(-distances[::-1], distances)[None]
        )
        values = self.worths(probes, None)[2]
        probes, best = filled(probes, (self.count, probes.shape[1])), values.argmax(1)
        rows, left = (best[:, 1:] != best[:, :-1]).nonzero()
        if not len(rows):
            return None
        pair, index = (best[rows, left], best[rows, left + 1]), np.arange(len(rows))

        def lead(x: Array) -> tuple[Array, Array]:
            states, next_row, values = self.worths(x, rows)
            marginals = look_ahead(self.successor.marginal, states, next_row)[0]
            self.compared = marginals[index, pair[0], 0], marginals[index, pair[1], 0]
            return values[index, pair[0]] - values[index, pair[1]], (self.compared[0] - self.compared[1])[:, None]

        low, high = probes[rows, left, None], probes[rows, left + 1, None]
        at = find_root(lead, low, high, 0.5 * (low + high), self.scale)[:, 0]
        gap = np.abs(self.compared[0] - self.compared[1])
        # Taste shocks smooth a crossing over this width; a wide one needs no knot.
        sharp = self.taste < 1e-4 * gap * (np.abs(at) + self.scale) if self.taste else gap > 0
        margin, strength = 1e-11 * np.abs(at), JUMP_HARM * gap / np.maximum(*np.abs(self.compared))
        return kinks_at(sharp, at - margin, at + margin, strength, JUMP, rows)
