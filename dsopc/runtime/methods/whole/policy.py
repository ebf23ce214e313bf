"""The decisions of a stage that the general method solved. They are found when asked for, against its successor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsopc.runtime.methods.whole.bellman import Bellman
from dsopc.runtime.methods.whole.controls import Best, control_range
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.numerics.arrays import Array, filled, interleaved
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import AT_POLE, ROUNDING, TINY
from dsopc.runtime.steps.contract import Limits, Valuation

# A policy is read off a parabola where that is within this of the cubics on both sides, relative to the nearer bound.
TRUSTED_POLICY = 3e-5
# The relative step of a difference: of a policy in the state, and of the objective in a control.
POLICY_STEP, OBJECTIVE_STEP = 1e-4, 1e-3
CLIFF_RATIO = 20
# The most states in a row at which Euler errors are measured, since each takes the next stage's maximisation.
MOST_EULER_STATES = 120


def flat_problems(states: Sequence[Array], rows: Array | None) -> tuple[Array, tuple[Array, ...]]:
    x = states[0]
    return np.repeat(np.arange(len(x)) if rows is None else rows, x.shape[1]), tuple([each.ravel() for each in states])


def subset(states: Sequence[Array], index: Array) -> tuple[Array, ...]:
    return tuple([each[index] for each in states])


@dataclass(frozen=True, eq=False)
class Decisions:
    """States are lines by points, and rows are inner ones."""

    bellman: Bellman
    grid: Grid
    solver: Callable[..., Array] | None = None  # in place of a search, from rows and states to controls by problems

    @lazy
    def fractions(self) -> tuple[Array, Array, Array]:
        """A fast path, with one state: places, the best fraction of its range there, and where that is smooth."""
        (knots,), step = self.grid.knots, self.bellman.step
        places = interleaved(knots, 0.5 * (knots[1:] + knots[:-1]), 0)
        x = np.repeat(self.grid.points((places,))[1][0], step.width, 0)
        rows, states = flat_problems((x,), None)
        best = self.bellman.best(rows, states)
        found = np.where(self.on_cliff(rows, states, best), np.nan, best.fraction).reshape(x.shape)
        differences = found
        for order in (1, 2, 3):
            differences = np.diff(differences) / (places[order:] - places[:-order])
        cubes = np.abs(np.pad(differences, ((0, 0), (1, 1)), "edge"))
        error = 0.4 * np.maximum(cubes[:, :-1:2], cubes[:, 1::2]) * (0.5 * np.diff(knots)) ** 3
        return places, found, error <= TRUSTED_POLICY * np.minimum(found, 1 - found)[:, 1::2]

    def on_cliff(self, rows: Array, states: tuple[Array, ...], best: Best) -> Array:
        """Where the objective falls far more to one side of the best control, so that no error in it is small."""
        bellman, losses = self.bellman, np.empty((2, len(rows)))
        moved = best.fraction + OBJECTIVE_STEP * np.minimum(best.fraction, 1 - best.fraction) * np.array([[-1], [1]])
        for part, batch in bellman.step.batches(rows, states, bellman.ranges.ahead):
            controls = control_range(batch, bellman.scale).at(np.nan_to_num(moved[:, part]))
            losses[:, part] = best.worth[part] - batch.worth(bellman.ahead, controls[:, None])
        return losses.max(0) > CLIFF_RATIO * (np.abs(losses).min(0) + ROUNDING * np.abs(best.worth))

    def solve(self, rows: Array, states: tuple[Array, ...]) -> Array:
        """Controls by problems."""
        bellman = self.bellman
        if self.solver and bellman.step.equations.controls:
            return self.solver(rows, states)
        found = np.full((bellman.step.equations.controls, len(rows)), np.nan)
        if len(self.grid.coordinates) == len(found) == 1:
            (places, fractions, smooth), (knots,) = self.fractions, self.grid.knots
            place = self.grid.coordinates[0].place(states[0], rows // bellman.step.width)
            cell = np.clip(knots.searchsorted(place, "right") - 1, 0, len(knots) - 2)
            (index,) = (smooth[rows, cell] & (place >= 0) & (place <= 1)).nonzero()
            (left, middle, right), start = (
                (fractions[rows[index], 2 * cell[index] + each] for each in range(3)),
                2 * cell[index],
            )
            u = (place[index] - places[start + 1]) / (places[start + 1] - places[start])
            fraction = np.clip(middle + 0.5 * u * (right - left + u * (left + right - 2 * middle)), 0, 1)
            for part, batch in bellman.step.batches(rows[index], subset(states, index), bellman.ranges.ahead):
                found[0, index[part]] = control_range(batch, bellman.scale).at(fraction[part])
        if len(index := np.flatnonzero(np.isnan(found).any(0))):
            found[:, index] = bellman.best(rows[index], subset(states, index)).controls
        return found

    def worth(self, rows: Array, states: tuple[Array, ...], ahead: Valuation, *controls: Array) -> Array:
        found, bellman = np.empty(len(rows)), self.bellman
        for part, batch in bellman.step.batches(rows, states, bellman.ranges.ahead, scans=False):
            found[part] = batch.worth(ahead, *[each[None, None, part] for each in controls])[0]
        return found

    def controls(self, *states: Array, rows: Array | None = None) -> Array:
        """Lines by controls by points."""
        return self.solve(*flat_problems(states, rows)).reshape(-1, *states[0].shape).swapaxes(0, 1)

    def slopes(self, *states: Array, rows: Array, axis: int) -> Array:
        """Their derivatives in one state."""
        ranges, x = self.bellman.ranges, states[axis]
        step = POLICY_STEP * (np.abs(x) + 0.1 * self.bellman.scale)
        ends = (
            np.maximum(x - step, ranges.lowest[rows, axis, None]),
            np.minimum(x + step, ranges.highest[rows, axis, None]),
        )
        low, high = (self.controls(*states[:axis], end, *states[axis + 1 :], rows=rows) for end in ends)
        return (high - low) / (ends[1] - ends[0] + TINY)[:, None]

    def worths(self, *states: Array, rows: Array | None = None) -> Array:
        """Of each choice, as lines by choices by points. These rows are those before the choice is made."""
        bellman, count, lines = self.bellman, self.bellman.step.options, len(states[0])
        inner = ((np.arange(lines) if rows is None else rows)[:, None] * count + np.arange(count)).ravel()
        flat, spread = flat_problems([np.repeat(x, count, 0) for x in states], inner)
        found, (index,) = np.full(len(flat), -np.inf), bellman.within(flat, spread).nonzero()
        flat, spread = flat[index], subset(spread, index)
        controls = self.solve(flat, spread)
        found[index] = np.where(np.isnan(controls).any(0), -np.inf, self.worth(flat, spread, bellman.ahead, *controls))
        return found.reshape(lines, count, -1)

    def probabilities(self, *states: Array, rows: Array | None = None) -> Array:
        return self.bellman.step.chances(self.worths(*states, rows=rows))[1]

    def limits(self, chosen: bool) -> Limits:
        """The feasible states once the shocks are seen, after the choice or before it."""
        ranges, count = self.bellman.ranges, 1 if chosen else self.bellman.step.options
        lowest, highest = (each.reshape(-1, count, each.shape[1]) for each in ranges[:2])
        return Limits(lowest.min(1), highest.max(1))

    def knots(self, most: int, between: bool = False) -> tuple[Array, tuple[Array, ...]]:
        """About so many feasible problems in each inner row, at or between the knots of the table."""
        grid, bellman = self.grid, self.bellman
        lines = [(2 * each[:-1] + each[1:]) / 3 if between else each for each in grid.knots]
        places = tuple(each[:: math.ceil(len(each) / most ** (1 / len(lines)))] for each in lines)
        rows, states = bellman.step.inner(*grid.problems(places))
        index = np.argsort(rows, kind="stable")
        index = index[bellman.within(rows, states)[index]]
        return rows[index], subset(states, index)

    def tested(self) -> tuple[Array, tuple[Array, ...]]:
        """The problems at which Euler errors are measured."""
        rows, states = self.knots(MOST_EULER_STATES, between=True)
        arrivals = rows // self.bellman.step.width
        kept = filled(self.grid.importance(self.grid.offsets(states, arrivals), arrivals), rows.shape) > 0.5
        return rows[kept], subset(states, kept)

    def euler_errors(self, place: int, exact: Valuation) -> tuple[Array, Array, Array]:
        """First states, a control's Newton step there against an `exact` value ahead, and where it has none."""
        (rows, states), bellman = self.tested(), self.bellman
        controls, ends = self.solve(rows, states), np.empty((2, len(rows)))
        for part, batch in bellman.step.batches(rows, states, bellman.ranges.ahead):
            fixed = batch.take(np.arange(len(batch.rows)), *controls[:place, part])
            ends[:, part] = control_range(fixed, bellman.scale)[:2]
        control, along = controls[place], np.eye(len(controls))[place, :, None]
        step = OBJECTIVE_STEP * np.minimum(ends[1] - ends[0], np.abs(control) + 0.1 * bellman.scale)
        left, here, right = (self.worth(rows, states, exact, *(controls + side * step * along)) for side in (-1, 0, 1))
        free = (np.minimum(control - ends[0], ends[1] - control) > step) & (np.minimum(left, right) > AT_POLE)
        free &= left + right - 2 * here < -ROUNDING * np.abs(here)
        for side in (-1, 1) if len(controls) > place + 1 else ():
            free &= self.fits(rows, states, controls + side * step * along)
        return (
            states[0],
            np.where(free, OBJECTIVE_STEP * np.abs(0.5 * (right - left) / (left + right - 2 * here)), np.nan),
            ~free,
        )

    def fits(self, rows: Array, states: tuple[Array, ...], controls: Array) -> Array:
        """Whether the last control is within the bounds that the others leave it."""
        found, bellman = np.empty(len(rows), bool), self.bellman
        for part, batch in bellman.step.batches(rows, states, bellman.ranges.ahead):
            low, high, _ = control_range(batch.take(np.arange(len(batch.rows)), *controls[:-1, part]), bellman.scale)
            found[part] = (low <= controls[-1, part]) & (controls[-1, part] <= high)
        return found
