"""The Bellman equation, one stage at a time, by global search against the solution's own next value.

The last stage is held to the terminal value as written, so by induction an error has nowhere to hide.
"""

from __future__ import annotations

import numpy as np

from dsopc.verify.agents import attained, cost, optimum
from dsopc.verify.points import WORTHLESS, Points, count, join, take
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.search import THOROUGH
from dsopc.verify.states import States
from dsopc.verify.units import value_unit

VALUE_ERROR = 1e-4
AGES = 2
# Evaluations of a value for one stage at one age, which set the number of states.
BUDGET = 1_000_000
EDGE = 1e-5


def beyond_limits(states: States, rule: Rule, points: Points) -> Points:
    """States just outside those that the solution calls feasible."""
    edges = [take(points, slice(0))]
    for name in rule.states:
        for limit, side in zip(states.solved.limits(rule, points, name), (-1, 1), strict=True):
            edge = take(points | {name: limit}, np.isfinite(limit))
            edges.append(edge | {name: edge[name] + side * EDGE * states.size(rule, edge, name)})
    return join(*edges)


def check_bellman(states: States) -> list[Check]:
    solved = states.solved
    limits = Check("limits", "feasible states that the solution excludes", 0)
    values = Check("values", "error in the Bellman equation", VALUE_ERROR)
    policies = Check("optimality", "gain from the best other decision", VALUE_ERROR)
    for rule in solved.timeline.sample(AGES):
        successor = solved.timeline.successor(rule)[0]
        nested = len(successor.drawn_chances) * successor.branches if successor and not successor.controls else 1
        # A misplaced switch between choices shows only at the states that it passes over.
        most = 400 if rule.options else 48
        points = states.draw(
            rule, int(np.clip(BUDGET // (cost(rule, THOROUGH) * nested), 8 if len(rule.controls) < 2 else 4, most))
        )
        excluded = beyond_limits(states, rule, take(points, slice(-6 // (len(rule.states) or 1), None)))
        objective, unit = solved.objective(rule), value_unit(states, rule, points)
        found, outer = np.split(optimum(states, rule, join(points, excluded), objective, THOROUGH), [count(points)])
        achieved = attained(states, rule, points, objective)
        # A search can miss a narrow peak on which the policy stands.
        best = np.maximum(found, achieved)
        limits.record(1.0 * (outer > WORTHLESS), rule.label, excluded)
        values.record(np.abs(solved.value(rule, points) - best) / unit, rule.label, points)
        if rule.controls or rule.options:
            policies.record((best - achieved) / unit, rule.label, points)
    limits.where = limits.where or "no state has a limit"
    policies.where = policies.where or "there is no decision"
    return [limits, values, policies]
