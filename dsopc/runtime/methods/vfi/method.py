"""The general method. It assumes neither concavity, smoothness nor monotonicity, and needs no derivative.

A whole stage is one step. At each point of a grid on the arriving states, it tries every observed shock and choice,
scans the controls, polishes the best peaks and compares values (`bellman`). The results make a `Table`, which is
refined where it misses exact solutions between its knots. An infinite horizon adds policy iteration.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from dsopc.runtime.methods.vfi.refinement import Refined, refine_table
from dsopc.runtime.methods.vfi.table import Table, tabulate
from dsopc.runtime.methods.whole.bellman import Arrival, Bellman
from dsopc.runtime.methods.whole.grid import JOINT_COVER, WIDE_COVER, Coordinate, Grid, check_size, coordinates_over
from dsopc.runtime.methods.whole.policy import Decisions
from dsopc.runtime.methods.whole.step import GeneralStep, prepare_general
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.differences import central_differences
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import AT_POLE, ROUNDING, TINY, WORST
from dsopc.runtime.steps.contract import Method, Problem, Valuation
from dsopc.runtime.steps.effort import Span
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# The first grid's step in the log of a distance, with one state; and what each further state multiplies that by.
FIRST_STEP, JOINT_STEP = 0.2, 2.5
FEWEST_KNOTS = 12
# A table's slopes may be off by this many times the error that other methods allow in a policy with kinks.
SLOPE_ALLOWANCE = 2.5
# By default, each further state multiplies that by this.
JOINT_ALLOWANCE = 20
# A table has at most this share of the points that other methods may have, and costs at most so many values ahead.
POINT_SHARE, MOST_LOOKUPS = 0.25, 60_000_000
# With several states, a kink that slants across the grid calls for knots all along each axis. By default, a table that
# has cost so many values ahead stops closing in on such kinks.
AMPLE_LOOKUPS = 1_000_000
# About the candidates that the search for one control tries: alone, and among several.
CANDIDATES, JOINT_CANDIDATES = 80, 14
# A limit is singular if the value rises over the first two of these distances by this share of its rise over the next.
SINGULAR_PROBES, SINGULAR_RISE = WIDE_COVER.bottom * np.array([1.0, 1e2, 1e4]), 0.03
# The relative step of the differences that give derivatives of the table.
TABLE_STEP = 1e-5
# Two solutions are compared at so many states, against their rise there and this share of that over a longer way.
COMPARED_STATES, PLATEAU_SHARE = 400, 0.02


def solve_general(problem: Problem) -> "Maximised":
    effort, options, step = problem.effort, problem.effort.options, problem.step
    bellman = Bellman(step, problem.objective, problem.successor.valuation, effort.scale)
    grid = problem.frozen.grid if problem.frozen is not None else first_grid(problem, bellman)

    def arrive(places: tuple[Array, ...] | None) -> tuple[Arrival, Array]:
        lines = grid.knots if places is None else places
        # Beyond an open end, tables are straight lines, whose kinks are not worth a nested search.
        beyond = reduce(np.logical_or.outer, [line > 1 for line in lines], np.zeros(grid.count, bool))
        rows, states = grid.problems(places)
        found = bellman.arrive(rows, states, beyond.ravel())
        return found, found.values.reshape(beyond.shape)

    if not (effort.audit and grid.coordinates):
        arrival, values = arrive(None)
        return maximised(
            problem, Refined(tabulate(grid, values, problem.frozen and problem.frozen.unit), 0, 0), arrival
        )
    cost = (
        step.setting.layout.count
        * step.nodes
        * (CANDIDATES if step.equations.controls == 1 else JOINT_CANDIDATES) ** step.equations.controls
    )
    budget = MOST_LOOKUPS * (10 if options.accuracy else 1) / (2 * cost)
    most = int(min(POINT_SHARE * effort.most_points, budget ** (1 / len(grid.coordinates))))
    allowed = (
        SLOPE_ALLOWANCE
        * effort.kinked_error
        * (1 if options.accuracy else JOINT_ALLOWANCE ** (len(grid.coordinates) - 1))
    )
    ample = AMPLE_LOOKUPS * grid.count / cost if len(grid.coordinates) > 1 and not options.accuracy else np.inf
    # Policy iteration pays for every knot again and again, so it does not keep those that were only tested.
    refined = refine_table(
        grid, lambda places: arrive(places)[1], allowed, most, options.linear, problem.frozen is None, ample
    )
    return maximised(problem, refined)


def first_grid(problem: Problem, bellman: Bellman) -> Grid:
    options, dimension = problem.effort.options, problem.step.equations.states
    regular = grid_on(problem, coordinates_of(problem, [False] * dimension), [])
    coordinates = coordinates_of(problem, [is_singular(bellman, regular, axis) for axis in range(dimension)])
    given, step = (
        options.points or (options.grid is not None and len(options.grid)),
        FIRST_STEP * JOINT_STEP ** (dimension - 1),
    )
    sizes = [
        given or max(round(np.ptp(each.extent[2]) / step * problem.effort.density), FEWEST_KNOTS)
        for each in coordinates
    ]
    check_size(problem.step.setting, sizes, problem.step.setting.layout.count * 4**dimension)
    return grid_on(
        problem, coordinates, [each.first_knots(size) for each, size in zip(coordinates, sizes, strict=True)]
    )


def grid_on(problem: Problem, coordinates: tuple[Coordinate, ...], knots: list[Array]) -> Grid:
    axes = [each.stencils(line, problem.effort.options.linear) for line, each in zip(knots, coordinates, strict=False)]
    return Grid(len(problem.outlook.lowest), coordinates, tuple(axes), problem.outlook.limits.edge)


def state_spans(problem: Problem) -> Sequence[Span]:
    effort, step = problem.effort, problem.step
    return effort.spans[step.setting.stage.name][0] if effort.spans else [Span(effort.scale)] * step.equations.states


def coordinates_of(problem: Problem, singular: list[bool]) -> tuple[Coordinate, ...]:
    cover = WIDE_COVER if len(singular) < 2 else JOINT_COVER
    return coordinates_over(problem.outlook.limits, state_spans(problem), singular, cover)


def is_singular(bellman: Bellman, grid: Grid, axis: int) -> bool:
    """Whether the value's slope grows without bound at a state's limit, in any row."""
    count, coordinates = grid[:2]
    own, rows = coordinates[axis], np.repeat(np.arange(count), len(SINGULAR_PROBES))
    if not own.side:
        return False
    states = [each.state(np.full(len(rows), 0.2), rows) for each in coordinates]
    origin = own.state(np.zeros(len(rows)), rows)
    states[axis] = origin + own.side * np.tile(SINGULAR_PROBES, count) * (own.scale + np.abs(origin))
    values = bellman.arrive(rows, grid.sheared(states, rows)).values.reshape(count, -1)
    near, far = np.abs(np.diff(values)).T
    return bool(np.any((near > SINGULAR_RISE * far + 100 * ROUNDING * np.abs(values[:, 0])) & (values[:, 2] > AT_POLE)))


@dataclass(frozen=True, eq=False)
class Maximised(Solved):
    table: Table
    logs: Array
    scale: float
    spans: Sequence[Span]
    mended: float
    unresolved: float
    arrival: Arrival | None  # the decisions at the knots, where the table was not refined

    @lazy
    def valuation(self) -> Valuation:
        return Valuation(self.table, Level(0 * self.logs, self.logs))

    @lazy
    def decisions(self) -> Decisions:
        return Decisions(
            Bellman(self.step, self.outlook.limits.objective, self.successor.valuation, self.scale), self.table.grid
        )

    def marginal(self, *states: Array, rows: Array | None = None) -> tuple[Array, ...]:
        """By differences of the table, about a point that is far enough inside the limits."""
        table, lines = self.table, (np.arange(self.table.grid.count) if rows is None else rows)[:, None]
        steps, centre = [], []
        for each, x in zip(table.grid.coordinates, table.grid.offsets(states, lines), strict=False):
            steps.append(step := TABLE_STEP * each.size(x, lines) + TINY)
            ends = [end[0] if len(end) == 1 else end[lines] for end in (each.lowest, each.highest)]
            centre.append(np.clip(x, ends[0] + step, ends[1] - step))

        return central_differences(partial(table, rows=lines), table.grid.sheared(centre, lines), steps)

    @property
    def grid(self) -> Grid:
        return self.table.grid

    def exact(self) -> Valuation:
        """The value by maximising at the very states that are asked about, with no table of its own."""

        def at(*states: Array, rows: Array) -> Array:
            rows, *spread = np.broadcast_arrays(rows, *states)
            return self.decisions.bellman.arrive(rows.ravel(), tuple([each.ravel() for each in spread])).values.reshape(
                rows.shape
            )

        return Valuation(at, self.valuation.level)

    def covers(self, rows: Array, states: Sequence[Array]) -> Array:
        return self.grid.covers(rows, states, self.spans)

    def tables(self) -> dict[str, Array]:
        grid = self.table.grid
        knots = {f"knots{axis}": each for axis, each in enumerate(grid.knots)}
        singular, values = np.array([each.singular for each in grid.coordinates], bool), self.table.values
        return {
            "values": values.reshape(grid.count, -1),
            "unit": self.table.unit,
            "logs": self.logs,
            "singular": singular,
            **knots,
        }

    def distance(self, other: "Maximised") -> float:
        """The largest difference from another solution's values, in the terms of refinement."""
        grid = self.table.grid
        if not grid.coordinates:
            return float(
                np.abs(self.table.values - other.table.values).max() / (np.abs(self.table.values).max() + TINY)
            )
        places = np.linspace(0, 1, round(COMPARED_STATES ** (1 / len(grid.coordinates))))
        (rows, states), worst = grid.points((places,) * len(grid.coordinates)), 0.0

        def values(offsets: Sequence[Array]) -> Array:
            return np.array([each.table(*grid.sheared(offsets, rows), rows=rows) for each in (self, other)])

        here = values(states)
        for axis, (coordinate, x) in enumerate(zip(grid.coordinates, states, strict=True)):
            # A policy depends on the slopes, so a difference counts by how much it changes over a short way.
            inward, ends = (
                (coordinate.side or 1) * coordinate.size(x, rows),
                (x.min(axis + 1, keepdims=True), x.max(axis + 1, keepdims=True)),
            )
            near, far = (
                here - values([*states[:axis], np.clip(x - share * inward, *ends), *states[axis + 1 :]])
                for share in (0.1, 0.7)
            )
            # On a plateau the value's own slope is no measure.
            unit = np.abs(near[0]) + PLATEAU_SHARE * np.abs(far[0]) + np.abs(here[0]) * TABLE_STEP + TINY
            counted = (grid.importance(states, rows) > 0.5) & (here[0] > AT_POLE) & (np.abs(near[0]) < -AT_POLE)
            worst = max(worst, float((np.abs(near[0] - near[1]) / unit)[counted].max(initial=0.0)))
        return worst


