"""A sketch is a plain cubic that stands in for a moderated policy while the periods before it are solved.

It costs half as much. Where kinks cause the largest errors it is as accurate, provided that its own small ones,
which have one sign at high wealth, do not add up over many periods.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, largest
from dsopc.runtime.hermite import Hermite, Segments
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.knots import Knots

# No sketch is tried where the propensity to consume can be under this.
PATIENT = 0.01
# The most that a sketch's errors may add up to.
SKETCH_ERROR = 2e-4


class ShortRows(Segments):
    """Rows that all lie within a `span` of each other, and so can be laid end to end with no change of scale."""

    def __init__(self, knots: Array, span: float) -> None:
        super().__init__(knots)
        self.offsets, self.span = np.arange(self.count)[:, None], span
        self.keys = (knots + span * self.offsets).ravel()

    def __call__(self, x: Array, rows: Array | None) -> Array:
        offsets = self.offsets if rows is None else rows[:, None]
        found = self.keys.searchsorted(x + self.span * offsets, "right")
        found += offsets
        return found


class Sketch(Hermite):
    def __init__(self, knots: Knots, first: Array | tuple[Array, ...], scale: float) -> None:
        """`first` is the knot at a natural limit, or the slope where a declared one binds."""
        state, control, slope = knots[:3]
        if isinstance(first, tuple):
            super().__init__(state, control, slope, origin=first)
        else:
            super().__init__(state, control, slope, before=first)
        # The last tangent is good only just beyond the last knot.
        self.top = 1.6 * state.item(-1)
        if len(state) > 1 and (span := 4 * largest(state)) * len(state) < 1e5 * scale:
            self.find = ShortRows(state, span)

    def covers(self, x: Array) -> bool:
        return x.item(x.argmax()) < self.top


def cubic_errors(steps: list[Any]) -> tuple[Array, Array]:
    """Estimates from neighbouring cubics, at the inner knots of some steps, a row at a time.

    The first is a plain cubic's relative error there. The second is what the smooth part of that adds up to: its mean
    is half as large, and it lasts for about 1 / slope periods, since each absorbs that share of the next one's error.
    """
    x, y, slope = (np.concatenate([step.knots[field] for step in steps], 1).ravel() for field in range(3))
    scale = steps[0].effort.scale
    size = np.abs(y) + 0.1 * scale
    if steps[0].divided:
        y, slope, size = y * x, y + slope * x, np.abs(x)
    width = x[1:] - x[:-1]
    # Each cubic's half curvature at its middle, and its third coefficient.
    bend = 0.5 * (slope[1:] - slope[:-1]) / width
    cube = (slope[1:] + slope[:-1] - 2 * (y[1:] - y[:-1]) / width) / (width * width)
    left, right, turn = width[:-1], width[1:], 1.5 * cube * width
    # A double knot, or the step back to the start of the next line, is no cubic.
    single = np.minimum(left, right) > NARROW * (np.abs(x[1:-1]) + scale)
    area = left * right / size[1:-1]
    smooth = np.where(single, np.abs(cube[1:] - cube[:-1]) * area * (left * right) / (32 * (left + right)), 0.0)
    # A kink that has no knot shows as a jump in curvature.
    kinked = np.where(single, np.abs((bend - turn)[1:] - (bend + turn)[:-1]) * area / 4, 0.0)
    return np.maximum(smooth, kinked), 0.5 * smooth / slope[1:-1]


def end_sketches(steps: list[Any]) -> bool:
    """Drop the sketches of an infinite horizon's steps, and say whether they were good enough."""
    sketched = [step for step in steps if step.sketch is not None]
    for step in sketched:
        step.sketch = None
    return all(largest(cubic_errors([step])[1]) <= SKETCH_ERROR for step in sketched)
