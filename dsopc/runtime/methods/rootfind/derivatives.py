"""The slope of a maximum, and of the value there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import has_jumps

# A search that ends more than this relative step from a root has met a kink. Its sides are the second step away.
OFF_ROOT, BESIDE_KINK = 1e-8, 1e-11
# The relative step of a difference along a bound.
BOUND_STEP = 1e-4
# A second difference above this share of the first spans a switch between two bounds.
BROKEN_BOUND = 1e-2


class Maximum(NamedTuple):
    """Arrays are rows by 1 by points."""

    control: Array
    near: Array  # the point, just inside its bounds, at which to evaluate it
    corner: Array
    path: Callable[[Array], Array]  # the bound that holds it, as a function of the state


def differentiate(problem: Problem, x: Array, maximum: Maximum) -> Knots:
    """By the implicit function theorem, or along the bound or the kink that holds the control."""
    objective, equations, successor = problem.objective.whole, problem.step.equations, problem.successor
    gain, gain_slope, q_x, q_xx, q_c, q_xc, q_cc, drift = objective.derivatives(x, maximum.near, successor)
    held = maximum.corner != 0
    slope, bend = -drift / gain_slope, np.float64(0)
    size = np.abs(maximum.near) + (1.0 if equations.divided else problem.effort.scale)
    stuck = ~held & (np.abs(gain) > OFF_ROOT * np.abs(gain_slope) * size)
    stuck &= has_jumps(problem.inherited) or not problem.concave
    if stuck.any():
        # The maximum sits on a kink ahead, and moves so as to stay on it.
        below, above = (
            objective.derivatives(x, maximum.near + side * BESIDE_KINK * size, successor)[2:] for side in (-1, 1)
        )
        stuck &= (below[2] > 0) & (above[2] < 0)
        slope = np.where(stuck, (below[0] - above[0]) / (above[2] - below[2]), slope)
    if held.any():
        along, bend = along_bound(problem, x, maximum)
        slope = np.where(held, along, slope)
    slope, pull = np.where(np.isfinite(slope), slope, 0.0), np.where(held | stuck, q_c, 0.0)
    marginal, curvature = q_x + pull * slope, q_xx + slope * (2 * q_xc + slope * q_cc) + pull * bend
    fields = x, maximum.control, slope, maximum.corner, filled(marginal, x.shape), filled(curvature, x.shape)
    return Knots(*[field[:, 0] for field in fields])


def along_bound(problem: Problem, x: Array, maximum: Maximum) -> tuple[Array, Array]:
    """The two derivatives of the bound that holds each control."""
    equations, path = problem.step.equations, maximum.path
    moving = held = maximum.corner != 0
    for bound in (equations.lower, equations.upper) if equations.steady else ():
        moving = moving if bound is None else moving & (maximum.control != bound(x))
    if not moving.any():
        return 0.0, 0.0
    h = BOUND_STEP * np.minimum(x - problem.outlook.lowest[:, None], np.abs(x) + problem.effort.scale)
    before, here, after = path(x - h), path(x), path(x + h)
    along, bend = (after - before) / (2 * h), after - here - here + before
    straight = np.abs(bend) < ROUNDING * (np.abs(here) + np.abs(x))
    # Across a switch between two bounds, the nearer side has the right slope.
    if (broken := np.abs(bend) > BROKEN_BOUND * np.abs(after - before)).any():
        tiny = BOUND_STEP * h
        along = np.where(broken, (path(x + tiny) - path(x - tiny)) / (2 * tiny), along)
    return along, np.where(held & ~straight & ~broken, bend / (h * h), 0.0)
