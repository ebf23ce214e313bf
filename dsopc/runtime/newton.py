"""Newton steps on one decision's marginal values, which converge however patient the agent is.

The unknowns are the log marginal value and its slope at each gridpoint. By the envelope theorem a small change in
next period's value reaches this one's along the current policy, so the Jacobian needs only each step's `propagate`.
It is built on a coarse subset of the grid, where the slow errors live; Anderson mixing makes up the difference.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.anderson import Anderson
from dsopc.runtime.basics import Array, ModelError, anywhere, everywhere, filled, largest, pick, smallest
from dsopc.runtime.coarse import CoarseGrid, coarse_grid, hermite_basis, level_weights
from dsopc.runtime.grids import Effort
from dsopc.runtime.hermite import Hermite

MOST_UNKNOWNS = 3000
# Over all rows. More make better steps, and cost their cube.
COARSE_KNOTS = 60


def inverse_by_blocks(matrix: Array) -> Array:
    """At these sizes matrix products are so much quicker than LAPACK's inverse that this halves its time."""
    half = len(matrix) // 2
    if half < 22:
        return np.linalg.inv(matrix)
    first = inverse_by_blocks(matrix[:half, :half])
    right, below = first @ matrix[:half, half:], matrix[half:, :half]
    found = np.empty(matrix.shape)
    found[half:, half:] = last = inverse_by_blocks(matrix[half:, half:] - below @ right)
    found[half:, :half] = corner = -last @ (below @ first)
    found[:half, half:], found[:half, :half] = -right @ last, first - right @ corner
    return found


