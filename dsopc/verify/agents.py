"""Two agents who face one stage's objective: one searches for the best decision, and one obeys the solution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import Points, Scorer, crossed, varying
from dsopc.verify.rule import Rule
from dsopc.verify.search import QUICK, Search, at, maximise
from dsopc.verify.states import States


def optimum(states: States, rule: Rule, points: Points, objective: Scorer, search: Search) -> Array:
    """The score on arrival of an agent who maximises. Several controls are nested."""

    def decided(inner: Points, open_controls: Sequence[str] = rule.controls) -> Array:
        if not open_controls:
            return objective(inner)
        along = varying(partial(decided, open_controls=open_controls[1:]), inner, open_controls[0])
        return maximise(along, states.extent(rule, inner), affordable(rule, search))[1]

    return rule.value(points, decided)


def affordable(rule: Rule, search: Search) -> Search:
    return search if len(rule.controls) < 2 else QUICK


def cost(rule: Rule, search: Search) -> int:
    """How many next values it takes to maximise at one state."""
    return rule.branches * len(rule.drawn_chances) * affordable(rule, search).evaluations ** len(rule.controls)


def obeyed(states: States, rule: Rule, points: Points, objective: Scorer) -> tuple[Points, Array]:
    """The policies and their score. Rounding may put them on the wrong side of a limit, so each may move by a hair."""
    controls, size = states.solved.controls(rule, points), states.extent(rule, points)
    moves = np.array(list(product((0, -1, 1), repeat=len(controls)))).T
    tried = {
        name: u[:, None] + (1e-10 * np.abs(u) + 1e-12 * size)[:, None] * move
        for (name, u), move in zip(controls.items(), moves, strict=True)
    }
    scores = objective(crossed(points, tried, moves.shape[1])).reshape(len(size), -1)
    best = scores.argmax(1, keepdims=True)
    return {name: at(each, best)[:, 0] for name, each in tried.items()}, at(scores, best)[:, 0]


def attained(states: States, rule: Rule, points: Points, objective: Scorer) -> Array:
    """The score on arrival of an agent who follows the solution's policies."""
    decided = (lambda inner: obeyed(states, rule, inner, objective)[1]) if rule.controls else objective
    return rule.value(points, decided, lambda seen: states.solved.chances(rule, seen))
