"""The Bellman equation, one stage at a time, by global search against the solution's own next value.

The last stage is held to the terminal value as written, so by induction an error has nowhere to hide.
"""

from __future__ import annotations

import numpy as np

from dsopc.verify.agents import attained, cost, joint_optimum, optimum
from dsopc.verify.joint_search import USUAL_SCORES
from dsopc.verify.points import HOPELESS, WORTHLESS, Points, count, join, take
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.search import THOROUGH
from dsopc.verify.states import States
from dsopc.verify.timeline import Timeline
from dsopc.verify.units import value_unit

VALUE_ERROR = 1e-4
AGES = 2
# Evaluations of a value for one stage at one age, which set the number of states.
BUDGET, JOINT_BUDGET = 1_000_000, 50_000
# What each further control multiplies the cost of a decision by.
DEARER = 4
FEWEST_STATES, MOST_STATES = 8, 48
# A misplaced switch between choices shows only at the states that it passes over.
CHOICE_STATES = 400
# States that the solution excludes: about how many are searched, and how far outside its limits they lie.
EXCLUDED, EDGE = 6, 1e-5


def value_cost(timeline: Timeline, rule: Rule | None) -> int:
    """How many decisions with one control it takes a solution to give one value, with several states or controls."""
    total = 1
    for _ in timeline.model.stages:
        if rule is None:
            break
        if rule.controls:
            return total * rule.branches * DEARER ** (len(rule.controls) - 1)
        total, rule = total * rule.branches * len(rule.drawn_chances), timeline.successor(rule)[0]
    return total


def searched_states(timeline: Timeline, rule: Rule) -> int:
    successor = timeline.successor(rule)[0]
    if timeline.joint:
        each = rule.branches * len(rule.drawn_chances) * (USUAL_SCORES * len(rule.controls) or 1)
        affordable = JOINT_BUDGET // (each * value_cost(timeline, successor))
        return int(np.clip(affordable, FEWEST_STATES // (len(rule.controls) or 1), MOST_STATES))
    nested = len(successor.drawn_chances) * successor.branches if successor and not successor.controls else 1
    most = CHOICE_STATES if rule.options else MOST_STATES
    return int(np.clip(BUDGET // (cost(rule, THOROUGH) * nested), FEWEST_STATES, most))


def without_value(states: States, rule: Rule) -> Points:
    """Some states within the solution's limits at which it finds no feasible decision."""
    points = states.scatter(rule, MOST_STATES)
    return take(points, np.flatnonzero(~(states.solved.value(rule, points) > WORTHLESS))[: EXCLUDED // 2])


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
        objective = solved.objective(rule)
        points = states.draw(rule, searched_states(solved.timeline, rule))
        excluded = beyond_limits(states, rule, take(points, slice(-EXCLUDED // (len(rule.states) or 1), None)))
        if solved.timeline.joint:
            excluded = join(excluded, without_value(states, rule))
            found = joint_optimum(states, rule, join(points, excluded), objective)
        else:
            found = optimum(states, rule, join(points, excluded), objective, THOROUGH)
        found, outer = np.split(found, [count(points)])
        if solved.timeline.joint and rule.options:
            # Choices can be compared at the policy's own controls, with no search.
            more = states.draw(rule, CHOICE_STATES - count(points))
            points, found = join(points, more), np.append(found, attained(states, rule, more, objective, free=True))
        achieved, unit = attained(states, rule, points, objective), value_unit(states, rule, points)
        # A search can miss a narrow peak on which the policy stands.
        best = np.maximum(found, achieved)
        limits.record(1.0 * (outer > HOPELESS), rule.label, excluded)
        values.record(np.abs(solved.value(rule, points) - best) / unit, rule.label, points)
        if rule.controls or rule.options:
            policies.record((best - achieved) / unit, rule.label, points)
    limits.where = limits.where or "no state has a limit"
    policies.where = policies.where or "there is no decision"
    return [limits, values, policies]
