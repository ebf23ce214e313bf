"""Testing a table between its knots, axis by axis, and halving the intervals that it misses."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.newton.sensitivity import USUAL_SENSITIVITY, Sensitivity
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.methods.newton.tables import MOST_SURFACE_KNOTS, sampled, tabulate_jet
from dsopc.runtime.methods.newton.value import undiscounted
from dsopc.runtime.numerics.arrays import Array, middle_of
from dsopc.runtime.numerics.splines import spline_axis
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.steps.effort import Effort

# By the number of states: the allowed error, as a multiple of that of a policy with kinks.
SURFACE_ALLOWANCES = (1.2, 15, 80)
MOST_SURFACE_ROUNDS = 8
# Halving an interval divides its error by this even at a kink, so that a smaller one needs no second test.
MENDED_ERROR = 2.0
# An interval is halved if it is this many times as wide as the next, whose slopes would magnify any noise across it.
MOST_LOPSIDED = 3.0
# With two states, an axis with fewer knots than this is cheap to refine, and is allowed less error in proportion.
CHEAP_KNOTS = 42
# The most knots where the gradient has jumps: if each problem takes a scan, and if fast paths spare that.
MOST_SCANNED_KNOTS, MOST_JUMPY_KNOTS = (500, 84, 24), (500, 320, 40)
# No grid follows a jump, but the stretch that it spoils shrinks with the intervals, below this width in logs.
JUMP_WIDTH = 0.05
# With several states an error at one point counts this share of itself, and the mean along its line this many times.
PEAK_SHARE, MEAN_FACTOR = 0.5, 3.0
# Where the value is flat, its rise counts as this share of the usual one.
FLAT_RISE = 1e-6
# A state or a slope near 0 is measured against this share of its usual size.
USUAL_SHARE = 0.3


def policy_errors(surface: Surface, places: Sequence[Array], exact: Array, sensitivity: Sensitivity | None) -> Array:
    """At the combinations of some places, about the relative error that the table would leave in a policy."""
    grid, (rows, *offsets), missed = surface.grid, surface.grid.lines(places), surface.at_places(places) - exact
    sizes = [
        each.size(x, rows) + USUAL_SHARE * each.scale * (not each.singular)
        for each, x in zip(grid.coordinates, offsets, strict=True)
    ]
    rise = sum(np.abs(slope) * size for slope, size in zip(exact[1:], sizes, strict=True))
    rise = rise + FLAT_RISE * middle_of(rise) + TINY
    slopes = [
        np.abs(each) / (np.abs(slope) + USUAL_SHARE * rise / size)
        for each, slope, size in zip(missed[1:], exact[1:], sizes, strict=True)
    ]
    worst = reduce(np.maximum, slopes)
    errors = np.maximum(USUAL_SENSITIVITY * worst, np.abs(missed[0]) / (rise + np.abs(exact[0])))
    if sensitivity is not None:
        # The controls respond to errors in the lead, and in the others' ratios to it.
        relative = missed[1:] * np.sign(exact[1:]) / (np.abs(exact[1:]) + TINY)
        if lead := surface.transform.lead:
            relative[np.arange(len(relative)) != lead - 1] -= relative[lead - 1]
        errors = np.maximum(errors, (sensitivity.on(places) * np.minimum(np.abs(relative), worst)).max(0))
    return errors * grid.importance(offsets, rows)


def along(errors: Array, axis: int, jumpy: bool = False) -> Array:
    """One error for each place on an axis."""
    lines = errors.swapaxes(axis + 1, 0).reshape(errors.shape[axis + 1], -1)
    if errors.ndim == 2:
        return lines.max(1)
    return np.maximum(PEAK_SHARE * lines.max(1) * (not jumpy), MEAN_FACTOR / lines.shape[1] * lines.sum(1))


def is_lopsided(knots: Array) -> Array:
    """For each interval."""
    widths = np.concatenate(([np.inf], knots[1:] - knots[:-1], [np.inf]))
    return widths[1:-1] > MOST_LOPSIDED * np.minimum(widths[:-2], widths[2:])


class Standard(NamedTuple):
    """What an audit asks of a table."""

    allowed: float
    most: int  # knots on an axis
    jumpy: bool  # whether the gradient may have jumps, which no grid follows
    retested: float  # the error, over that wanted, above which the halves of an interval are tested again


def standard_before(successor: Any, dimension: int, effort: Effort) -> Standard:
    accurate, most = effort.options.accuracy, MOST_SURFACE_KNOTS
    if effort.scan:
        most = MOST_SCANNED_KNOTS if getattr(undiscounted(successor)[1], "scans_each", False) else MOST_JUMPY_KNOTS
    return Standard(
        effort.kinked_error * (1 if accurate else SURFACE_ALLOWANCES[dimension - 1]),
        most[dimension - 1] * (2 if accurate else 1),
        effort.scan and dimension > 1,
        0.0 if effort.scan or accurate else MENDED_ERROR,
    )


def to_halve(knots: Array, intervals: Array, excess: Array, standard: Standard) -> tuple[Array, Array]:
    """The places among some intervals of the worst, as far as there is room for their knots; and of the rest."""
    if not standard.jumpy:
        excess = np.maximum(excess, MENDED_ERROR * is_lopsided(knots)[intervals])
    count = min(int((excess > 1).sum()), max(standard.most - len(knots) + 1, 0) // 2)
    order = (-excess).argsort(kind="stable")
    return np.sort(order[:count]), order[count:]


class Audited(NamedTuple):
    surface: Surface
    mended: list[float]  # by axis, the largest error found, over that allowed
    unresolved: float  # the largest error left, where the knots ran out


def refined_surface(
    step: SmoothStep,
    successor: Any,
    surface: Surface,
    jet: Array,
    effort: Effort,
    sensitivity: Sensitivity | None,
    axes: Sequence[int],
) -> Audited:
    """Some axes take turns, and only the halves of an interval that was split are tested again."""
    dimension = len(surface.grid.knots)
    allowed, _, jumpy, retested = standard = standard_before(successor, dimension, effort)
    mended, unresolved, untested = [0.0] * dimension, 0.0, [np.arange(len(each) - 1) for each in surface.grid.knots]
    for axis in [*axes] * MOST_SURFACE_ROUNDS:
        grid, intervals, knots = surface.grid, untested[axis], surface.grid.knots[axis]
        if not len(intervals):
            continue
        middles = 0.5 * (knots[intervals] + knots[intervals + 1])
        places = (*grid.knots[:axis], middles, *grid.knots[axis + 1 :])
        exact = sampled(step, successor, grid, surface.transform, places)
        errors = along(policy_errors(surface, places, exact, sensitivity), axis, jumpy)
        if jumpy:
            errors *= np.minimum(np.diff(knots)[intervals] * grid.coordinates[axis].extent[0] / JUMP_WIDTH, 1.0) ** 2
        mended[axis] = max(mended[axis], errors.max() / allowed)

        excess = errors / (allowed * (min(len(knots) / CHEAP_KNOTS, 1.0) if dimension == 2 else 1.0))
        split, rest = to_halve(knots, intervals, excess, standard)
        if errors[rest].max(initial=0.0) > allowed:
            left = errors if jumpy else along(policy_errors(surface, places, exact, None), axis)
            unresolved = max(unresolved, left[rest].max())

        halves = (intervals[split] + np.arange(len(split)))[:, None] + np.arange(2)
        untested[axis] = halves[excess[split] > retested].ravel()
        if len(split):
            own = spline_axis(np.insert(knots, intervals[split] + 1, middles[split]), effort.options.linear)
            jet = np.insert(jet, intervals[split] + 1, exact.take(split, axis + 2), axis + 2)
            grid = grid._replace(stencils=(*grid.stencils[:axis], own, *grid.stencils[axis + 1 :]))
            surface = tabulate_jet(grid, surface.region, jet, surface.transform)
    return Audited(surface, mended, unresolved)
