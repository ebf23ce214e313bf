"""First-order and envelope conditions off the grid, by finite differences of the model as written."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.agents import obeyed
from dsopc.verify.points import WORTHLESS, Points, take, varying
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.search import climb
from dsopc.verify.states import States
from dsopc.verify.units import ROUNDING, STEP, control_unit, value_unit

EULER_ERROR = 1e-3
MARGINAL_ERROR = 1e-3
AGES = 10
STATES = 600  # for each stage, shared among the ages
FEWEST = 60


def euler_errors(states: States, rule: Rule, points: Points) -> tuple[Array, Points]:
    """The relative distance from the policy to the nearest local maximum, at those points that are feasible.

    Where the objective is smooth, that is one Newton step on the first-order condition. At a limit, a kink or a
    cliff the condition is an inequality, and beside a jump it has several roots: there the objective is climbed.
    """
    assert rule.control is not None
    objective = states.solved.objective(rule)
    control, score = obeyed(states, rule, points, objective)
    kept = score > WORTHLESS
    points, control, score = take(points, kept), control[kept], score[kept]
    if not kept.any():
        return control, points
    unit, noise = control_unit(states, rule, points), ROUNDING * np.abs(score)
    sides = control[:, None] + STEP * unit[:, None] * np.array([-1, 1])
    left, right = varying(objective, points, rule.control)(sides).T - score
    smooth = (np.minimum(left, right) > WORTHLESS / 2) & (left + right < -100 * noise)
    errors = np.where(smooth, STEP * np.abs((right - left) / (2 * (left + right))), np.inf)
    if (doubtful := errors > 0.1 * STEP).any():
        along = varying(objective, take(points, doubtful), rule.control)
        peak, top = climb(along, control[doubtful], unit[doubtful])
        # An objective that is flat to rounding does not say where its maximum is.
        gains = top - score[doubtful] > noise[doubtful]
        errors[doubtful] = gains * np.abs(peak - control[doubtful]) / unit[doubtful]
    return errors, points


def marginal_errors(states: States, rule: Rule, points: Points) -> Array:
    """How far the marginal value lies outside the value's slopes to the left and right, which differ at a kink."""
    solved, room = states.solved, states.room(rule, points)
    step = STEP * np.minimum(room, solved.limits(rule, points)[1] - points[rule.state])[:, None]
    moved = points[rule.state][:, None] + step * np.array([-1, 0, 1])
    slopes = np.diff(varying(lambda each: solved.value(rule, each), points, rule.state)(moved)) / step
    marginal = solved.solution.marginal_value(rule.stage.name, rule.age)(**points)
    excess = np.abs(marginal - np.clip(marginal, slopes.min(1), slopes.max(1)))
    return excess * room / value_unit(states, rule, points)


def check_euler(states: States) -> list[Check]:
    euler = Check("Euler errors", "relative error in a control", EULER_ERROR, where="there is no continuous control")
    envelope = Check("marginal values", "distance from the slope of the value", MARGINAL_ERROR)
    rules = states.solved.timeline.sample(AGES)
    number = max(FEWEST, STATES // len({rule.age for rule in rules}))
    for rule in rules:
        points = states.draw(rule, number // 4)
        envelope.record(marginal_errors(states, rule, points), rule.label, points)
        if rule.control:
            errors, points = euler_errors(states, rule, states.draw_decisions(rule, number))
            euler.record(errors, rule.label, points)
    return [euler, envelope]
