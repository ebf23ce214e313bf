"""The general method on an infinite horizon: policy iteration on frozen grids, in turn with periods that refine them.

With every decision held fixed, a period is a linear map P of the first stage's table. If one period changes that table
by r, following its policy for ever changes it by (1 - P)^-1 r. With taste shocks this is Newton's method.
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.infinite.limits import no_solution
from dsopc.runtime.horizons.infinite.ring import closed_tables, no_values
from dsopc.runtime.horizons.period import SolvedPeriod, solve_period
from dsopc.runtime.methods.vfi.method import Maximised
from dsopc.runtime.methods.vfi.table import Table, tabulate
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, anywhere, largest
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.numerics.recursions import recursion_limit
from dsopc.runtime.numerics.tolerances import AT_POLE, NEGLIGIBLE, TINY
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import StandIn, end_of_life
from dsopc.runtime.steps.tails import Level

# Plain periods from the end of life, which give the value the shape for which its grids are chosen.
SHAPING_PERIODS = 2
# The estimated distance at which to stop: on a grid that will be refined, and by default on the last.
COARSE_DISTANCE, FINAL_DISTANCE = 1e-3, 1e-6
# A change in a value is measured against its rise over the state's size, plus this share of itself.
OWN_SHARE = 1e-4
# Within this distance the transform of a table is held still.
NEAR_ENOUGH = 0.1
# Up to so many unknowns the linear system is solved directly. Without grids there is only one product to form.
MOST_DENSE, MOST_DENSE_EXACT = 450, 1200
# Otherwise by at most so many mixed sweeps, to this share of the change; if that is not safe, by so many plain ones.
MOST_MIXED_SWEEPS, SWEEP_SHARE, PLAIN_SWEEPS = 3000, 1e-5, 60
# Where another method is waiting, it gives up after so many in all, or twice as many if it is near.
HURRIED_IMPROVEMENTS = 30
# A step that would change a table by more than this many times itself is from a policy that is too poor to follow.
LONGEST_STEP = 10
# Policy iteration gives up after so many steps on one grid, or so many with no progress.
MOST_IMPROVEMENTS, MOST_IDLE = 400, 12
# A distance at which it stalls is passed on as an error if it is below this, and otherwise it is a failure.
WORST_STALL = 0.1
# The value has diverged once it is minus infinity on this much more of its grid than it was at first.
MOST_LOST = 0.2
# Rounds of refinement end after so many, or once the errors that one finds are within this many times those allowed.
MOST_GRID_ROUNDS, SETTLED_GRID = 5, 4.0


class Sparse(NamedTuple):
    """How one stage's table depends on the next one's."""

    cells: Array
    cells_ahead: Array
    weights: Array
    shape: tuple[int, int]

    def __call__(self, change: Array) -> Array:
        return np.bincount(self.cells, self.weights * change[self.cells_ahead], self.shape[0])

    def dense(self) -> Array:
        flat = self.cells * self.shape[1] + self.cells_ahead
        return np.bincount(flat, self.weights, self.shape[0] * self.shape[1]).reshape(self.shape)


def linearised(value: Maximised, ahead: Table, factor: float) -> Sparse:
    arrival: Any = value.arrival
    bellman, size = value.decisions.bellman, value.table.values.size
    rows, states = value.step.inner(*value.grid.problems())
    chances = (arrival.chances * (arrival.values > AT_POLE)).ravel()
    (used,), parts = (chances > NEGLIGIBLE**2).nonzero(), []
    for part, batch in value.step.batches(rows[used], tuple([each[used] for each in states]), bellman.ranges.ahead):
        move = batch.move(*[each[used[part]] for each in arrival.controls])
        mass = np.broadcast_to(
            factor * batch.tilted(bellman.ahead, move) * batch.weight(move) * chances[used[part]],
            (1, value.step.nodes, len(batch.rows)),
        )
        mass, own, next_rows, *after = np.broadcast_arrays(mass, used[part] % size, move.rows, *batch.clipped(move))
        live = mass > 0
        cells, weights = ahead.sensitivity(tuple([each[live] for each in after]), next_rows[live])
        parts.append((np.tile(own[live], len(cells)), cells.ravel(), np.nan_to_num(weights * mass[live]).ravel()))
    own, cells, weights = (
        (np.concatenate(each) for each in zip(*parts, strict=True)) if parts else (used, used, chances[:0])
    )
    return Sparse(own, cells, weights, (size, ahead.values.size))


def change_units(table: Table) -> tuple[Array, Array]:
    """What a change in each value is measured against, and how much it matters."""
    grid, values = table.grid, np.where(table.values > AT_POLE, table.values, 0.0)
    if not grid.coordinates:
        return OWN_SHARE * (np.abs(values) + np.abs(values).mean()) + TINY, 1.0 * (table.values > AT_POLE)
    (rows, states), unit, importance = grid.points(), OWN_SHARE * np.abs(values), 1.0 * (table.values > AT_POLE)
    for axis, (coordinate, x) in enumerate(zip(grid.coordinates, states, strict=True), 1):
        slope = np.moveaxis(np.abs(np.diff(values, axis=axis)) / (np.abs(np.diff(x, axis=axis)) + TINY), axis, 0)
        slope = np.moveaxis(
            np.maximum(np.concatenate((slope, slope[-1:])), np.concatenate((slope[:1], slope))), 0, axis
        )
        unit, importance = unit + slope * coordinate.size(x, rows), importance * coordinate.importance(x, rows) ** 0.5
    return (unit + OWN_SHARE * table.unit + TINY).ravel(), importance.ravel()


def for_ever_change(maps: list[Sparse], change: Array, size: Array, exact: bool, near: bool) -> tuple[Array, bool]:
    """(1 - P)^-1 r, and True; or, where that series may diverge, its first terms and False. `size` is positive."""

    def period(change: Array) -> Array:
        for each in reversed(maps):
            change = each(change)
        return change

    if max(each.shape[0] for each in maps) <= (MOST_DENSE_EXACT if exact else MOST_DENSE):
        matrix = maps[0].dense()
        for each in maps[1:]:
            matrix = matrix @ each.dense()
        matrix = np.eye(len(size)) - matrix * (size / size[:, None])
        try:
            total, lasting = np.linalg.solve(matrix, np.array([change / size, np.ones(len(size))]).T).T
            # A policy whose value is minus infinity solves the equations too, but with the wrong sign.
            if (
                lasting.min() > 0
                and lasting.max() < 1 / NEGLIGIBLE
                and (exact or near or largest(total) < LONGEST_STEP)
            ):
                return total * size, True
        except np.linalg.LinAlgError:
            pass
    elif near or (exact and period(np.ones(len(size))).max() < 1 - NEGLIGIBLE):
        wanted = SWEEP_SHARE * largest(change / size)
        total, left = mixed_fixed_point(
            lambda x: change + period(x), change, lambda _: 1 / size, wanted, MOST_MIXED_SWEEPS
        )
        if left < SWEEP_SHARE**-0.5 * wanted:
            return total, True
    total, first = change, largest(change / size)
    for _ in range(PLAIN_SWEEPS):
        change = period(change)
        if not largest(change / size) < 2 * first:
            break
        total = total + change
    return total, False


class PolicyIteration:
    """The state of the search: the latest period, and the work done."""

    def __init__(self, horizon: Horizon, effort: Effort) -> None:
        self.horizon, self.effort, self.iterations, self.distance = horizon, effort, 0, np.inf
        self.logs = limit_logs(horizon)
        self.period: Any = None
        self.maps, self.size = list[Sparse](), np.zeros(0)  # of the latest linear system
        self.lost = 1.0  # the share of states with no finite value, early on

    def advance(self, ahead: Any, frozen: dict[int, Any] | None = None, audit: bool = False) -> None:
        """One period, before a value."""
        self.iterations += 1
        if self.iterations > (most := self.effort.options.max_iterations):
            left = f"about {self.distance:.2g}" if self.distance < np.inf else "still above 1"
            raise ModelError(
                f"no convergence in the iterations allowed, {most:,}: the relative error left is {left}",
                ("horizon",),
                True,
            )
        valuation = Valuation(ahead, Level(0 * self.logs, self.logs))
        successor = StandIn(self.horizon.following, no_values, lambda: valuation, False)
        self.period = solve_period(self.horizon.periods[0], successor, self.effort._replace(audit=audit), None, frozen)

    def tables(self, held: bool = True) -> dict[int, Table]:
        """The latest ones, as grids to keep; and unless they are `held`, with transforms that are chosen again."""
        tables = [value.table for value in self.period.values[:-1]]
        return {index: table if held else Table(table.grid, table.values, 0.0) for index, table in enumerate(tables)}

    def settle(self, tolerance: float, coarse: bool = False) -> Table:
        """The fixed point on the present grids. `coarse` ones will be refined, which may end a small cycle."""
        table, history, changes = self.period.first.table, list[float](), list[float]()
        near = self.distance < NEAR_ENOUGH
        while len(history) < MOST_IMPROVEMENTS:
            self.advance(table, self.tables(near))
            *stages, discounted = self.period.values
            new, (unit, importance) = stages[0].table, change_units(stages[0].table)
            after = [*[value.table for value in stages[1:]], table]
            factors = [1.0] * (len(stages) - 1) + [discounted.step.factor]
            maps = [linearised(*each) for each in zip(stages, after, factors, strict=True)]
            old, values = table.values.ravel(), new.values.ravel()
            live = (values > AT_POLE) & (old > AT_POLE)
            change, size = (
                np.where(live, values - old, 0.0),
                np.where(live, np.abs(values), 0.0) + unit + new.unit * bool(new.grid.coordinates),
            )
            total, whole = for_ever_change(maps, change, size, not new.grid.coordinates, near)
            changes.append(largest(change * importance / unit))
            # Part of the series is no estimate of the whole, so then the steps to come are counted generously.
            self.distance = largest(total * importance / unit) * (1 if whole else 10) + anywhere(
                live != (values > AT_POLE)
            )
            history.append(self.distance)
            near, found = self.distance < NEAR_ENOUGH, np.where(live, old + total, values)
            if new.grid.coordinates and new.unit < OWN_SHARE * np.median(np.abs(new.grid.evenly(new.values))):
                # Values that are tabulated as logs must keep their sign.
                found = np.where(found / values < 0.1, 0.1 * values, found)
            table = tabulate(new.grid, found.reshape(new.values.shape), new.unit if near else None)
            patience = MOST_IDLE * (1 if whole or near else 3)
            if self.effort.hurried and self.iterations > HURRIED_IMPROVEMENTS * (1 + near):
                raise ModelError("policy iteration is slow", ("horizon",))
            idle = len(history) > patience and min(history[-patience:]) > 0.9 * min(history[:-patience])
            if lost_share(table) > self.lost + MOST_LOST:
                raise no_solution(
                    "the value falls without end. The future may not be discounted enough for it to be finite"
                )
            if self.distance < tolerance or not np.isfinite(found).all() or idle:
                break
        if not (self.distance < max(WORST_STALL, tolerance) or (coarse and changes[-1] < WORST_STALL)):
            raise no_solution(
                f"the value does not settle: after {self.iterations:,} steps of policy iteration a period "
                f"still changes it by {changes[-1]:.2g}, relatively. The future may not be discounted enough"
            )
        self.maps, self.size = maps, size
        return table

    def cut_off(self, table: Table) -> float:
        """The relative error in the values that matter, were those at a table's open ends off by their last rise."""
        push, (unit, importance) = np.zeros(table.values.shape), change_units(table)
        for axis, coordinate in enumerate(table.grid.coordinates, 1):
            values, ends = np.moveaxis(table.values, axis, 0), np.moveaxis(push, axis, 0)
            for end, inner in [pair for pair, far in zip(((0, 1), (-1, -2)), coordinate.far, strict=True) if far]:
                ends[end] = np.maximum(values[end] - values[inner], 0.0) * (values[inner] > AT_POLE)
        total = for_ever_change(self.maps, push.ravel(), self.size, False, True)[0] if push.any() else push.ravel()
        # A change that is the same everywhere leaves the policy alone, so it counts only against the value itself.
        total, unit, core = total[importance > 0.5], unit[importance > 0.5], table.values.ravel()[importance > 0.5]
        level = np.median(total) if len(total) else 0.0
        return float((np.abs(total - level) / unit + np.abs(level) / (np.abs(core) + unit)).max(initial=0.0))


