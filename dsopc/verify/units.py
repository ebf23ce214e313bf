"""What errors are measured against. Neither a value's level nor a control's means anything in itself."""

from __future__ import annotations

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import Points, varying
from dsopc.verify.rule import Rule
from dsopc.verify.states import States

# The relative rounding error of a value, which is a sum of many terms.
ROUNDING = 1e-13
STEP = 1e-4


def value_unit(states: States, rule: Rule, points: Points) -> Array:
    """The worth of doubling the state, so that an error in a value reads as a relative error in wealth."""
    solved, x, room = states.solved, points[rule.state], states.room(rule, points)
    moved = np.stack((x, x - STEP * room, np.minimum(x + states.size(rule, points), solved.limits(rule, points)[1])), 1)
    here, below, above = varying(lambda each: solved.value(rule, each), points, rule.state)(moved).T
    worth = np.maximum(np.abs(here - below) / STEP, np.abs(above - here)) + 1e6 * ROUNDING * np.abs(here)
    # Near satiation wealth is worth nothing, and the least error would be a large share of it.
    usual = np.quantile(np.nan_to_num(worth), 0.75)
    return np.maximum(worth, np.clip(np.abs(here), 1e-9 * usual, 0.1 * usual)) + 1e-250


def control_unit(states: States, rule: Rule, points: Points) -> Array:
    """The control's size or, where it passes through 0, how much it changes when the state doubles."""
    moved = points[rule.state][:, None] + STEP * states.room(rule, points)[:, None] * np.array([-1, 0, 1])
    controls = varying(lambda each: states.solved.control(rule, each), points, rule.state)(moved)
    # The smaller of two differences, since one may span a jump.
    unit = np.fmax(np.abs(controls[:, 1]), np.fmin.reduce(np.abs(np.diff(controls)), 1) / STEP)
    # A control that stays at 0, but for rounding, takes the unit of the others.
    real = unit > 1e-10 * states.size(rule, points)
    return np.where(real, unit, np.median(unit[real]) if real.any() else 1.0)
