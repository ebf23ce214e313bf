"""First-order and envelope conditions off the grid, by finite differences of the model as written."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.agents import obeyed
from dsopc.verify.points import WORTHLESS, Points, named, take, varying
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


def euler_errors(states: States, rule: Rule, points: Points, name: str) -> tuple[Array, Points]:
    """The relative distance from a policy to the nearest local maximum, at those points that are feasible.

    Where the objective is smooth, that is one Newton step on the first-order condition. At a limit, a kink or a
    cliff the condition is an inequality, and beside a jump it has several roots: there the objective is climbed.
    Any other controls stay as they are.
    """
    objective = states.solved.objective(rule)
    controls, score = obeyed(states, rule, points, objective)
    kept = score > WORTHLESS
    points, control, score = take(points, kept), controls[name][kept], score[kept]
    if not kept.any():
        return control, points
    unit, noise = control_unit(states, rule, points, name), ROUNDING * np.abs(score)
    points |= {other: each[kept] for other, each in controls.items() if other != name}
    sides = control[:, None] + STEP * unit[:, None] * np.array([-1, 1])
    left, right = varying(objective, points, name)(sides).T - score
    smooth = (np.minimum(left, right) > WORTHLESS / 2) & (left + right < -100 * noise)
    errors = np.where(smooth, STEP * np.abs((right - left) / (2 * (left + right))), np.inf)
    if (doubtful := errors > 0.1 * STEP).any():
        along = varying(objective, take(points, doubtful), name)
        peak, top = climb(along, control[doubtful], unit[doubtful])
        # An objective that is flat to rounding does not say where its maximum is.
        gains = top - score[doubtful] > noise[doubtful]
        errors[doubtful] = gains * np.abs(peak - control[doubtful]) / unit[doubtful]
    return errors, points


def marginal_errors(states: States, rule: Rule, points: Points, name: str) -> Array:
    """How far the marginal value lies outside the value's slopes to the left and right, which differ at a kink."""
    solved, room = states.solved, states.room(rule, points, name)
    step = STEP * np.minimum(room, solved.limits(rule, points, name)[1] - points[name])[:, None]
    moved = points[name][:, None] + step * np.array([-1, 0, 1])
    slopes = np.diff(varying(lambda each: solved.value(rule, each), points, name)(moved)) / step
    marginal = solved.solution.marginal_value(rule.stage.name, rule.age)(
        **named(points), **{"along": name} if len(rule.states) > 1 else {}
    )
    excess = np.abs(marginal - np.clip(marginal, slopes.min(1), slopes.max(1)))
    return excess * room / value_unit(states, rule, points)


def check_euler(states: States) -> list[Check]:
    euler = Check("Euler errors", "relative error in a control", EULER_ERROR, where="there is no continuous control")
    envelope = Check(
        "marginal values", "distance from the slope of the value", MARGINAL_ERROR, where="there is no continuous state"
    )
    rules = states.solved.timeline.sample(AGES)
    number = max(FEWEST, STATES // len({rule.age for rule in rules}))
    for rule in rules:
        points = states.draw(rule, number // 4)
        for name in rule.states:
            envelope.record(marginal_errors(states, rule, points, name), rule.label, points)
        for name in rule.controls:
            errors, points = euler_errors(states, rule, states.draw_decisions(rule, number), name)
            euler.record(errors, rule.label, points)
    return [euler, envelope]
