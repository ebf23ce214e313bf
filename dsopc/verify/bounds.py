"""The policy against the constraints as written, and against the perfect-foresight rules that should enclose it."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.model.layout import match_nodes
from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.agents import attained
from dsopc.verify.points import Points, feasible, named
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.states import States
from dsopc.verify.units import control_unit

BOUND_ERROR = 1e-6
AGES = 10
STATES = 60


def outside_bounds(states: States, rule: Rule, points: Points) -> Array:
    """Each bound is paired with the pessimist's rule, since a control such as saving has them the other way up."""
    solved, name, points = states.solved, rule.controls[0], named(points)
    bounds = solved.solution.bounds(name, rule.age)
    pessimist, control, x = bounds.pessimist(**points), solved.policy(name, rule, points), points[rule.states[0]]
    # The attributes have an axis for each discrete state, observed shock and choice.
    index = tuple(
        match_nodes(name, points[name], solved.solution.nodes(f"{rule.stage.name}.{name}", rule.age))
        for name in (*rule.chains, *rule.observed, *rule.options)
    )
    lowest = bounds.lowest[index] * (points[rule.normalize] if rule.normalize else 1.0)
    steepest = pessimist + (bounds.mpc_max - bounds.mpc_min)[index] * (x - lowest)
    steepest = np.where(np.isnan(bounds.mpc_max[index]), bounds.optimist(**points), steepest)
    excess = [
        np.abs(control - np.clip(control, np.minimum(pessimist, other), np.maximum(pessimist, other)))
        for other in (bounds.optimist(**points), steepest)
    ]
    # Below its lowest state a discrete choice has no policy.
    return np.where(x < lowest, 0.0, np.maximum(*excess) / control_unit(states, rule, points, rule.controls[0]))


def check_bounds(states: States, refusal: type[Exception]) -> list[Check]:
    """`refusal` is the error by which a solution says that a policy has no bounds."""
    solved = states.solved
    constraints = Check("constraints", "policies that break a constraint", 0)
    bounds = Check(
        "bounds", "relative distance outside the bounds", BOUND_ERROR, where="there is no continuous control"
    )
    for rule in solved.timeline.sample(AGES):
        points = states.draw(rule, STATES)
        constraints.record(1.0 * ~feasible(attained(states, rule, points, solved.objective(rule))), rule.label, points)
        if rule.controls:
            points = states.draw_decisions(rule, STATES)
            try:
                bounds.record(outside_bounds(states, rule, points), rule.label, points)
            except refusal as reason:
                bounds.where = bounds.where if bounds.points else str(reason)
    return [constraints, bounds]
