"""Refining a table, one axis at a time: solve between the knots, and keep the points that the table missed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.vfi.table import Table, tabulate
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.numerics.arrays import Array, interleaved
from dsopc.runtime.numerics.tolerances import AT_POLE, NEAREST, ROUNDING, TINY

MOST_ROUNDS = 24
MOST_GRADING = 5
# Where the value is flat, its rise counts as this share of the usual one.
FLAT_SHARE = 0.001
# A policy is as good as the value's slope, so an error counts against the rise over a quarter of its interval. No grid
# gets that right at a kink, so the interval counts as at least the first share of the state's size.
# The error that is reported is against the rise over the second share, which is more what a user would see.
LEAST_INTERVAL, REPORTED_INTERVAL = 0.005, 0.05

# From places along each axis to the exact values at all their combinations, by row.
Exact = Callable[[tuple[Array, ...]], Array]


class Refined(NamedTuple):
    table: Table
    mended: float  # the largest error that was found, over that allowed
    unresolved: float  # the largest that is left


def interval_errors(
    table: Table, axis: int, fine: tuple[Array, ...], values: Array, allowed: float
) -> tuple[Array, Array]:
    """The errors in the middle of each interval of one axis: as they bear on policies, and as they are reported.

    `fine` are each axis's knots with a point between each two, and `values` are exact there. A kink or a jump
    that is placed to within the `allowed` error has none.
    """
    grid, coordinate = table.grid, table.grid.coordinates[axis]
    picks = [slice(None), *[slice(int(each == axis), None, 2) for each in range(len(fine))]]
    places = tuple(line[part] for line, part in zip(fine, picks[1:], strict=True))
    exact, (rows, states) = values[tuple(picks)], grid.points(places)
    level = np.arcsinh(exact / table.unit)
    missed = np.abs(table.at_places(list(np.meshgrid(*places, indexing="ij")), rows) - level)
    missed = np.where(
        exact > AT_POLE,
        np.maximum(missed - ROUNDING * (np.abs(level) + np.abs(exact) / np.hypot(exact, table.unit)), 0.0),
        0.0,
    )
    width = np.abs(np.diff(grid.points()[1][axis], axis=axis + 1))
    slope = np.moveaxis(np.abs(np.diff(table.stretched, axis=axis + 1)) / (width + TINY), axis + 1, 0)
    # At a peak or a plateau the value's own slope is no measure.
    beside = np.maximum(np.concatenate((slope[1:], slope[-1:])), np.concatenate((slope[:1], slope[:-1])))
    slope, size = np.moveaxis(slope + 0.1 * beside, 0, axis + 1), coordinate.size(states[axis], rows)
    slope = slope + FLAT_SHARE * np.median(grid.evenly(slope * size)) / size
    # Values this near 0 are no longer tabulated as logs.
    missed = missed * (np.abs(exact) > NEAREST**0.8)
    missed = missed * grid.importance(states, rows)
    others = tuple(each for each in range(missed.ndim) if each != axis + 1)
    fine_errors, reported = (
        (missed / (slope * np.maximum(part * width, share * size) + missed + TINY)).max(others)
        for part, share in ((0.25, LEAST_INTERVAL), (1.0, REPORTED_INTERVAL))
    )
    # The intervals before a singular limit or beyond an open end only hold the values at their far sides.
    outer = (grid.knots[axis][:-1] < 0) | (grid.knots[axis][1:] > 1)
    widths, share = np.where(outer, np.inf, np.diff(grid.knots[axis])), (width / size).max(others)
    # A test in the middle can pass by chance, so no interval is left much wider than one beside it.
    uneven = widths > MOST_GRADING * np.minimum(np.append(widths[1:], np.inf), np.append(np.inf, widths[:-1]))
    fine_errors = np.maximum(fine_errors, 1.1 * allowed * uneven)
    return np.where(outer | (share < allowed), 0.0, fine_errors), np.where(outer | (share < allowed), 0.0, reported)


def refine_table(
    grid: Grid, exact: Exact, allowed: float, most: int, linear: bool, keep_all: bool, ample: float
) -> Refined:
    """Until every error is within that allowed, or an axis has the most knots; the worst are mended first.

    Once it has solved at `ample` points, only the errors as they are reported count.
    """
    fine = [interleaved(knots, 0.5 * (knots[1:] + knots[:-1]), 0) for knots in grid.knots]
    values, mended = exact(tuple(fine)), 0.0

    def on_knots(picks: list[Array]) -> Table:
        axes = [each.stencils(line[at], linear) for each, line, at in zip(grid.coordinates, fine, picks, strict=True)]
        return tabulate(grid._replace(stencils=tuple(axes)), values[np.ix_(range(grid.count), *picks)])

    for remaining in range(MOST_ROUNDS, -1, -1):
        table = on_knots([np.arange(0, len(line), 2) for line in fine])
        errors = [interval_errors(table, axis, tuple(fine), values, allowed) for axis in range(len(fine))]
        errors = errors if values.size < ample else [(reported, reported) for _, reported in errors]
        mended, finished = max(mended, *[each[0].max() / allowed for each in errors]), True
        for axis, (error, _) in enumerate(errors if remaining else ()):
            line, room = fine[axis], max(most - len(error) - 1, 0)
            # As the budget runs out, the less that each round spends, so that the worst errors get all of theirs.
            worst = np.argsort(-error, kind="stable")[: min(np.count_nonzero(error > allowed), (room + 2) // 3)]
            if len(worst):
                left = np.sort(np.concatenate((2 * worst, 2 * worst + 1)))
                fine[axis] = more = 0.5 * (line[left] + line[left + 1])
                values = np.insert(values, left + 1, exact(tuple(fine)), axis + 1)
                fine[axis], finished = np.insert(line, left + 1, more), False
        if finished:
            break
    if keep_all:
        table = on_knots([np.flatnonzero((np.arange(len(line)) % 2 == 0) | ((line > 0) & (line < 1))) for line in fine])
    return Refined(table, mended, max(float(each[1].max()) for each in errors) / (1 + keep_all))
