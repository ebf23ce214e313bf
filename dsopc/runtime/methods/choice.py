"""A discrete choice: the best of the successor's rows or, with taste shocks of scale s, s log sum exp(v / s).

    v' = E[v_next']        v'' = E[v_next''] + Var[v_next'] / s

with the probabilities of the choices. Its equations are `allowed`, which marks those that the constraints permit,
and `taste`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, capped, filled, pick
from dsopc.runtime.numerics.roots import find_root
from dsopc.runtime.numerics.tolerances import HUGE, NEGLIGIBLE, ROUNDING
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import CLIFF, CLIFF_HARM, JUMP, JUMP_HARM, Kinks, join_kinks, kinks_at
from dsopc.runtime.steps.nodes import look_ahead
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# Distances above the lowest state between which the best choice is compared.
CHOICE_PROBES = np.concatenate(
    (np.geomspace(1e-6, 0.05, 40), np.geomspace(0.052, 100, 400), np.geomspace(110, 1e8, 60))
)
# A choice that is less likely than this passes on none of its kinks.
LEAST_CHANCE = 1e-6
# Taste shocks smooth a crossing. Over a relative width above this, it needs no knot.
SHARP_CROSSING = 1e-4


@dataclass(frozen=True, eq=False)
class Choice:
    setting: Setting
    options: Array
    next_row: Array  # rows by choices
    allowed: Array
    taste: float
    nodes = 1

    def ranges(self, ahead: Limits) -> tuple[Array, Array]:
        """The states between which each choice is feasible."""
        floors = np.where(self.allowed, ahead.lowest[self.next_row], np.inf)
        if ahead.highest is None:
            return floors, filled(np.inf, floors.shape)
        return floors, np.where(self.allowed, ahead.highest[self.next_row], -np.inf)

    def lowest(self, ahead: Array) -> Array:
        return np.where(self.allowed, ahead[self.next_row], np.inf).min(1)

    def limits(self, ahead: Limits) -> Limits:
        floors, ceilings = self.ranges(ahead)
        return Limits(floors.min(1), ceilings.max(1) if ceilings.max(1).min() < np.inf else None, concave=False)

    def size(self, limits: Limits) -> float:
        return 0.0

    def logs(self, ahead: Array) -> Array:
        logs = np.where(self.allowed, ahead[self.next_row], np.nan)
        least, most = np.fmin.reduce(logs, 1), np.fmax.reduce(logs, 1)
        if (most - least > NEGLIGIBLE * np.abs(most)).any():
            raise self.setting.error("the choice changes the weight on log utility, so the model is not homogeneous")
        return most

    def chances(self, values: Array) -> Array:
        if not self.taste:
            return (values.argmax(1)[:, None] == np.arange(len(self.options))[:, None]).astype(float)
        odds = np.exp((values - values.max(1, keepdims=True)) / self.taste)
        return odds / odds.sum(1, keepdims=True)


def prepare_choice(setting: Setting) -> Choice:
    equations, count = setting.equations(nodes=False), setting.layout.count
    options = list(setting.layout.axes.values())[-1]
    next_row = np.arange(count).reshape(-1, len(options))
    allowed = filled(1.0 if equations.allowed is None else equations.allowed, (count, 1))[next_row] != 0
    taste = 0.0 if equations.taste is None else float(equations.taste)
    if not taste >= 0:
        raise setting.error(f"the scale of taste shocks is {taste:g}, but must not be negative", "taste_shocks")
    if taste and equations.degree:
        raise setting.error("taste shocks keep a model homogeneous only with log utility", "taste_shocks")
    if not allowed.any(1).all():
        raise setting.error("in some discrete state the constraints allow no choice", "constraints")
    return Choice(setting, options, next_row, allowed, taste)


@dataclass(frozen=True, eq=False)
class Chosen(Solved):
    step: Choice
    floors: Array
    ceilings: Array
    scale: float

    def worths(self, x: Array, rows: Array | None, ahead: Valuation | None = None) -> tuple[Array, Array, Array]:
        """The states, the successor's rows and the value of each choice, rows by choices by points."""
        states, next_row = np.maximum(x, pick(self.outlook.lowest, rows))[:, None, :], pick(self.step.next_row, rows)
        shape = len(states), len(self.step.options), x.shape[1]
        (values,) = look_ahead((ahead or self.successor.valuation).at, filled(states, shape), next_row)
        feasible = (states >= pick(self.floors, rows)) & (states <= pick(self.ceilings, rows))
        return filled(states, values.shape), next_row, np.where(feasible, np.fmax(values, -HUGE), -np.inf)

    def best(self, x: Array, rows: Array | None = None) -> Array:
        """The index of the best choice."""
        return self.worths(x, rows)[2].argmax(1)

    def probabilities(self, x: Array, rows: Array | None = None) -> Array:
        return self.step.chances(self.worths(x, rows)[2])

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        taste = self.step.taste

        def value(x: Array, rows: Array | None = None) -> Array:
            values = self.worths(x, rows, ahead)[2]
            best = values.max(1)
            if taste:
                best = best + taste * np.log(np.exp((values - best[:, None]) / taste).sum(1))
            return np.where(best > -HUGE, best, -np.inf)

        return value

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        states, next_row, values = self.worths(x, rows)
        chances = self.step.chances(values)
        marginals, curvatures = (
            np.where(chances > 0, terms, 0.0) for terms in look_ahead(self.successor.marginal, states, next_row)
        )
        marginal, curvature = (chances * marginals).sum(1), (chances * curvatures).sum(1)
        if self.step.taste:
            curvature += (chances * capped((marginals - marginal[:, None]) ** 2)).sum(1) / self.step.taste
        return marginal, curvature

    def kinks(self) -> Kinks | None:
        """Those of the choices that are taken, and the states at which one becomes feasible or overtakes another."""
        inherited = self.successor.kinks()
        if inherited:
            rows, option = np.divmod(inherited.rows, len(self.step.options))
            sides = inherited.sides.T + NEGLIGIBLE * self.scale * np.array([-1, 1])
            chance = self.probabilities(sides, rows)[np.arange(len(rows)), option].max(1)
            fields = inherited.left, inherited.right, inherited.strength * chance, inherited.order
            inherited = kinks_at(chance > LEAST_CHANCE, *fields, rows)
        edges = np.concatenate((self.floors, self.ceilings), 1)[:, :, 0]
        entries = kinks_at(np.isfinite(edges) & (edges > self.outlook.lowest), edges, edges, CLIFF_HARM, CLIFF)
        return join_kinks(inherited, entries, self.crossings())

    def crossings(self) -> Kinks | None:
        lowest, distances = self.outlook.lowest, self.scale * CHOICE_PROBES
        probes = lowest + distances if lowest.min() > -np.inf else np.append(-distances[::-1], distances)[None]
        best, probes = self.best(probes), filled(probes, (len(lowest), probes.shape[1]))
        rows, left = (best[:, 1:] != best[:, :-1]).nonzero()
        if not len(rows):
            return None
        pair, index = np.array([best[rows, left], best[rows, left + 1]]), np.arange(len(rows))

        def rivals(x: Array) -> tuple[Array, Array]:
            """The values and the marginal values of the two choices."""
            states, next_row, values = self.worths(x, rows)
            return values[index, pair], look_ahead(self.successor.marginal, states, next_row)[0][index, pair]

        def lead(x: Array) -> tuple[Array, Array]:
            values, marginals = rivals(x)
            return values[0] - values[1], marginals[0] - marginals[1]

        low, high = probes[rows, left, None], probes[rows, left + 1, None]
        at = find_root(lead, low, high, 0.5 * (low + high), self.scale)
        at, marginals = at[:, 0], rivals(at)[1][:, :, 0]
        gap = np.abs(marginals[0] - marginals[1])
        sharp = self.step.taste < SHARP_CROSSING * gap * (np.abs(at) + self.scale)
        margin, strength = 100 * ROUNDING * np.abs(at), JUMP_HARM * gap / np.abs(marginals).max(0)
        return kinks_at(sharp, at - margin, at + margin, strength, JUMP, rows)


def solve_choice(problem: Problem) -> Chosen:
    floors, ceilings = problem.step.ranges(problem.successor.outlook.limits)
    return Chosen(problem.step, problem.outlook, problem.successor, False, True, floors, ceilings, problem.effort.scale)


DISCRETE_CHOICE = Method(prepare_choice, solve_choice)
