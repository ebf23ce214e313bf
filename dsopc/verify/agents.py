"""Two agents who face one stage's objective: one searches for the best decision, and one obeys the solution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.joint_search import JointObjective, maximise_jointly
from dsopc.verify.points import Points, Scorer, crossed, misses_by_less, take, varying
from dsopc.verify.rule import Rule
from dsopc.verify.search import QUICK, Search, at, climb, maximise
from dsopc.verify.states import States

# A search that misses the feasible set by less than this share of the state goes on, until it can hit one float.
NEAR_MISS, EXACT_ROUNDS = 1e-4, 32


def optimum(states: States, rule: Rule, points: Points, objective: Scorer, search: Search) -> Array:
    """The score on arrival of an agent who maximises. Several controls are nested."""

    def decided(inner: Points, open_controls: Sequence[str] = rule.controls) -> Array:
        if not open_controls:
            return objective(inner)
        scorer, size = partial(decided, open_controls=open_controls[1:]), states.extent(rule, inner)
        best, scores = maximise(varying(scorer, inner, open_controls[0]), size, affordable(rule, search))
        # Two limits may leave one decision, as a floor on resources does with the same floor on consumption.
        if len(open_controls) == 1 and (near := misses_by_less(scores, NEAR_MISS * size)).any():
            along = varying(scorer, take(inner, near), open_controls[0])
            scores[near] = climb(along, best[near], NEAR_MISS * size[near], EXACT_ROUNDS)[1]
        return scores

    return rule.value(points, decided)


def joint_optimum(states: States, rule: Rule, points: Points, objective: Scorer) -> Array:
    """The same for a dear objective, with all the controls searched together. The policy is one of the starts."""
    solved = states.solved

    def decided(inner: Points) -> Array:
        def scoring(scorer: Scorer) -> JointObjective:
            def scores(index: Array, x: Array) -> Array:
                controls = dict(zip(rule.controls, np.moveaxis(x, 2, 0), strict=True))
                return scorer(crossed(take(inner, index), controls, x.shape[1])).reshape(x.shape[:2])

            return scores

        policy = np.column_stack(list(solved.controls(rule, inner).values()))
        return maximise_jointly(scoring(objective), scoring(solved.permitted(rule)), states.extent(rule, inner), policy)

    return rule.value(points, decided if rule.controls else objective)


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
    # With no cliff a hair matters only to feasibility, which takes no dear value to test.
    sparing = states.solved.timeline.joint and not states.solved.timeline.cliffs
    scorer = states.solved.permitted(rule) if sparing else objective
    scores = scorer(crossed(points, tried, moves.shape[1])).reshape(len(size), -1)
    best = scores.argmax(1, keepdims=True)
    controls = {name: at(each, best)[:, 0] for name, each in tried.items()}
    return controls, objective(points | controls) if sparing else at(scores, best)[:, 0]


def attained(states: States, rule: Rule, points: Points, objective: Scorer, free: bool = False) -> Array:
    """The score on arrival of an agent who follows the solution's policies, or is `free` in the discrete choices."""
    decided = (lambda inner: obeyed(states, rule, inner, objective)[1]) if rule.controls else objective
    return rule.value(points, decided, None if free else lambda seen: states.solved.chances(rule, seen))