class Newton:
    def __init__(
        self, steps: list[Any], pivot: Any, effort: Effort, earlier: Newton | None, stand_ins: dict[Any, Any]
    ) -> None:
        """`stand_ins` are moves with fewer nodes, by the layout of those that they replace in the Jacobian."""
        # A finer grid can go on with the coarse knots, and the Jacobian, of an earlier one.
        self.coarse: Any = earlier and earlier.coarse
        self.total: Array = earlier and earlier.total
        self.pivot, self.grid, self.stand_ins = pivot, pivot.frozen, stand_ins
        self.effort = effort._replace(most_kinks=0)
        # A draft, made from a guess, serves for the first step too.
        self.own_effort, pivot.effort = effort, pivot.effort if pivot.effort.draft else effort
        at = steps.index(pivot)
        self.others = (steps[at + 1 :] + steps[:at])[::-1]
        # Endogenous gridpoints are outgoing states, so their round trip ends with the decision.
        self.ring = (
            [*self.others[::-1], pivot] if pivot.method in ("egm", "moderation") else [pivot, *self.others[::-1]]
        )
        self.iterations, self.distance, self.step = 0, np.inf, np.inf
        self.memory: float = earlier.memory if earlier else 1.0  # the number of periods over which an error lasts

    def last_step(self) -> float:
        return self.step

    def coordinate(self, distance: Array) -> Array:
        if not self.pivot.bounded:
            return np.arcsinh(distance / self.effort.scale)
        return np.log(np.maximum(distance, self.grid[0]) + self.offset)

    def prepare(self) -> Array | None:
        """The first iterate, or None if the marginal value is not one that logs suit."""
        grid, scale = self.grid, self.effort.scale
        marginal, curvature = self.pivot.signal(grid)
        if not everywhere((marginal > 0) & (marginal < np.inf)):
            return None
        steep = anywhere(-grid[0] * curvature[:, 0] > 1e-3 * marginal[:, 0])
        self.offset = 0.0 if steep else 0.15 * scale
        self.unit = grid + self.offset if self.pivot.bounded else np.hypot(grid, scale)
        self.t = t = self.coordinate(grid)
        self.units = filled(self.unit, (self.pivot.count, len(grid)))
        # Next to a pole, the distance itself is rounding error.
        self.trusted = (np.abs(self.unit) > 1e-7 * (scale + largest(self.pivot.origin))).astype(float)
        if self.coarse is not None and self.coarse.fits(t):
            self.coarse = CoarseGrid(t, self.trusted, self.coarse.knots)
        else:
            # A tolerance that is tighter than the default's repays a finer Jacobian.
            total = COARSE_KNOTS * (1.7 if self.effort.options.fixed or self.effort.options.accuracy else 1)
            self.thin(min(max(int(total) // self.pivot.count, 8), 40))
        if len(self.coarse.knots) < 3 or 2 * len(self.coarse.knots) * self.pivot.count > MOST_UNKNOWNS:
            return None
        return self.encode(marginal, curvature)

    def thin(self, wanted: int) -> None:
        # A long grid's matrices are too large to keep.
        build = coarse_grid if len(self.t) <= 1000 else coarse_grid.__wrapped__
        self.coarse, self.total = build(self.t.tobytes(), self.trusted.tobytes(), wanted), None

    def encode(self, marginal: Array, curvature: Array) -> Array:
        """The levels, and then the slopes, each rows by points."""
        found = np.empty((2, *self.units.shape))
        np.log(marginal, found[0])
        np.multiply(curvature / marginal, self.units, found[1])
        return found

    def install(self, y: Array) -> None:
        marginal = np.exp(y[0])
        self.pivot.absorb(self.grid, marginal, marginal * y[1] / self.units)
        for step in self.others:
            step.solve(self.effort)

    def round_trip(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Where states of all rows land a period later, and in which rows; and from which rows, with what weights.

        The first two are by line. The others have an axis in front, for rows that share their lines.
        """
        rows = np.arange(len(x))
        source, weight = rows[None, :, None], np.ones((1, len(x), 1))
        for step in self.ring:
            states, next_row, factor = self.stand_ins.get(step.layout, step).propagate(x, rows)
            lines, nodes, points = shape = len(x), max(states.shape[1], next_row.shape[1]), x.shape[1]
            weight, states = weight[:, :, None] * factor, filled(states, shape)
            if nodes == 1 and len(next_row) == lines:
                x, rows, weight = states[:, 0], next_row[:, 0], weight[:, :, 0]
            elif len(weight) == len(next_row) == 1 < lines and everywhere(states == states[0]):
                # As after the draw of a Markov state, the row of departure matters only for the weights.
                x, rows = states[0], next_row[0] + np.zeros(nodes, int)
                source, weight = source.transpose(1, 0, 2), filled(weight[0], shape)
            else:
                x, rows = states.reshape(-1, points), (next_row + np.zeros((lines, nodes), int)).ravel()
                source = source.repeat(nodes, 1) if source.shape[1] > 1 else source
                weight = filled(weight, (len(weight), *shape)).reshape(len(weight), -1, points)
        return x, rows, source, weight

    def jacobian(self, y: Array, found: Array) -> Array:
        pivot, coarse, nudge = self.pivot, self.coarse.places, 1e-6
        count, knots = pivot.count, len(coarse)
        # Each knot has a twin just above it, and their difference gives the rows for the slopes.
        grid, own = self.grid.take(coarse), found.take(coarse, 2)
        twins = pivot.origin + np.concatenate((grid, grid + nudge * self.unit.take(coarse)))
        own = np.concatenate((own[0], own[0] + nudge * own[1]), 1)
        x, rows, source, weight = self.round_trip(filled(twins, (count, 2 * knots)))
        t = self.coordinate(x - pick(pivot.origin, rows))
        ahead = Hermite(filled(self.t, self.units.shape), y[0], y[1])(t, rows)[0]
        weight = weight * np.exp(np.minimum(ahead - own[source[:, :, 0]], 300))
        left, *place = hermite_basis(self.coarse.knots, t)
        size = 2 * knots * count
        cells = (left + 2 * knots * rows[:, None]) + (2 * knots * source + np.arange(2 * knots)) * size
        cells = cells.ravel() + np.array([[0], [1], [knots], [knots + 1]])
        terms = np.array(level_weights(*place))[:, None] * weight
        matrix = np.bincount(cells.ravel(), terms.ravel(), size * size).reshape(count, 2, knots, size)
        slopes = matrix[:, 1]
        slopes -= matrix[:, 0]
        slopes *= self.trusted[coarse, None] / nudge
        # Where a limit binds, the kinks beside it can make the first slope seem to feed on itself.
        slopes[:, 0] *= not self.offset
        return matrix.reshape(size, size)

    def resolvent(self, y: Array, found: Array) -> Array | None:
        """1 + J + J^2 + ..., which turns one step into the whole distance; or None where that sum diverges."""
        matrix, knots = -self.jacobian(y, found), len(self.coarse.knots)
        if not np.vdot(matrix, matrix) < np.inf:
            return None
        matrix.ravel()[:: len(matrix) + 1] += 1
        try:
            total = inverse_by_blocks(matrix)
        except np.linalg.LinAlgError:
            return None
        # What becomes of an equal error in all the levels.
        level = np.array(([1.0] * knots + [0.0] * knots) * self.pivot.count)
        lasting = total.dot(level).reshape(-1, 2 * knots)[:, :knots]
        if not smallest(lasting) > 0:
            return None
        self.memory = max(largest(lasting), 1.0)
        return total

    def renewed(self, y: Array, found: Array, stalled: bool, failures: int) -> Array | None:
        """A new resolvent: after trouble from all the nodes, and after a stall from more knots, if those give one."""
        if stalled or failures:
            self.stand_ins.clear()
        coarse, knots = self.coarse, len(self.coarse.knots)
        if stalled and knots < len(self.grid) and knots * self.pivot.count < 8 * COARSE_KNOTS:
            self.thin(2 * knots)
        self.total = self.resolvent(y, found)
        if self.total is None and self.coarse is not coarse:
            self.coarse = coarse
            self.total = self.resolvent(y, found)
        return self.total

    def run(self, tolerance: float, most: int, credit: bool) -> bool:
        """Iterate until the estimated distance to the fixed point is within the tolerance; False if it gets stuck.

        With `credit`, the last step is trusted to shrink that distance as the two before it did.
        """
        y = self.prepare()
        if y is None:
            return False
        weights = self.trusted / (1 + 0.1 * np.abs(y[0]))
        weights = np.array([weights, 0.2 * self.coarse.gaps * weights])
        mixer, total, safe, plain, failures = Anderson(5, y.size), self.total, None, 0, 0
        history: list[float] = []
        while self.iterations < most and failures < 12:
            self.iterations += 1
            try:
                self.install(y)
                found = self.encode(*self.pivot.signal(self.grid))
            except ModelError:
                found = y * np.nan
            residual, self.pivot.effort = found - y, self.own_effort
            size = self.step = largest(residual * weights)
            if not (self.pivot.concave and size < (np.inf if safe is None else 0.3 + 30 * safe[1])):
                if safe is None:
                    return False
                # The last accelerated step went wrong: go back, and take plain steps for a while.
                failures, self.pivot.concave = failures + 1, True
                y, safe, total, plain = safe[0], None, None, 2**failures
                continue
            stalled = len(history) > 6 and history[-1] > 0.2 * history[-6]
            if not plain and (total is None or (history and history[-1] > 0.6) or stalled):
                total = self.renewed(y, found, stalled, failures)
                history = []
                mixer.restart()
                failures += stalled or total is None
                plain = 2**failures if total is None or (stalled and failures > 3) else 0
            if plain or total is None:
                y, safe, total, plain = found, None, None, plain - 1
                continue
            step = self.coarse.through(total, residual)
            weighted = step * weights
            self.distance = largest(weighted)
            history.append(self.distance)
            rate = max(history[-1] / history[-2], history[-2] / history[-3]) if credit and len(history) > 2 else 1.0
            # The estimate misses errors finer than the coarse grid, and they too last longer with patience.
            settled = self.distance * min(1.0, 2 * rate) < tolerance * min(1.0, 35 / self.memory) or size < 1e-14
            # A slope can flicker for ever as a kink crosses a gridpoint. `accuracy` has its own test of the result.
            if settled or (failures and self.distance < 0.1 * (self.effort.options.accuracy or 0)):
                # Nothing has tested the step where the grid is not trusted.
                self.install(found + self.trusted * (step - residual))
                return True
            safe = found, size
            if self.distance > 1:
                y = found + (step - residual) / self.distance
            else:
                y = mixer(y.ravel(), step.ravel(), weighted.ravel()).reshape(y.shape)
            # A slope that changed sign would fold the endogenous grid.
            np.minimum(y[1], 0.1 * found[1], out=y[1])
        self.install(y if safe is None else safe[0])
        return False
