"""Estimates of interpolation error from the knots alone, which cost far less than an audit."""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.kinks import NARROW


def cubic_errors(values: Sequence[Decided]) -> tuple[Array, Array]:
    """Estimates from neighbouring cubics, at the inner knots of some decisions, a row at a time.

    The first is a plain cubic's relative error there. The second is what the smooth part of that adds up to: its mean
    is half as large, and it lasts for about 1 / slope periods, since each absorbs that share of the next one's error.
    """
    x, y, slope = (np.concatenate([value.policy.knots[field] for value in values], 1).ravel() for field in range(3))
    scale = values[0].effort.scale
    size = np.abs(y) + 0.1 * scale
    if values[0].step.equations.divided:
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


def roughest(values: Sequence[Decided]) -> Decided:
    """Of several solutions of one decision, that whose interpolant looks the worst."""
    ends = np.cumsum([value.policy.knots.state.shape[1] for value in values])
    return values[ends.searchsorted((cubic_errors(values)[0].argmax() + 1) % ends[-1], "right")]