def maximised(problem: Problem, refined: Refined, arrival: Arrival | None = None, logs: Array = None) -> Maximised:
    step, outlook, successor, effort = problem.step, problem.outlook, problem.successor, problem.effort
    if logs is None:
        logs = (
            step.logs(successor.valuation.level.logs)
            if step.setting.calibration.blueprint.normalize
            else np.zeros((len(outlook.lowest), 1))
        )
    table, mended, unresolved = refined
    return Maximised(
        step,
        outlook,
        successor,
        False,
        True,
        table,
        logs,
        effort.scale,
        state_spans(problem),
        mended,
        unresolved,
        arrival,
    )


def restore_general(problem: Problem, tables: Mapping[str, Array]) -> Maximised:
    coordinates, count = coordinates_of(problem, list(tables["singular"])), len(problem.outlook.lowest)
    knots = [tables[f"knots{axis}"] for axis in range(len(coordinates))]
    values = tables["values"].reshape(count, *map(len, knots))
    table = Table(grid_on(problem, coordinates, knots), values, float(tables["unit"]))
    return maximised(problem, Refined(table, 0.0, 0.0), None, tables["logs"])


VFI = Method(prepare_general, solve_general, None, restore_general)


@dataclass(frozen=True, eq=False)
class Bequeathed(Solved):
    """The worth of what the last period passes on, which needs no table."""

    step: GeneralStep

    def bellman(self, ahead: Valuation, level: Level) -> Callable[..., Array]:
        setting = self.step.setting

        def value(*states: Array, rows: Array | None = None) -> Array:
            rows = np.arange(setting.layout.count) if rows is None else rows
            rows = rows[:, None] if rows.ndim == 1 and states[0].ndim == 2 else rows
            names = {name: values[rows, 0] for name, values in setting.layout.variables.items()}
            utility = setting.calibration.call(setting.plan.equations, {**setting.parameters, **names}).utility
            return np.fmax(utility(*states) if utility else 0.0, WORST) + np.zeros(np.broadcast(rows, *states).shape)

        return value

    def marginal(self, *states: Array, rows: Array | None = None) -> tuple[Array, ...]:
        steps = [TABLE_STEP * (np.abs(x) + TABLE_STEP) for x in states]
        return central_differences(partial(self.valuation.at, rows=rows), states, steps)


def solve_bequest(problem: Problem) -> Any:
    return Bequeathed(problem.step, problem.outlook, problem.successor, False, True)


BEQUEST = Method(prepare_general, solve_bequest)
