"""Tabulating what follows a decision, over the outgoing states that it may choose; and refining that, axis by axis."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from dsopc.runtime.methods.newton.leverage import USUAL_LEVERAGE, Leverage
from dsopc.runtime.methods.newton.moves import JetFunction
from dsopc.runtime.methods.newton.surface import Channels, Surface, choose_channels
from dsopc.runtime.methods.whole.grid import JOINT_COVER, WIDE_COVER, Grid, check_size, coordinates_over
from dsopc.runtime.methods.whole.region import ranges_of_one, region_of_several
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.model.formulas import if_finite
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.tensor import hermite_pieces
from dsopc.runtime.numerics.tolerances import AT_POLE, TINY
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.effort import Effort, Span

# By the number of states: the first grid's step in logs, the most knots on an axis, and the allowed error as a multiple
# of that of a policy with kinks.
SURFACE_STEPS, MOST_SURFACE_KNOTS, SURFACE_ALLOWANCES = (0.11, 0.36, 0.55), (500, 120, 30), (1.2, 15, 80)
# A table of gradients can be extrapolated, and so needs no knots beyond its ends.
SURFACE_COVERS = [
    each._replace(gaps=np.zeros(0)) for each in (WIDE_COVER._replace(bottom=1e-4), JOINT_COVER, JOINT_COVER)
]
MOST_SURFACE_ROUNDS = 8
# With two states, an axis with fewer knots than this is cheap to refine, and is allowed less error in proportion.
CHEAP_KNOTS = 42
# Where each problem takes a scan, and the gradient has jumps that no grid can follow.
MOST_SCANNED_KNOTS, JUMP_WIDTH = (500, 84, 24), 0.2
# With several states an error at one point counts this share of itself, and the mean along its line this many times.
PEAK_SHARE, MEAN_FACTOR = 0.5, 3.0
# A derivative is singular at a limit if it grows by this factor between these distances from it.
SINGULAR_GROWTH, NEAR_LIMIT = 1.5, np.array([1e-7, 1e-4])
# Rounding may leave a pole finite, but at least this many times the size of what is typical.
POLE_RATIO = 1e12
# Where the value is flat, its rise counts as this share of the usual one.
FLAT_RISE = 1e-6


def given_signs(step: GeneralStep, ahead: Limits, spans: Sequence[Span]) -> Limits:
    """A state that no control moves, and that agents keep above 0, is tabulated only there.

    That restricts no choice. Should it be wrong, the table before this one has a hole, which is an error.
    """
    own = step.equations
    if not own.controls:
        return ahead
    jets, places = own.jets(*np.ones(own.states + own.controls)), range(own.states, own.states + own.controls)
    given = [each.sign > 0 and not any(f"next{axis}_{i}" in jets for i in places) for axis, each in enumerate(spans)]
    return ahead._replace(lowest=np.where(np.array(given) & (ahead.lowest == -np.inf), 0.0, ahead.lowest))


def leaving_region(step: GeneralStep, ahead: Limits, spans: Sequence[Span]) -> Limits:
    """The outgoing states that are feasible, and that meet the constraints that name nothing else."""
    equations, (count, dimension), ahead = step.equations, ahead.lowest.shape, given_signs(step, ahead, spans)
    if equations.leaving is None:
        return ahead

    def fits(rows: Array, states: tuple[Array, ...]) -> Array:
        slacks = [*equations.leaving(*states), *[x - low for x, low in zip(states, ahead.lowest[rows].T, strict=True)]]
        slacks += (
            [] if ahead.highest is None else [high - x for x, high in zip(states, ahead.highest[rows].T, strict=True)]
        )
        slacks += [ahead.edge.side * (states[ahead.edge.axis] - ahead.edge(states, rows))] if ahead.edge else []
        return reduce(np.minimum, slacks) >= 0

    if dimension > 1:
        return region_of_several(fits, count, dimension)
    lowest, highest = ranges_of_one(fits, np.ones(count, bool), 1)
    return Limits(lowest, if_finite(highest))


def spread(grid: Grid, places: Sequence[Array]) -> tuple[Array, tuple[Array, ...]]:
    """Rows and offsets at all the combinations of some places, as arrays that broadcast."""
    rows, *lines = np.ix_(np.arange(grid.count), *places)
    return rows, tuple(each.state(line, rows) for each, line in zip(grid.coordinates, lines, strict=True))


def jet_on(exact: JetFunction, grid: Grid, rows: Array, offsets: Sequence[Array]) -> Array:
    return exact(rows, grid.sheared(offsets, rows))


def singular_axes(exact: JetFunction, grid: Grid) -> list[bool]:
    """Where the gradient grows without bound at a limit: beside a typical value of the others, or in their corner."""
    rows, *zeros = np.ix_(np.arange(grid.count), *[np.zeros(1, int)] * len(grid.coordinates))
    limits = [each.state(zero, rows) for each, zero in zip(grid.coordinates, zeros, strict=True)]
    lines = [
        limit
        + each.side * np.moveaxis(np.append(NEAR_LIMIT, [1.0, 0.0]) * each.scale + zero, -1, axis + 1)
        + (not each.side) * each.scale
        for axis, (each, limit, zero) in enumerate(zip(grid.coordinates, limits, zeros, strict=True))
    ]
    lines = [
        np.clip(line, each.lowest.min(), each.highest.max()) for line, each in zip(lines, grid.coordinates, strict=True)
    ]
    jet, axes = jet_on(exact, grid, rows, lines), range(len(lines))
    found = []
    for axis in axes:
        near, far, _, at = np.moveaxis(
            jet[(slice(None), slice(None), *[slice(None) if each == axis else 2 for each in axes])], -1, 0
        )
        found.append(
            not np.isfinite(at).all()
            or bool(np.any(np.abs(near[1 + axis]) > SINGULAR_GROWTH * np.abs(far[1 + axis]) + TINY))
        )
    typical = np.abs(jet[(slice(None), slice(None), *[2] * len(axes))]).max() + 1
    for axis in reversed(axes):
        corner = jet[(slice(None), slice(None), *[2 if each else 3 for each in found])]
        found[axis] |= not np.all(np.abs(corner) <= POLE_RATIO * typical)
    return found


def grid_over(
    region: Limits, spans: Sequence[Span], singular: Sequence[bool], knots: Sequence[Array] = (), linear: bool = False
) -> Grid:
    coordinates = coordinates_over(region, spans, singular, SURFACE_COVERS[len(spans) - 1])
    return Grid(len(region.lowest), coordinates, tuple(hermite_pieces(each, linear) for each in knots), region.edge)


def with_knots(grid: Grid, step: float, effort: Effort, given: int | None = None) -> Grid:
    sizes = [given or max(round(np.ptp(each.extent[2]) / step * effort.density), 6) for each in grid.coordinates]
    knots = [each.first_knots(size)[each.singular :] for each, size in zip(grid.coordinates, sizes, strict=True)]
    return grid._replace(stencils=tuple(hermite_pieces(each, effort.options.linear) for each in knots))


def first_surface_grid(
    step: GeneralStep, exact: JetFunction, region: Limits, spans: Sequence[Span], effort: Effort
) -> Grid:
    singular, options = singular_axes(exact, grid_over(region, spans, [False] * len(spans))), effort.options
    given = options.points or (options.grid is not None and max(len(options.grid), 4))
    entries = len(region.lowest) * 4 ** len(spans) * (1 + len(spans))
    check_size(step.setting, [given or MOST_SURFACE_KNOTS[len(spans) - 1] // 2] * len(spans), entries)
    return with_knots(grid_over(region, spans, singular), SURFACE_STEPS[len(spans) - 1], effort, given)


def sampled(step: GeneralStep, exact: JetFunction, grid: Grid, places: Sequence[Array]) -> Array:
    rows, offsets = spread(grid, places)
    jet = filled(jet_on(exact, grid, rows, offsets), (1 + len(places), grid.count, *map(len, places)))
    if not everywhere(found := np.isfinite(jet).all(0) & (jet[0] > AT_POLE)):
        at = [np.broadcast_to(each, found.shape)[~found][0] for each in grid.sheared(offsets, rows)]
        place = ", ".join(f"{name} = {x:.6g}" for name, x in zip(step.setting.stage.passed, at, strict=True))
        raise step.setting.error(f"what follows has no finite value or slope at {place}")
    return jet


def tabulate_jet(grid: Grid, region: Limits, jet: Array, channels: Channels | None = None) -> Surface:
    channels = channels or choose_channels(grid, jet)
    return Surface(grid, region, channels, channels.encode(jet))


def axis_errors(
    surface: Surface,
    axis: int,
    places: Sequence[Array],
    exact: Array,
    leverage: Leverage | None,
    jumpy: bool = False,
) -> Array:
    """At each of some places on one axis, about the relative error that the table would leave in a policy."""
    grid, (rows, offsets) = surface.grid, spread(surface.grid, places)
    missed = np.abs(signed := surface.jet(rows, grid.sheared(offsets, rows)) - exact)
    sizes = [
        each.size(x, rows) + 0.3 * each.scale * (not each.singular)
        for each, x in zip(grid.coordinates, offsets, strict=True)
    ]
    rise = sum(np.abs(slope) * size for slope, size in zip(exact[1:], sizes, strict=True))
    rise = rise + FLAT_RISE * np.median(rise) + TINY
    slopes = [
        USUAL_LEVERAGE * each / (np.abs(slope) + 0.3 * rise / size)
        for each, slope, size in zip(missed[1:], exact[1:], sizes, strict=True)
    ]
    if leverage is not None:
        relative = np.sign(signed[1:] * exact[1:]) * missed[1:] / (np.abs(exact[1:]) + TINY)
        if lead := surface.channels.lead:
            relative[np.arange(len(relative)) != lead - 1] -= relative[lead - 1]
        most = np.max(slopes, 0) / USUAL_LEVERAGE
        slopes += list(leverage.on(grid, places) * np.minimum(np.abs(relative), most))
    errors = reduce(np.maximum, slopes, missed[0] / (rise + np.abs(exact[0]))) * grid.importance(offsets, rows)
    errors = np.moveaxis(errors, axis + 1, 0).reshape(len(places[axis]), -1)
    if len(places) == 1:
        return errors.max(1)
    return np.maximum(PEAK_SHARE * errors.max(1) * (not jumpy), MEAN_FACTOR * errors.mean(1))


def refined_surface(
    step: GeneralStep, exact: JetFunction, surface: Surface, jet: Array, effort: Effort, leverage: Leverage | None
) -> tuple[Surface, float, float]:
    """Halve the intervals that the table misses. Also gives the largest error found, over that allowed, and left."""
    dimension, accurate = len(surface.grid.knots), effort.options.accuracy
    allowed = effort.kinked_error * (1 if accurate else SURFACE_ALLOWANCES[dimension - 1])
    most = (MOST_SCANNED_KNOTS if effort.scan else MOST_SURFACE_KNOTS)[dimension - 1] * (2 if accurate else 1)
    mended, left, jumpy = 0.0, [0.0] * dimension, effort.scan and dimension > 1
    untested = [np.ones(len(each) - 1, bool) for each in surface.grid.knots]
    for turn in range(MOST_SURFACE_ROUNDS * dimension):
        axis, grid = turn % dimension, surface.grid
        knots, (intervals,) = grid.knots[axis], untested[axis].nonzero()
        if not len(intervals):
            continue
        middles = 0.5 * (knots[intervals] + knots[intervals + 1])
        places = (*grid.knots[:axis], middles, *grid.knots[axis + 1 :])
        errors = axis_errors(surface, axis, places, more := sampled(step, exact, grid, places), leverage, jumpy)
        if jumpy:
            # No grid follows a jump, but the stretch that it spoils shrinks with the intervals.
            errors *= np.minimum(np.diff(knots)[intervals] * grid.coordinates[axis].extent[0] / JUMP_WIDTH, 1.0) ** 2
        wanted = allowed * (min(len(knots) / CHEAP_KNOTS, 1.0) if dimension == 2 else 1.0)
        count = min(int((errors > wanted).sum()), max(most - len(knots) + 1, 0) // 2)
        worst, rest = np.split(np.argsort(-errors, kind="stable"), [count])
        worst, mended = np.sort(worst), max(mended, errors.max() / allowed)
        if errors[rest].max(initial=0.0) > allowed:
            left[axis] = max(left[axis], axis_errors(surface, axis, places, more, None)[rest].max())
        knots, jet = (
            np.insert(knots, intervals[worst] + 1, middles[worst]),
            np.insert(jet, intervals[worst] + 1, more.take(worst, axis + 2), axis + 2),
        )
        new = np.isin(knots, middles[worst])
        untested[axis] = new[1:] | new[:-1]
        if count:
            stencils = (*grid.stencils[:axis], hermite_pieces(knots, effort.options.linear), *grid.stencils[axis + 1 :])
            surface = tabulate_jet(grid._replace(stencils=stencils), surface.region, jet, surface.channels)
    return surface, mended, max(left)
