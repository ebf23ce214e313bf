"""A sketch is a plain cubic that stands in for a moderated policy while the periods before it are solved.

It costs half as much. Where kinks cause the largest errors it is as accurate, provided that its own small ones,
which have one sign at high wealth, do not add up over many periods.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, largest
from dsopc.runtime.kinks import NARROW

# No sketch is tried where the propensity to consume can be under this.
PATIENT = 0.01
# The most that a sketch's errors may add up to.
SKETCH_ERROR = 1.6e-4


def cubic_errors(steps: list[Any]) -> tuple[Array, Array]:
    """At the inner knots of some steps, a row at a time: a plain cubic's relative error, and the times that it counts.

    The error is estimated from the change in the third derivative. Its mean is half that, and it lasts for about
    1 / slope periods, since the slope is the share of an error in next period's policy that this one absorbs.
    """
    x, y, slope = (np.concatenate([step.knots[field] for step in steps], 1).ravel() for field in range(3))
    width, scale = x[1:] - x[:-1], steps[0].effort.scale
    cube = (slope[1:] + slope[:-1] - 2 * (y[1:] - y[:-1]) / width) / (width * width)
    left, right = width[:-1], width[1:]
    errors = np.abs(cube[1:] - cube[:-1]) * np.square(left * right) / (left + right)
    errors /= 32 * np.abs(y[1:-1]) + 3.2 * scale
    # A double knot, or the step back to the start of the next line, is no cubic.
    single = np.minimum(left, right) > NARROW * (np.abs(x[1:-1]) + scale)
    return np.where(single, errors, 0.0), 0.5 / slope[1:-1]


def end_sketches(steps: list[Any]) -> bool:
    """Drop the sketches of an infinite horizon's steps, and say whether they were good enough."""
    sketched = [step for step in steps if step.sketch is not None]
    for step in sketched:
        step.sketch = None
    return all(largest(np.multiply(*cubic_errors([step]))) <= SKETCH_ERROR for step in sketched)
