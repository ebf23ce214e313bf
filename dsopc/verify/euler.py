"""First-order and envelope conditions off the grid, by finite differences of the model as written."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.agents import obeyed
from dsopc.verify.points import HOPELESS, WORTHLESS, Points, named, take, varying
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.search import Objective, climb
from dsopc.verify.states import States
from dsopc.verify.units import ROUNDING, STEP, control_unit, value_unit

EULER_ERROR = 1e-3
MARGINAL_ERROR = 1e-3
AGES = 10
STATES = 600  # for each stage, shared among the ages
FEWEST = 60
# A parabola is back at its starting height after two Newton steps, so after this many it must be lower.
OVERSHOOT = 2.5
# Each round of a climb measures an error three times as closely. Two give its first digit.
ROUNDS, JOINT_ROUNDS = 6, 2
# A value found by iteration has ripples that a short difference magnifies, so one this much wider is tried too.
WIDER = 30


def euler_errors(states: States, rule: Rule, points: Points, name: str, controls: Points, score: Array) -> Array:
    """The relative distance from one of the policy's `controls`, with their `score`, to the nearest local maximum.

    Where the objective is smooth, that is one Newton step on the first-order condition. At a limit, a kink or a
    cliff the condition is an inequality, and beside a jump it has several roots: there the objective is climbed.
    Any other controls stay as they are.
    """
    objective, control = states.solved.objective(rule), controls[name]
    unit, noise = control_unit(states, rule, points, name), ROUNDING * np.abs(score)
    points = points | controls
    sides = control[:, None] + STEP * unit[:, None] * np.array([-1, 1])
    left, right = varying(objective, points, name)(sides).T - score
    smooth = (np.minimum(left, right) > WORTHLESS / 2) & (left + right < -100 * noise)
    errors = np.where(smooth, STEP * np.abs((right - left) / (2 * (left + right))), np.inf)
    doubtful = errors > 0.1 * STEP
    if joint := states.solved.timeline.joint:
        # Values are dear, so there is no climb where a fall on both sides already puts a maximum close by.
        doubtful &= np.maximum(left, right) > 0
        errors[~doubtful & ~smooth] = 0
        if len(small := np.flatnonzero(doubtful & (OVERSHOOT * errors < EULER_ERROR))):
            beyond = (control + OVERSHOOT * errors * unit * np.sign(right - left))[small]
            doubtful[small] = objective(take(points, small) | {name: beyond}) >= score[small]
    if doubtful.any():
        along = varying(objective, take(points, doubtful), name)
        peak, top = climb(along, control[doubtful], unit[doubtful], JOINT_ROUNDS if joint else ROUNDS)
        # An objective that is flat to rounding does not say where its maximum is.
        gains = top - score[doubtful] > noise[doubtful]
        errors[doubtful] = gains * np.abs(peak - control[doubtful]) / unit[doubtful]
    if joint and len(rippled := np.flatnonzero((errors > EULER_ERROR) & (errors < WIDER * STEP))):
        along = varying(objective, take(points, rippled), name)
        errors[rippled] = np.fmin(errors[rippled], wide_step(along, control[rippled], unit[rippled]))
    return errors


def wide_step(along: Objective, control: Array, unit: Array) -> Array:
    """The larger Newton step by two wide differences. They see past ripples, and a kink cannot hide from both."""
    widths = WIDER * STEP * np.array([1, 3])
    scores = along(control[:, None] + unit[:, None] * np.concatenate(([0], -widths, widths)))
    left, right = np.split(scores[:, 1:] - scores[:, :1], 2, 1)
    peaked = (scores.min(1) > HOPELESS) & (left + right < 0).all(1)
    return np.where(peaked, (widths * np.abs((right - left) / (2 * (left + right)))).max(1), np.inf)


def marginal_errors(states: States, rule: Rule, points: Points, name: str, unit: Array) -> Array:
    """How far the marginal value lies outside the value's slopes to the left and right, which differ at a kink."""
    solved, room = states.solved, states.room(rule, points, name)
    step = STEP * np.minimum(room, solved.limits(rule, points, name)[1] - points[name])[:, None]
    along = varying(lambda each: solved.value(rule, each), points, name)
    slopes = np.diff(along(points[name][:, None] + step * np.array([-1, 0, 1]))) / step
    marginal = solved.solution.marginal_value(rule.stage.name, rule.age)(
        **named(points), **{"along": name} if len(rule.states) > 1 else {}
    )
    excess = np.abs(marginal - np.clip(marginal, slopes.min(1), slopes.max(1)))
    weight = room / unit
    if solved.timeline.joint and (excess * weight > MARGINAL_ERROR).any():
        wide = np.diff(along(points[name][:, None] + WIDER * step * np.array([-1, 1]))) / (2 * WIDER * step)
        excess = np.fmin(excess, np.abs(marginal - wide[:, 0]))
    return excess * weight


def check_euler(states: States) -> list[Check]:
    euler = Check("Euler errors", "relative error in a control", EULER_ERROR, where="there is no continuous control")
    envelope = Check(
        "marginal values", "distance from the slope of the value", MARGINAL_ERROR, where="there is no continuous state"
    )
    rules = states.solved.timeline.sample(AGES)
    number = max(FEWEST, STATES // len({rule.age for rule in rules}))
    for rule in rules:
        points = states.draw(rule, number // 4)
        unit = value_unit(states, rule, points)
        for name in rule.states:
            envelope.record(marginal_errors(states, rule, points, name, unit), rule.label, points)
        if rule.controls:
            points = states.draw_decisions(rule, number)
            controls, score = obeyed(states, rule, points, states.solved.objective(rule))
            kept = score > WORTHLESS
            points, controls, score = take(points, kept), take(controls, kept), score[kept]
            for name in rule.controls if kept.any() else ():
                errors = euler_errors(states, rule, points, name, controls, score)
                euler.record(errors, f"{name} of {rule.label}" if len(controls) > 1 else rule.label, points)
    return [euler, envelope]
