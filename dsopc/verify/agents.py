"""Two agents who face one stage's objective: one searches for the best decision, and one obeys the solution."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import Points, Scorer, varying
from dsopc.verify.rule import Rule
from dsopc.verify.search import Search, at, maximise
from dsopc.verify.states import States


def optimum(states: States, rule: Rule, points: Points, objective: Scorer, search: Search) -> Array:
    """The score on arrival of an agent who maximises."""

    def decided(inner: Points) -> Array:
        if rule.control is None:
            return objective(inner)
        return maximise(varying(objective, inner, rule.control), states.size(rule, inner), search)[1]

    return rule.value(points, decided)


def cost(rule: Rule, search: Search) -> int:
    """How many next values it takes to maximise at one state."""
    return rule.branches * len(rule.drawn_chances) * (search.evaluations if rule.control else 1)


def obeyed(states: States, rule: Rule, points: Points, objective: Scorer) -> tuple[Array, Array]:
    """The policy and its score. Rounding may put it on the wrong side of a limit, so it may move by a hair."""
    assert rule.control is not None
    control = states.solved.control(rule, points)
    hair = 1e-10 * np.abs(control) + 1e-12 * states.size(rule, points)
    tried = control[:, None] + hair[:, None] * np.array([0, -1, 1])
    scores = varying(objective, points, rule.control)(tried)
    best = scores.argmax(1, keepdims=True)
    return at(tried, best)[:, 0], at(scores, best)[:, 0]


def attained(states: States, rule: Rule, points: Points, objective: Scorer) -> Array:
    """The score on arrival of an agent who follows the solution's policies."""
    decided = (lambda inner: obeyed(states, rule, inner, objective)[1]) if rule.control else objective
    return rule.value(points, decided, lambda seen: states.solved.chances(rule, seen))
