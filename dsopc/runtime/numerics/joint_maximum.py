"""The global maxima of many functions on a unit cube, by comparing values alone.

All the axes are scanned together. From each of the highest peaks, a stencil of three points along each axis moves to
the top of its parabolas, and shrinks. That can stall on a kink or a cliff, so the caller is told where it met one.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import AT_POLE, LAST_PLACES, NEGLIGIBLE

# From some of the functions, by their indices, and points by functions along each axis, to the values at all their
# combinations: an array with a dimension for each axis, and a last one for the functions.
JointScores = Callable[[Array, Sequence[Array]], Array]

# A peak that is narrower than the scan's step can be missed.
JOINT_SCAN = np.linspace(0, 1, 11)
# A slanted ridge can show as two peaks, so one more is polished than in a nested search.
JOINT_PEAKS = 3
# A smooth peak takes about four stencils, and one very near a face of the cube takes more.
MOST_STENCILS = 20
# A parabola is followed for at most so many of the stencil's steps.
STENCIL_REACH = 8.0
# A round shrinks a step by at most these factors: inside the cube, and on a face, where only a slope's sign matters.
INNER_SHRINK, FACE_SHRINK = 10.0, 40.0
# The last step is the first share of the distance to the nearer face plus the second. The error is about its square.
FINEST_STENCIL, FACE_DISTANCE = 5e-4, 2e-3
# A kink shows as a curvature that is the first number of times greater at the last step than at the second times it.
KINKED_CURVATURE, BROAD_STEP = 8.0, 30.0
# Relative differences in a value below this are rounding.
VALUE_NOISE = 10 * LAST_PLACES


class Summit(NamedTuple):
    points: Array  # axes by functions
    values: Array
    smooth: Array  # where it is not, a higher point may be near


def joint_maximum(scores: JointScores, dimension: int, count: int) -> Summit:
    values = scores(np.arange(count), [JOINT_SCAN[:, None] + np.zeros(count)] * dimension)
    *at, which = highest_peaks(values)
    peaks = climb_stencils(scores, which, JOINT_SCAN[np.array(at)], values[(*at, which)])
    order = np.lexsort((-peaks.values, which))
    best = order[which[order].searchsorted(np.arange(count))]
    return Summit(peaks.points[:, best], peaks.values[best], np.bincount(which, ~peaks.smooth, count) == 0)


def highest_peaks(values: Array) -> tuple[Array, ...]:
    """The indices of a few points of each scan that beat all their neighbours, and at least of one."""
    ranked, shape = np.maximum(values, AT_POLE), values.shape[:-1]
    for axis in range(len(shape) - 1):
        # A whole face may be one point, as when a first control leaves nothing for a second. The next row breaks ties.
        rows = np.moveaxis(ranked, axis, 0)
        for face, beside in ((0, 1), (-1, -2)):
            rows[face] += NEGLIGIBLE * np.clip(rows[beside] - rows[face], -np.abs(rows[face]), 0.0)
    padded = np.pad(ranked, [(1, 1)] * len(shape) + [(0, 0)], constant_values=-np.inf)
    peaks, centre = values > AT_POLE, (1,) * len(shape)
    for shift in product(range(3), repeat=len(shape)):
        other = padded[tuple(slice(start, start + size) for start, size in zip(shift, shape, strict=True))]
        peaks &= ranked > other if shift < centre else ranked >= other
    (bare,) = (~peaks.any(tuple(range(len(shape))))).nonzero()
    peaks[(*np.unravel_index(values.reshape(-1, values.shape[-1])[:, bare].argmax(0), shape), bare)] = True
    found = peaks.nonzero()
    order = np.lexsort((-ranked[found], found[-1]))
    which = found[-1][order]
    return tuple(each[order[np.arange(len(order)) - which.searchsorted(which) < JOINT_PEAKS]] for each in found)


def climb_stencils(scores: JointScores, which: Array, start: Array, heights: Array) -> Summit:
    """From some points, with their values, to the peaks nearby."""
    best, heights, smooth = start.copy(), heights.copy(), heights <= AT_POLE
    points, steps, broad = start.copy(), np.full(start.shape, JOINT_SCAN[1] / 2), np.zeros(start.shape)
    (active,) = (~smooth).nonzero()
    for _ in range(MOST_STENCILS):
        if not len(active):
            break
        x, step, columns = points[:, active], steps[:, active], np.arange(len(active))
        middle = np.clip(x, step, 1 - step)
        lines = np.stack((middle - step, middle, np.where(x >= 1 - step, 1.0, middle + step)), 1)
        values = scores(which[active], list(lines))
        flat, noise = values.reshape(-1, len(active)), VALUE_NOISE * np.abs(heights[active])
        top, at = flat.max(0), np.unravel_index(flat.argmax(0), values.shape[:-1])
        # Only a gain beyond rounding moves the best point, so that a corner stays exact.
        gained, overshot = top > heights[active] + noise, top < heights[active] - noise
        best[:, active[gained]] = lines[np.arange(len(x))[:, None], at, columns][:, gained]
        heights[active[gained]] = top[gained]

        vertex, bends = stencil_top(values, x, middle, step, noise), stencil_bends(values, at)
        moved, last = np.abs(vertex - x), finest_step(x)
        broad[:, active] = np.where(step > BROAD_STEP * last, bends / step**2, broad[:, active])
        done = ((step < 2 * last) & (moved <= step)).all(0)
        kinked = (bends > KINKED_CURVATURE * broad[:, active] * step**2 + 4 * noise) & (x > 0) & (x < 1)
        smooth[active] = done & ~kinked.any(0) & (flat.min(0) > AT_POLE)

        points[:, active] = x = np.where(overshot, best[:, active], vertex)
        shrunk = np.clip(moved / 2, step / np.where((x > 0) & (x < 1), INNER_SHRINK, FACE_SHRINK), 2 * step)
        steps[:, active] = np.clip(np.where(overshot, step / 4, shrunk), finest_step(x), JOINT_SCAN[1])
        active = active[~done | overshot]
    found = scores(which, list(points[:, None])).ravel()
    better = found >= heights - VALUE_NOISE * np.abs(heights)
    return Summit(np.where(better, points, best), np.where(better, found, heights), smooth)


def finest_step(x: Array) -> Array:
    return FINEST_STENCIL * (np.minimum(x, 1 - x) + FACE_DISTANCE)


def stencil_bends(values: Array, at: tuple[Array, ...]) -> Array:
    """The size of the second difference along each axis, on the line through one point of each stencil."""
    columns = np.arange(values.shape[-1])
    lines = [values[(*at[:axis], np.arange(3)[:, None], *at[axis + 1 :], columns)] for axis in range(len(at))]
    return np.abs(np.diff(np.maximum(lines, AT_POLE), 2, axis=1)[:, 0])


def stencil_top(values: Array, x: Array, middle: Array, step: Array, noise: Array) -> Array:
    """The best point by parabolas: along the last axis, then through the tops of those, and so on to the first."""
    floor, ceiling = -middle / step, (1 - middle) / step
    low, high = np.maximum(floor, -STENCIL_REACH), np.minimum(ceiling, STENCIL_REACH)
    shifts: list[Array] = []
    for axis in reversed(range(len(x))):
        rows = np.moveaxis(values, -2, 0)
        shift, values = parabola_top(rows, low[axis], high[axis])
        # A level line says nothing of where to go, so it follows the middle one, or else stays.
        level = ~(np.ptp(rows, axis=0) > noise)
        shift = np.where(level, (x[axis] - middle[axis]) / step[axis], shift)
        shift = np.where(level, shift[..., 1:2, :], shift) if axis else shift
        inner = [np.moveaxis(each, -2, 0) for each in shifts]
        shifts = [
            shift,
            *[mid + np.abs(shift) * (np.where(shift < 0, left, right) - mid) for left, mid, right in inner],
        ]
    found = np.clip(shifts, low, high)
    return np.where(found <= floor, 0.0, np.where(found >= ceiling, 1.0, np.clip(middle + found * step, 0, 1)))


def parabola_top(rows: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Where the parabola through values at -1, 0 and 1 is highest within bounds, and its height there."""
    left, mid, right = rows
    slope, bend = 0.5 * (right - left), left + right - 2 * mid
    shift = np.clip(np.where(bend < 0, -slope / bend, np.where(slope > 0, high, low)), low, high)
    # No parabola is followed over a cliff, or out of a valley.
    fits = (rows.min(0) > AT_POLE) & (bend < np.abs(slope))
    height = mid + shift * (slope + 0.5 * shift * np.minimum(bend, 0.0))
    return np.where(fits, shift, rows.argmax(0) - 1.0), np.where(fits, height, rows.max(0))
