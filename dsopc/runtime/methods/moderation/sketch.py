"""A fast path: a plain cubic that stands in for a moderated policy while an infinite horizon is iterated.

It costs half as much. Where kinks cause the largest errors it is as accurate, provided that its own small ones,
which have one sign at high wealth, do not add up over many periods.
"""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.methods.moderation.bounds import Rules
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, largest
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.numerics.segments import Segments
from dsopc.runtime.steps.contract import Problem

# No sketch is tried where the propensity to consume can be under this, since its errors would last too long.
PATIENT = 0.01
# The last tangent is good only up to this multiple of the last knot.
SKETCH_REACH = 1.6
# Laid end to end, rows longer than this many times the scale would lose their double knots to rounding.
LONGEST_ROWS = 1e5


class ShortRows(Segments):
    """Rows that all lie within a `span` of each other, and so are searched as one with no change of scale."""

    def __init__(self, knots: Array, span: float) -> None:
        super().__init__(knots)
        self.offsets, self.span = np.arange(self.count)[:, None], span
        self.joined = (knots + span * self.offsets).ravel()

    def __call__(self, x: Array, rows: Array | None) -> Array:
        offsets = self.offsets if rows is None else rows[:, None]
        return self.joined.searchsorted(x + self.span * offsets, "right") + offsets


class Sketch(NamedTuple):
    curve: Hermite
    top: float

    def covers(self, x: Array) -> bool:
        return x.item(x.argmax()) < self.top

    def __call__(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        return self.curve(x, rows)


def sketch_of(problem: Problem, rules: Rules, knots: Knots) -> Sketch | None:
    """Of z, where one may serve."""
    budget, tail, (state, control, slope) = rules.budget, rules.tail, knots[:3]
    kinked = not rules.any_natural or (rules.all_natural and (problem.successor.rough or problem.effort.draft))
    if not (problem.outlook.risky and kinked and everywhere(tail.mpc_min > PATIENT * budget.most)):
        return None
    spent, before = control + problem.step.equations.power.shift if budget.shifted else control, budget.most
    if rules.any_natural:
        limit, before = [filled(each, (len(state), 1)) for each in (budget.start, 0.0, tail.mpc_max)], None
        state, spent, slope = (np.concatenate(pair, 1) for pair in zip(limit, (state, spent, slope), strict=True))
    short = len(state) > 1 and (span := 4 * largest(state)) * len(state) < LONGEST_ROWS * problem.effort.scale
    curve = Hermite(state, spent, slope, False, before, None, ShortRows(state, span) if short else None)
    return Sketch(curve, SKETCH_REACH * state.item(-1))
