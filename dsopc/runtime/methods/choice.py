"""A discrete choice: the best of the successor's rows or, with taste shocks of scale s, s log sum exp(v / s).

    v' = E[v_next']        v'' = E[v_next''] + Var[v_next'] / s

with the probabilities of the choices. Its equations are `allowed`, which marks those that the constraints permit,
and `taste`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, anywhere, capped, filled
from dsopc.runtime.numerics.roots import find_root
from dsopc.runtime.numerics.tolerances import HUGE, NEGLIGIBLE, ROUNDING
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import CLIFF, CLIFF_HARM, JUMP, JUMP_HARM, Kinks, join_kinks, kinks_at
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
# At the crossing itself, a lead is taken to change at most this many times as fast as between two probes.
SHARPER = 30
# The Newton step at which a crossing is found, as a share of the distance to a probe.
CHOICE_STEP = 1e-5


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


class OpenChoices(NamedTuple):
    """A line of states for each choice that is allowed in each of some rows."""

    states: Array
    next_row: Array
    places: Array  # among all the rows' choices
    shape: tuple[int, int, int]  # rows by choices by points

    def spread(self, lines: Array, otherwise: float) -> Array:
        found = np.empty((self.shape[0] * self.shape[1], self.shape[2]))
        found.fill(otherwise)
        found[self.places] = lines
        return found.reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Chosen(Solved):
    step: Choice
    ranges: Array | None  # the floor and the ceiling of each of the successor's rows, unless none can bind
    scale: float

    def open_choices(self, x: Array, rows: Array | None) -> OpenChoices:
        step = self.step
        if rows is None:
            rows = np.arange(len(step.allowed)) if len(step.allowed) > 1 else np.zeros(len(x), np.intp)
        elif len(rows) < len(x):
            rows = rows.repeat(len(x))
        lines, options = step.allowed[rows, :, 0].nonzero()
        states = np.maximum(x if len(x) == 1 else x[lines], self.outlook.lowest[rows[lines]])
        shape = len(rows), len(step.options), x.shape[1]
        return OpenChoices(states, rows[lines] * shape[1] + options, lines * shape[1] + options, shape)

    def worths(self, x: Array, rows: Array | None, ahead: Valuation | None = None) -> tuple[OpenChoices, Array]:
        """The value of each choice, rows by choices by points."""
        choices = self.open_choices(x, rows)
        values = np.fmax((ahead or self.successor.valuation).at(choices.states, rows=choices.next_row), -HUGE)
        if self.ranges is not None:
            floors, ceilings = self.ranges[:, choices.next_row]
            values = np.where((choices.states >= floors) & (choices.states <= ceilings), values, -np.inf)
        return choices, choices.spread(values, -np.inf)

    def best(self, x: Array, rows: Array | None = None) -> Array:
        """The index of the best choice."""
        return self.worths(x, rows)[1].argmax(1)

    def probabilities(self, x: Array, rows: Array | None = None) -> Array:
        return self.step.chances(self.worths(x, rows)[1])

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        taste = self.step.taste

        def value(x: Array, rows: Array | None = None) -> Array:
            values = self.worths(x, rows, ahead)[1]
            best = values.max(1)
            if taste:
                best = best + taste * np.log(np.exp((values - best[:, None]) / taste).sum(1))
            return np.where(best > -HUGE, best, -np.inf)

        return value

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        choices, values = self.worths(x, rows)
        chances = self.step.chances(values)
        marginals, curvatures = (
            choices.spread(terms, 0.0) for terms in self.successor.marginal(choices.states, rows=choices.next_row)
        )
        np.copyto(marginals, 0.0, where=(never := ~(chances > 0)))
        np.copyto(curvatures, 0.0, where=never)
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
        entries = None
        if self.ranges is not None:
            edges = np.concatenate(self.ranges.reshape(2, len(self.outlook.lowest), -1), 1)
            entries = kinks_at(np.isfinite(edges) & (edges > self.outlook.lowest), edges, edges, CLIFF_HARM, CLIFF)
        return join_kinks(inherited, entries, self.crossings())

    def crossings(self) -> Kinks | None:
        (rows,), taste = (self.step.allowed.sum((1, 2)) > 1).nonzero(), self.step.taste
        if not len(rows):
            return None
        lowest, distances = self.outlook.lowest[rows], self.scale * CHOICE_PROBES
        probes = lowest + distances if lowest.min() > -np.inf else np.append(-distances[::-1], distances)[None]
        values, probes = self.worths(probes, rows)[1], filled(probes, (len(rows), probes.shape[1]))
        best = values.argmax(1)
        lines, left = (best[:, 1:] != best[:, :-1]).nonzero()
        ends = np.array([left, left + 1])
        pair, (low, high) = best[lines, ends], probes[lines, ends]
        leads = values[lines, pair[0], ends] - values[lines, pair[1], ends]
        # A lead that changes slowly beside the taste shocks leaves no kink to look for.
        wanted = ~(
            taste * (high - low) > SHARPER * SHARP_CROSSING * (leads[0] - leads[1]) * (np.abs(high) + self.scale)
        )
        if not anywhere(wanted):
            return None
        rows, pair, low, high, leads = (each[..., wanted] for each in (rows[lines], pair, low, high, leads))
        index, marginals = np.arange(len(rows)), np.empty(pair.shape)

        def lead(x: Array) -> tuple[Array, Array]:
            choices, values = self.worths(x[:, None], rows)
            slopes = choices.spread(self.successor.marginal(choices.states, rows=choices.next_row)[0], 0.0)
            values, marginals[:] = values[index, pair, 0], slopes[index, pair, 0]
            return values[0] - values[1], marginals[0] - marginals[1]

        share = np.fmax(np.fmin(leads[0] / (leads[0] - leads[1]), 0.9), 0.1)
        at = find_root(lead, low, high, low + share * (high - low), self.scale, CHOICE_STEP)
        gap = np.abs(marginals[0] - marginals[1])
        sharp = taste < SHARP_CROSSING * gap * (np.abs(at) + self.scale)
        margin, strength = 100 * ROUNDING * np.abs(at), JUMP_HARM * gap / np.abs(marginals).max(0)
        return kinks_at(sharp, at - margin, at + margin, strength, JUMP, rows)


def solve_choice(problem: Problem) -> Chosen:
    step, outlook = problem.step, problem.outlook
    floors, ceilings = step.ranges(problem.successor.outlook.limits)
    binds = anywhere(((floors > outlook.lowest[:, None]) | (ceilings < np.inf)) & step.allowed)
    ranges = np.array([floors, ceilings]).reshape(2, -1, 1) if binds else None
    return Chosen(step, outlook, problem.successor, False, True, ranges, problem.effort.scale)


DISCRETE_CHOICE = Method(prepare_choice, solve_choice)
