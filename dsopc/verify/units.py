"""What errors are measured against. Neither a value's level nor a control's means anything in itself."""

from __future__ import annotations

from functools import partial

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import WORTHLESS, Points, varying
from dsopc.verify.rule import Rule
from dsopc.verify.states import States

# The relative rounding error of a value, which is a sum of many terms.
ROUNDING = 1e-13
STEP = 1e-4


def value_unit(states: States, rule: Rule, points: Points) -> Array:
    """The worth of doubling the states, so that an error in a value reads as a relative error in wealth."""
    solved = states.solved
    here = solved.value(rule, points)
    if not rule.states:
        return np.abs(here) + np.abs(here).mean() + 1e-250
    worth = 1e6 * ROUNDING * np.abs(here)
    for name in rule.states:
        x, room = points[name], states.room(rule, points, name)
        higher = np.minimum(x + states.size(rule, points, name), solved.limits(rule, points, name)[1])
        below, above = varying(lambda each: solved.value(rule, each), points, name)(
            np.stack((x - STEP * room, higher), 1)
        ).T
        worth = worth + np.maximum(np.abs(here - below) / STEP, np.where(above > WORTHLESS, np.abs(above - here), 0.0))
    # Near satiation wealth is worth nothing, and the least error would be a large share of it.
    usual = np.quantile(np.nan_to_num(worth), 0.75)
    return np.maximum(worth, np.clip(np.abs(here), 1e-9 * usual, 0.1 * usual)) + 1e-250


def control_unit(states: States, rule: Rule, points: Points, control: str) -> Array:
    """The control's size or, where it passes through 0, how much it changes when a state doubles."""
    policy = partial(states.solved.policy, control, rule)
    unit = np.abs(policy(points))
    for name in rule.states:
        moved = points[name][:, None] + STEP * states.room(rule, points, name)[:, None] * np.array([-1, 0, 1])
        # The smaller of two differences, since one may span a jump.
        unit = np.fmax(unit, np.fmin.reduce(np.abs(np.diff(varying(policy, points, name)(moved))), 1) / STEP)
    # A control that stays at 0, but for rounding, takes the unit of the others.
    real = unit > 1e-10 * states.extent(rule, points)
    return np.where(real, unit, np.median(unit[real]) if real.any() else 1.0)
