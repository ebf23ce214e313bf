"""Tabulating what follows a decision, over the outgoing states that it may choose."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from dsopc.runtime.methods.newton.moves import JetFunction
from dsopc.runtime.methods.newton.splitting import can_split, image_grid, shock_by_shock_jet
from dsopc.runtime.methods.newton.step import SmoothStep
from dsopc.runtime.methods.newton.surface import Surface, Transform, suitable_transform
from dsopc.runtime.methods.newton.value import Conditioned, is_worthless, jet_function, undiscounted
from dsopc.runtime.methods.whole.grid import JOINT_COVER, WIDE_COVER, Grid, check_size, coordinates_over, knot_lines
from dsopc.runtime.methods.whole.region import ranges_of_one, region_of_several
from dsopc.runtime.model.formulas import if_finite
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled
from dsopc.runtime.numerics.splines import spline_axis
from dsopc.runtime.numerics.tolerances import AT_POLE, TINY
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.effort import Effort, Span

# By the number of states: the first grid's step in logs, and the most knots on an axis.
SURFACE_STEPS, MOST_SURFACE_KNOTS = (0.11, 0.36, 0.55), (500, 120, 30)
# A table of gradients can be extrapolated, and so needs no knots beyond its ends.
SURFACE_COVERS = [
    each._replace(gaps=np.zeros(0)) for each in (WIDE_COVER._replace(bottom=1e-4), JOINT_COVER, JOINT_COVER)
]
# A derivative is singular at a limit if it grows by this factor between the first two of these distances from it.
SINGULAR_GROWTH, LIMIT_DISTANCES = 1.5, np.array([1e-7, 1e-4, 1.0])
# Rounding may leave a pole finite, but at least this many times the size of what is typical.
POLE_RATIO = 1e12
# A table ends where its gradient is steeper than this power, once its log is so far from that in the middle.
STEEPEST_POWER, FAR_LOGS = 60.0, 5.0
FEWEST_SURFACE_KNOTS = 6


def given_signs(step: SmoothStep, ahead: Limits, spans: Sequence[Span]) -> Limits:
    """A state that no control moves, and that agents keep above 0, is tabulated only there.

    That restricts no choice. Should it be wrong, the table before this one has a hole, which is an error.
    """
    own = step.equations
    if not own.controls:
        return ahead
    jets, places = own.jets(*np.ones(own.states + own.controls)), range(own.states, own.states + own.controls)
    given = [each.sign > 0 and not any(f"next{axis}_{i}" in jets for i in places) for axis, each in enumerate(spans)]
    return ahead._replace(lowest=np.where(np.array(given) & (ahead.lowest == -np.inf), 0.0, ahead.lowest))


def leaving_region(step: SmoothStep, ahead: Limits, spans: Sequence[Span]) -> Limits:
    """The outgoing states that are feasible, and that meet the constraints that name nothing else."""
    equations, (count, dimension), ahead = step.equations, ahead.lowest.shape, given_signs(step, ahead, spans)
    if equations.leaving is None:
        return ahead

    def margins(rows: Array, states: tuple[Array, ...]) -> Array:
        slacks = [*equations.leaving(*states), *[x - low for x, low in zip(states, ahead.lowest[rows].T, strict=True)]]
        slacks += (
            [] if ahead.highest is None else [high - x for x, high in zip(states, ahead.highest[rows].T, strict=True)]
        )
        slacks += [ahead.edge.side * (states[ahead.edge.axis] - ahead.edge(states, rows))] if ahead.edge else []
        return reduce(np.minimum, slacks)

    if dimension > 1:
        return region_of_several(margins, count, dimension)
    lowest, highest = ranges_of_one(margins, np.ones(count, bool), 1)
    return Limits(lowest, if_finite(highest))


def jet_on(exact: JetFunction, grid: Grid, rows: Array, offsets: Sequence[Array]) -> Array:
    return exact(rows, grid.sheared(offsets, rows))


def singular_axes(exact: JetFunction, grid: Grid) -> list[bool]:
    """Where the gradient grows without bound at a limit: beside a typical value of the others, or in their corner."""
    rows, count = np.arange(grid.count)[:, None], len(grid.coordinates)
    limits = [(own, own.state(np.zeros(1), rows) + own.scale * (not own.side)) for own in grid.coordinates]

    def jets(distances: Array) -> Array:
        """Their sizes as entries by rows by points, from distances above the limits as points by states, in scales."""
        offsets = [
            (limit + own.scale * own.side * each).clip(own.lowest.min(), own.highest.max())
            for (own, limit), each in zip(limits, distances.T, strict=True)
        ]
        return np.abs(filled(jet_on(exact, grid, rows, offsets), (1 + count, grid.count, len(distances))))

    alone = np.eye(count, dtype=bool)
    found = jets(np.where(alone[:, None], LIMIT_DISTANCES[:, None], 1.0).reshape(-1, count))
    near, far, typical = found.reshape(1 + count, grid.count, count, -1).transpose(3, 0, 2, 1)
    singular = [anywhere(near[1 + k, k] > SINGULAR_GROWTH * far[1 + k, k] + TINY) for k in range(count)]
    # At the limit itself a decision is slow to find, so that is tried last, and only where it matters.
    left, most = [axis for axis in range(count) if not singular[axis]], POLE_RATIO * (typical.max() + 1)
    for axis, finite in zip(left, (jets(1.0 * ~alone[left]) <= most).all((0, 1)) if left else (), strict=True):
        singular[axis] = not finite
    for axis in reversed(range(count)):
        if singular.count(False) < 2 or everywhere(jets(np.array([singular], float)) <= most):
            break
        singular[axis] = True
    return singular


def grid_over(
    region: Limits, spans: Sequence[Span], singular: Sequence[bool], knots: Sequence[Array] = (), linear: bool = False
) -> Grid:
    coordinates = coordinates_over(region, spans, singular, SURFACE_COVERS[len(spans) - 1])
    return Grid(len(region.lowest), coordinates, tuple(spline_axis(each, linear) for each in knots), region.edge)


def with_knots(grid: Grid, step: float, effort: Effort, given: int | None = None) -> Grid:
    sizes = [
        given or max(round(np.ptp(each.extent[2]) / step * effort.density), FEWEST_SURFACE_KNOTS)
        for each in grid.coordinates
    ]
    knots = [each.first_knots(size)[each.singular :] for each, size in zip(grid.coordinates, sizes, strict=True)]
    return grid._replace(stencils=tuple(spline_axis(each, effort.options.linear) for each in knots))


def within_reach(exact: JetFunction, grid: Grid, later: Surface | None) -> Grid:
    """Without the outer knots at which the gradient changes faster than any power, and soon leaves the floats.

    It does so under constant absolute risk aversion, and where a state is a log. A `later` table's reach holds too.
    """
    rows, coordinates, axes = np.arange(grid.count)[:, None], grid.coordinates, []
    middles = [min(each.extent[1] / each.extent[0], 0.5) if each.side else 0.5 for each in coordinates]
    owners = np.repeat(np.arange(len(middles)), [len(each) for each in grid.knots])
    places = [np.where(owners == axis, np.concatenate(grid.knots), middle) for axis, middle in enumerate(middles)]
    jet = jet_on(exact, grid, rows, [each.state(at[None], rows) for each, at in zip(coordinates, places, strict=True)])
    rise = sum(np.abs(slope) * each.scale for slope, each in zip(jet[1:], coordinates, strict=True))
    logs = np.log(filled(rise, (grid.count, len(owners))))
    for axis, (own, coordinate) in enumerate(zip(grid.stencils, coordinates, strict=True)):
        line, middle = logs[:, owners == axis], own.knots.searchsorted(middles[axis])
        steep = ~(np.abs(np.diff(line)) < STEEPEST_POWER * own.widths * coordinate.extent[0])
        far = np.abs(line - line[:, middle, None]) > FAR_LOGS
        x, (low, high) = coordinate.state(own.knots, 0), later.reach[axis] if later else (-np.inf, np.inf)
        below = np.flatnonzero(((steep & far[:, 1:]).any(0) | (x[:-1] < low))[:middle] & coordinate.far[0])
        above = np.flatnonzero(((steep & far[:, :-1]).any(0) | (x[1:] > high))[middle:] & coordinate.far[1]) + middle
        kept = own.knots[below.max(initial=-1) + 1 : above.min(initial=len(own.knots)) + 1]
        axes.append(spline_axis(kept, own.linear) if FEWEST_SURFACE_KNOTS <= len(kept) < len(own.knots) else own)
    return grid._replace(stencils=tuple(axes))


def first_surface_grid(
    step: SmoothStep, successor: Any, region: Limits, spans: Sequence[Span], effort: Effort, later: Surface | None
) -> Grid:
    exact, singular, options = jet_function(successor), [False] * len(spans), effort.options
    if not (flat := is_worthless(successor)):
        singular = singular_axes(exact, grid_over(region, spans, singular))
    given = options.points or (options.grid is not None and max(len(options.grid), 4))
    entries = len(region.lowest) * 4 ** len(spans) * (1 + len(spans))
    check_size(step.setting, [given or MOST_SURFACE_KNOTS[len(spans) - 1] // 2] * len(spans), entries)
    grid = with_knots(grid_over(region, spans, singular), SURFACE_STEPS[len(spans) - 1], effort, given)
    return grid if flat else within_reach(exact, grid, later)


def with_places(grid: Grid, places: Sequence[Array]) -> Grid:
    """With knots there too. Where every interval has a place, those stand in for all the knots but the ends."""
    axes = list(grid.stencils)
    for axis, (own, each) in enumerate(zip(grid.stencils, places, strict=True)):
        if each is not own.knots:
            others = own.knots[[0, -1]] if len(each) == len(own.widths) else own.knots
            axes[axis] = spline_axis(np.sort(np.concatenate((others, each))), own.linear)
    return grid._replace(stencils=tuple(axes))


def sampled(
    step: SmoothStep, successor: Any, grid: Grid, transform: Transform | None, places: Sequence[Array] | None = None
) -> Array:
    """The successor's jet at the knots, or at all the combinations of some places. `transform` may suit it."""
    (rows, *offsets), (factor, move) = grid.lines(places) if places else knot_lines(grid), undiscounted(successor)
    jet = None
    if (
        isinstance(move, Conditioned)
        and move.step.equations.early
        and move.ahead is None
        and not grid.edge
        and can_split(move.step)
        and (image := image_grid(move, with_places(grid, places) if places else grid))
    ):
        jet = shock_by_shock_jet(move, jet_function(move.successor), image, transform, rows, offsets)
    jet = jet_on(jet_function(successor), grid, rows, offsets) if jet is None else factor * jet
    jet = filled(jet, (1 + len(offsets), grid.count, *map(len, places or grid.knots)))
    if not everywhere(found := np.isfinite(jet.sum(0)) & (jet[0] > AT_POLE)):
        at = [np.broadcast_to(each, found.shape)[~found][0] for each in grid.sheared(offsets, rows)]
        place = ", ".join(f"{name} = {x:.6g}" for name, x in zip(step.setting.stage.passed, at, strict=True))
        raise step.setting.error(f"what follows has no finite value or slope at {place}")
    return jet


def tabulate_jet(grid: Grid, region: Limits, jet: Array, transform: Transform | None = None) -> Surface:
    transform = suitable_transform(grid, jet, transform)
    return Surface(grid, region, transform, transform.encode(jet))
