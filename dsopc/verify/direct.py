"""A short horizon by nested maximisation of the model as written, with no grid and nothing from the solution."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.agents import attained, cost, optimum
from dsopc.verify.bellman import VALUE_ERROR
from dsopc.verify.points import Points, Scorer, take
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.search import QUICK, THOROUGH, Search
from dsopc.verify.states import States
from dsopc.verify.timeline import Timeline
from dsopc.verify.units import value_unit

PERIODS = 2
# Evaluations of the terminal value: in all, and for one state.
BUDGET, MOST = 3_000_000, 1_500_000


def furthest_back(timeline: Timeline) -> tuple[Rule, int, int]:
    """The earliest affordable stage, a decision if possible; its cost for one state; the number of stages from it."""
    rules = [rule for age in timeline.ages[-PERIODS:] for rule in timeline.periods[age]]
    affordable, total = [], 1
    for depth, rule in enumerate(reversed(rules), 1):
        total *= cost(rule, QUICK)
        if total <= MOST or depth == 1:
            affordable.append((rule, total, depth))
    return max(affordable, key=lambda each: (bool(each[0].controls or each[0].options), each[2]))


def nested_objective(states: States, rule: Rule, search: Search) -> Scorer:
    def value(later: Rule, points: Points) -> Array:
        return optimum(states, later, points, nested_objective(states, later, search), search)

    following = states.solved.timeline.following(rule, value)
    return lambda points: rule.objective(points, following)


def distance(states: States, rule: Rule, points: Points, search: Search) -> Array:
    """How far the solution's value, and what its policy attains, are from the maximum."""
    objective, solved = nested_objective(states, rule, search), states.solved
    achieved = attained(states, rule, points, objective)
    best = np.maximum(optimum(states, rule, points, objective, search), achieved)
    return np.maximum(np.abs(solved.value(rule, points) - best), best - achieved)


def direct_check(stages: int | None = None) -> Check:
    last = "" if stages is None else f" of the last {stages} stages" if stages > 1 else " of the last stage"
    return Check("short horizon", f"distance from direct maximisation{last}", VALUE_ERROR)


def check_direct(states: States) -> Check:
    """`states` are those of a finite horizon."""
    rule, each, depth = furthest_back(states.solved.timeline)
    check, points = direct_check(depth), states.draw(rule, int(np.clip(BUDGET // each, 4, 24)))
    unit = value_unit(states, rule, points)
    errors = distance(states, rule, points, QUICK) / unit
    # The quick search may itself be at fault, so a failure must be confirmed.
    for index in np.argsort(-errors):
        if errors[index] <= check.threshold:
            break
        errors[index] = distance(states, rule, take(points, [index]), THOROUGH)[0] / unit[index]
        if not errors[index] <= check.threshold:
            break
    check.record(errors, rule.label, points)
    return check
