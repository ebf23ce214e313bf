"""Steps that are solved at gridpoints and interpolated between them, and the refinement of their grids."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, anywhere, everywhere, filled, largest, lone, pick, smallest
from dsopc.runtime.grids import Effort, Reach, kink_points, midpoints, two_sided_grid, unit_grid
from dsopc.runtime.kinks import BEND, CLIFF, JUMP, JUMP_HARM, NARROW, Kinks, kinks_at
from dsopc.runtime.knots import Knots, join_knots
from dsopc.runtime.roots import find_root
from dsopc.runtime.step import Setting, Step, prepare_values
from dsopc.runtime.values import ValueTable

# Past so many gridpoints, a default solve stops chasing errors in intervals under this fraction of the state.
CROWDED, SLIVER = 1500, 0.003


class Decision(Step):
    """A subclass solves the step exactly at any gridpoint (`sample`), and interpolates the results (`fit`)."""

    method: str
    origin: Array  # the state at distance 0: a column, or one value for all rows
    span: float | None = None  # the largest feasible distance, if there is one
    first = 1e-10  # the nearest that a gridpoint comes to a pole, relative to the scale
    frozen: Array | None = None  # an infinite horizon's grid
    guide: Any = None  # the same step one period later, whose policy starts a search
    mended = 0.0  # the largest error that refinement found
    unresolved = 0.0  # the largest that it left
    limit_fields = (*Step.limit_fields, "bounded", "origin", "top", "span")
    shared: dict[Any, Any]
    effort: Effort
    grid: Array
    laid: Array = None  # the grid as it was first placed, before any knots were added
    knots: Knots
    values: Any
    line: Array = None  # the policy's knots, where it is exactly straight between them
    sketch: Any = None  # what the step before this one reads in place of the interpolant, until all are solved
    divided = False  # whether the control is a share, and so is interpolated as the amount held
    paired = True  # whether the grid may hold double knots
    ahead: Kinks | None = None  # the kinks that the grid follows

    def __init__(self, setting: Setting) -> None:
        self.setting, self.layout, self.count = setting, setting.layout, setting.layout.count
        self.nodes, self.shared = self.layout.nodes, {}

    def methods(self) -> tuple[str, ...]:
        """The methods that this step can honour."""
        return (self.method,)

    def tables(self) -> dict[str, Array]:
        """The arrays from which `restore` builds the interpolants again."""
        raise NotImplementedError

    def restore(self, tables: dict[str, Array]) -> None:
        raise NotImplementedError

    def unit(self, x: Array, control: Array) -> Array:
        """What an error in the control is measured against."""
        raise NotImplementedError

    def distance(self, other: Decision) -> float:
        """The largest relative difference from another solution's policy, at and between this one's knots."""
        left, right = self.breaks[:, :-1], self.breaks[:, 1:]
        x = np.concatenate((left, 0.5 * (left + right)), 1)
        control = self.policy(x)[0]
        errors = np.abs(other.policy(x)[0] - control) / self.unit(x, control)
        # A jump that moves by a hair would count in full at the knots beside it.
        wide = right - left > (NARROW if self.concave else 100 * NARROW) * (np.abs(left) + self.effort.scale)
        counted = np.concatenate((wide & self.concave, wide), 1) & (
            x > np.maximum(self.lowest, -1e4 * self.effort.scale)
        )
        return float(np.fmax.reduce(errors[counted], initial=0.0))

    def sample(self, grid: Array) -> Knots:
        raise NotImplementedError

    def fit(self, grid: Array, knots: Knots) -> None:
        raise NotImplementedError

    def misfit(self, knots: Knots, width: Array) -> Array:
        """The relative error of the interpolant at exact solutions that lie in intervals of `width`."""
        raise NotImplementedError

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The decision and its slope."""
        raise NotImplementedError

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The user's control and its slope."""
        raise NotImplementedError

    def choose(self, x: Array, rows: Array | None = None) -> Array:
        """The user's control alone."""
        return self.decide(x, rows)[0]

    def objective(self, x: Array, rows: Array | None = None) -> Array:
        """The right side of the Bellman equation, under the policy."""
        raise NotImplementedError

    def overshoot(self, distance: Array, rows: Array, corner: Array) -> Array:
        """The gain from moving the control past one of its bounds: positive where that bound binds."""
        raise NotImplementedError

    def grid_kinks(self) -> Kinks | None:
        return None

    def reach(self) -> Reach:
        return Reach(-6, 8, 140 if self.concave else 400)

    def measure_from(self, lowest: Array, highest: Array | None) -> None:
        self.bounded = smallest(lowest) > -np.inf
        origin = lowest if self.bounded else np.zeros((1, 1))
        self.origin = origin[:1] if len(origin) > 1 and everywhere(origin == origin[0]) else origin
        self.top = highest if self.bounded or lowest.max() == -np.inf else None
        self.span = None if highest is None else float((highest - origin).max())
        if not self.bounded and lowest.max() > -np.inf:
            raise self.error("the state has a lowest value in some discrete states only; declare one for all")

    def states(self, grid: Array) -> Array:
        """The states at some distances. The same grid gives the same array, so that work on it can be kept."""
        known, origin, states = self.shared.get("states", (None, None, None))
        if grid is not known or origin is not self.origin:
            states = (grid + lone(self.origin)).reshape(len(self.origin), len(grid))
            states = states if self.top is None else np.minimum(states, self.top)
            states.setflags(write=False)
            self.shared["states"] = grid, self.origin, states
        return states

    def base_grid(self, effort: Effort) -> Array:
        options, reach = effort.options, self.reach()
        key = (reach, effort.scale, effort.density, self.origin.tobytes())
        if key not in self.shared:
            points = round((options.points or reach.points * (4 if options.linear else 1)) * effort.density)
            if self.bounded:
                # An error far out can only be tested for where there are gridpoints.
                reach = reach._replace(top=max(reach.top, 6)) if options.accuracy else reach
                unit = unit_grid(reach, points, options.spacing)
                self.shared[key] = self.start_grid(
                    effort.scale * unit if options.grid is None else options.grid, effort.scale
                )
            elif options.grid is None:
                self.shared[key] = effort.scale * two_sided_grid(points)
            else:
                raise self.error("the state has no lowest value from which to measure `grid`; use `points`")
        return self.shared[key]

    def start_grid(self, grid: Array, scale: float) -> Array:
        """Begin just above the lowest state, where the marginal value may be infinite."""
        first = self.first * (scale + largest(self.origin))
        return np.concatenate(([first], grid[grid > 2 * first]))

    def place(self, effort: Effort) -> Array:
        grid = base = self.base_grid(effort) if self.frozen is None else self.frozen
        if self.span is not None and self.span < np.inf and self.frozen is None:
            grid = np.append(grid[grid < self.span * (1 - 1e-6)], self.span)
        if effort.most_kinks:
            self.ahead = self.grid_kinks()
            if self.ahead:
                pairs = kink_points(self.ahead, self.origin, grid, effort, self.concave, self.risky)
                if self.frozen is not None:
                    sides, near = pairs.reshape(2, -1), 0.1 * NARROW * effort.scale
                    pairs = sides[
                        :, grid.searchsorted(sides[1] + near) - grid.searchsorted(sides[0] - near) < 2
                    ].ravel()
                if len(pairs):
                    grid = np.concatenate((grid, pairs))
                    grid.sort()
        self.paired = grid is not base or self.frozen is not None or effort.audit
        return grid

    def solve(self, effort: Effort) -> None:
        super().solve(effort)
        self.effort, self.mended, self.unresolved = effort, 0.0, 0.0
        self.laid = grid = self.place(effort)
        self.fit(*self.with_switches(grid, self.sample(grid)))
        self.rough = self.rough or self.binds()
        if effort.audit or not (self.concave or effort.options.fixed or self.frozen is not None):
            self.refine(effort)

    def binds(self) -> bool:
        """Whether some limit binds over a range of states, which puts a kink in the policy."""
        return self.knots.corner is not None and not everywhere(self.knots.corner == self.knots.corner[:, :1])

    def has_jumps(self) -> bool:
        return self.ahead is not None and not everywhere(self.ahead.order == BEND)

    def with_cliffs(self, kinks: Kinks | None) -> Kinks | None:
        """The kinks, each marked as a cliff if and only if the value does jump there."""
        if not kinks:
            return None
        prepare_values(self.successor)
        sides = kinks.data[:2].T + 1e-9 * (np.abs(kinks.left[:, None]) + self.effort.scale) * np.array([-1, 1])
        values, slopes = self.objective(sides, kinks.rows), np.abs(self.marginal(sides, kinks.rows)[0])
        jumps = np.abs(np.diff(values)[:, 0]) > slopes.max(1) * (10 * np.diff(sides)[:, 0] + 1e-6 * self.effort.scale)
        strength = np.where(jumps, 100 * JUMP_HARM, kinks.strength)
        return kinks_at(
            strength > 0,
            kinks.left,
            kinks.right,
            strength,
            np.where(jumps, CLIFF, np.maximum(kinks.order, JUMP)),
            kinks.rows,
        )

    def with_points(self, grid: Array, knots: Knots, more: Array, found: Knots) -> tuple[Array, Knots]:
        grid, self.paired = np.concatenate((grid, more)), True
        order = grid.argsort(kind="stable")
        return grid[order], join_knots(knots, found).take(order)

    def with_switches(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        """Add a double knot wherever a bound on the control starts to bind."""
        if knots.corner is None:
            return grid, knots
        rows, left = (knots.corner[:, :-1] != knots.corner[:, 1:]).nonzero()
        if not len(rows):
            return grid, knots
        # Either end of an interval may be at a bound, or each at a different one.
        ends = np.array([left, left + 1])
        held = (knots.corner[rows, ends] != 0) & (grid[left + 1] - grid[left] > NARROW * np.abs(grid[left]))
        side, which = held.nonzero()
        if not len(side):
            return grid, knots
        rows, bound, free = rows[which], ends[side, which], ends[1 - side, which]
        # The free knot's tangent says roughly where it meets the bound.
        pair = np.array([bound, free])
        control, state, distance = knots.control[rows, pair], knots.state[rows, pair], grid[pair]
        part = np.abs((control[0] - control[1]) / (knots.slope[rows, free] * (state[0] - state[1])))
        guess = distance[1] + np.fmax(np.fmin(part, 0.95), 0.01) * (distance[0] - distance[1])
        bracket = np.minimum(*distance)[:, None], np.maximum(*distance)[:, None], guess[:, None]
        found = self.switch_knots(rows, knots.corner[rows, bound][:, None], bracket, 1.0 - 2 * side[:, None])
        return self.with_points(grid, knots, *found)

    def switch_knots(
        self, rows: Array, corner: Array, bracket: tuple[Array, Array, Array], sign: Array
    ) -> tuple[Array, Knots]:
        """Distances on each side of every switch, and their knots. `sign` is 1 where the bound binds on the left."""
        nudge, scale = 1e-6 * (bracket[1] - bracket[0]) * np.array([0.0, 1.0]), self.effort.scale

        def gain(distance: Array) -> tuple[Array, Array]:
            found = sign * self.overshoot(distance + nudge, rows, corner)
            return found[:, :1], (found[:, 1:] - found[:, :1]) / nudge[:, 1:]

        root = find_root(gain, *bracket, scale, 1e-6, 1e-12)
        margin = 0.002 * NARROW * np.minimum(np.abs(root), np.abs(pick(self.origin, rows) + root) + 0.5 * scale)
        pairs = np.concatenate((root - margin, root + margin), None)
        return pairs, self.sample_exactly(pairs)

    def sample_exactly(self, grid: Array) -> Knots:
        """With no shortcut that could mistake which side of a switch a point is on."""
        return self.sample(grid)

    def allowed_error(self, effort: Effort) -> float:
        if not self.concave or effort.options.linear:
            return effort.kinked_error * (1 if effort.options.accuracy else 4)
        return effort.kinked_error if self.rough else effort.smooth_error

    def audit(self, added: Array | None) -> tuple[Array, Knots, Array]:
        """Points inside the intervals, and beyond the ends, with exact solutions and the interpolant's errors there.

        Given `added` gridpoints, only the intervals beside those are tested.
        """
        grid, scale = self.grid, self.effort.scale
        bottom = grid[0] / 4 if grid[0] > 1e-7 * scale else grid[0]
        top = 4 * grid[-1] if self.span is None and self.bounded and grid[-1] < 1e8 * scale else grid[-1]
        probes = np.concatenate((midpoints(grid), [bottom, top]))
        width = np.concatenate((grid[1:] - grid[:-1], [grid[0] - bottom, top - grid[-1]]))
        # Where a pole is at an infinite state, the smallest distances stand for the widest ranges of states.
        floor = 1e-6 * scale + largest(self.origin) if self.lowest[0, 0] == -np.inf else 0.05 * scale
        wanted = width > 0.5 * NARROW * (np.abs(probes) + floor)
        if added is not None:
            new = np.isin(grid, added)
            wanted &= np.append(new[1:] | new[:-1], new[[0, -1]])
        if not everywhere(wanted):
            wanted[width.argmax()] |= not anywhere(wanted)
            probes, width = probes[wanted], width[wanted]
        found = self.sample(probes)
        errors = np.fmax.reduce(self.misfit(found, width), 0, initial=0.0)
        if len(grid) > CROWDED and self.effort.options.accuracy is None:
            # No grid could hold every jump, so an error counts less where it is confined to a sliver of states.
            errors *= np.minimum(1.0, width / (SLIVER * (np.abs(probes) + 0.05 * scale)))
        return probes, found, errors

    def passes(self, effort: Effort) -> bool:
        """Whether a default grid will do. The audit overstates an error at a kink, and refinement aims low."""
        return largest(self.audit(None)[2]) <= self.allowed_error(effort) * (6 if self.rough else 1.5)

    def refine(self, effort: Effort) -> None:
        """Halve the intervals in which the interpolant misses the exact solution, and extend the ends likewise."""
        allowed, added, self.unresolved = self.allowed_error(effort), None, 0.0
        for _ in range(40):
            probes, found, errors = self.audit(added)
            failed = errors > allowed
            full = len(self.grid) + np.count_nonzero(failed) > effort.most_points
            self.unresolved = max(self.unresolved, float(errors[full | ~failed].max(initial=0.0)))
            if full or not failed.any():
                break
            added, self.mended = probes[failed], max(self.mended, errors.max())
            self.fit(*self.with_points(self.grid, self.knots, added, found.take(failed)))

    def prepare_value(self) -> None:
        super().prepare_value()
        self.table.fit(self.objective(self.table.knots))
        self.finish_values()

    def start_values(self) -> None:
        knots = filled(self.breaks, (self.count, self.breaks.shape[1]))
        self.values = self.table = ValueTable(self.value_slopes, knots, (self.lowest, self.highest), self.effort.scale)

    def value_slopes(self, x: Array) -> tuple[Array, Array]:
        """The derivatives through which the value is interpolated."""
        return self.marginal(x)

    def finish_values(self) -> None:
        pass

    def value(self, x: Array, rows: Array | None = None) -> Array:
        return self.values(x, rows)

    breaks: Array  # the states at which the interpolant changes its cubic

    # An infinite horizon iterates on one step's marginal values at its gridpoints.

    def signal(self, grid: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def absorb(self, grid: Array, marginal: Array, curvature: Array) -> None:
        raise NotImplementedError