def lost_share(table: Table) -> float:
    return float(np.mean(table.grid.evenly(table.values) <= AT_POLE))


def limit_logs(horizon: Horizon) -> Array:
    def earlier(logs: Array) -> Array:
        for _, step in reversed(horizon.periods[0].steps):
            logs = step.logs(logs)
        return logs

    zero = np.zeros((len(horizon.following.lowest), 1))
    if not (horizon.calibration.blueprint.normalize and earlier(zero).any()):
        return zero
    logs, factor, settled = recursion_limit(earlier, zero)
    if not settled:
        raise no_solution(f"the value is not finite: log utility is discounted by a factor of {factor:.6g}")
    return logs


def iterate_policies(horizon: Horizon, effort: Effort, start: SolvedHorizon | None) -> SolvedHorizon:
    options, search, count = effort.options, PolicyIteration(horizon, effort), len(horizon.following.lowest)
    exact = not horizon.periods[0].steps[0].step.equations.states
    if start is not None and start.periods[0].rows.count == count:
        first = start.periods[0].first
    else:
        first = solve_period(horizon.final, end_of_life(count), effort._replace(audit=False)).first
    search.advance(moved_table(first, horizon))
    for _ in range(0 if start or exact else SHAPING_PERIODS):
        search.advance(search.period.first.table)
    search.lost = 1.0 if exact else lost_share(search.period.first.table)
    refining, unresolved = not (exact or options.fixed), [0.0] * len(search.period.values)
    for _ in range(MOST_GRID_ROUNDS if refining else 0):
        search.advance(search.settle(COARSE_DISTANCE, coarse=True), search.tables(), audit=True)
        unresolved = [getattr(value, "unresolved", 0.0) for value in search.period.values]
        if max(value.mended for value in search.period.values[:-1]) < SETTLED_GRID:
            break
    tolerance = options.tolerance or (0.1 * options.accuracy if options.accuracy else FINAL_DISTANCE)
    search.advance(table := search.settle(tolerance), search.tables())
    if (cut_off := search.cut_off(table)) > WORST_STALL:
        raise no_solution("the value depends on ever larger states. The future may not be discounted enough")
    left = max(search.distance * (search.distance > tolerance), cut_off)
    *stages, discounted = search.period.values
    stages = [
        changed(value, unresolved=max(error, left), arrival=None)
        for value, error in zip(stages, unresolved, strict=False)
    ]
    return SolvedHorizon(
        horizon, (closed_tables(SolvedPeriod(search.period.period, (*stages, discounted))),), search.iterations
    )


def moved_table(value: Maximised, horizon: Horizon) -> Any:
    """Another period's table, moved to start at this horizon's limits."""
    coordinates, following = value.table.grid.coordinates, horizon.following
    if len(coordinates) != 1 or not (side := coordinates[0].side):
        return value.table
    own: Array
    own, wanted = (each.lowest if side > 0 else each.highest for each in (value.outlook, following))
    shift = np.nan_to_num(own - (own if wanted is None else wanted), posinf=0.0, neginf=0.0)[:, 0]
    return lambda x, *others, rows: value.table(x + shift[rows], *others, rows=rows)
