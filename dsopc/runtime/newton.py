"""Newton steps on one decision's marginal values, which converge however patient the agent is.

The unknowns are the log marginal value and its slope at each gridpoint. By the envelope theorem a small change in
next period's value reaches this one's along the current policy, so the Jacobian needs only each step's `propagate`.
It is built on a coarse subset of the grid, where the slow errors live; Anderson mixing makes up the difference.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.anderson import Anderson
from dsopc.runtime.basics import Array, ModelError, filled, pick
from dsopc.runtime.grids import Effort
from dsopc.runtime.hermite import Hermite

MOST_UNKNOWNS = 3000
# Over all rows. More make better steps, and cost their cube.
COARSE_KNOTS = 64


def hermite_basis(knots: Array, t: Array) -> tuple[Array, tuple[Array, ...]]:
    """Each point's segment, and the weights of its left level, right level, left slope and right slope."""
    position = np.interp(t, knots, np.arange(len(knots)))
    left = np.minimum(position.astype(np.intp), len(knots) - 2)
    u = position - left
    v, width = 1 - u, (knots[1:] - knots[:-1])[left]
    bulge = u * v
    right = u + bulge * (u - v)
    bulge *= width
    return left, (1 - right, right, bulge * v, -bulge * u)


class Newton:
    def __init__(self, steps: list[Any], pivot: Any, effort: Effort, earlier: Newton | None) -> None:
        # A finer grid can go on with the coarse knots, and the Jacobian, of an earlier one.
        self.knots: Array = earlier and earlier.knots
        self.total: Array = earlier and earlier.total
        self.pivot, self.effort, self.grid = pivot, effort, pivot.frozen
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
        if not (marginal.min() > 0 and marginal.max() < np.inf):
            return None
        steep = np.count_nonzero(-grid[0] * curvature[:, 0] > 1e-3 * marginal[:, 0])
        self.offset = 0.0 if steep else 0.15 * scale
        self.unit = grid + self.offset if self.pivot.bounded else np.hypot(grid, scale)
        self.t = t = self.coordinate(grid)
        # Next to a pole, the distance itself is rounding error.
        self.trusted = (np.abs(self.unit) > 1e-7 * (scale + np.abs(self.pivot.origin).max())).astype(float)
        self.gaps = np.minimum(np.append(t[1:], t[-1]) - np.append(t[0], t[:-1]), 2.0) / 2
        if (
            self.knots is None
            or not np.array_equal(t[np.minimum(t.searchsorted(self.knots), len(t) - 1)], self.knots)
            or (self.knots[0], self.knots[-1]) != (t[0], t[-1])
        ):
            self.thin(min(max(COARSE_KNOTS // self.pivot.count, 9), 48))
        if len(self.knots) < 3 or 2 * len(self.knots) * self.pivot.count > MOST_UNKNOWNS:
            return None
        self.connect()
        return self.encode(marginal, curvature)

    def thin(self, wanted: int) -> None:
        """Choose knots evenly spaced in the coordinate. Where the grid is sparse errors die slowly, so all stay."""
        t = self.t
        gaps = t[1:] - t[:-1]
        apart = t[np.concatenate(([True], np.minimum(gaps[1:], gaps[:-1]) > min(2e-3, 1 / len(t)), [True]))]
        bins = np.minimum((apart[1:] - apart[:-1]) * (wanted / min(t[-1] - t[0], 20)), 1.0).cumsum().astype(int)
        self.knots, self.total = apart[np.concatenate(([True], bins[:-1] != np.append(0, bins[:-2]), [True]))], None

    def connect(self) -> None:
        """Make the matrices that carry levels and slopes between the coarse knots and the whole grid."""
        self.coarse, self.spread = self.t.searchsorted(self.knots), self.prolongation()
        # A least-squares fit, so that an error at one kink is not mistaken for a broad one.
        weights = self.gaps * (self.trusted + 1e-6)
        weighted = self.spread * np.concatenate((weights, 0.01 * self.gaps * self.gaps * weights))
        self.gather = (np.linalg.inv(weighted @ self.spread.T) @ weighted).T

    def prolongation(self) -> Array:
        """The matrix that takes levels and slopes from the coarse knots to all of them."""
        knots, points, count = self.knots, np.arange(len(self.t)), len(self.knots)
        left, weights = hermite_basis(knots, self.t)
        width = knots[left + 1] - knots[left]
        u = (self.t - knots[left]) / width
        rise = 6 * u * (1 - u)
        slopes = -rise / width, rise / width, 1 - u - 0.5 * rise, u - 0.5 * rise
        matrix = np.zeros((2 * count, 2, len(points)))
        matrix[left + np.array([[0], [1], [count], [count + 1]]), :, points] = np.array([weights, slopes]).transpose(
            1, 2, 0
        )
        return matrix.reshape(2 * count, -1)

    def encode(self, marginal: Array, curvature: Array) -> Array:
        found = np.empty((self.pivot.count, 2, len(self.grid)))
        found[:, 0], found[:, 1] = np.log(marginal), curvature / marginal * self.unit
        return found

    def install(self, y: Array) -> None:
        marginal = np.exp(y[:, 0])
        self.pivot.absorb(self.grid, marginal, marginal * y[:, 1] / self.unit)
        for step in self.others:
            step.solve(self.effort)

    def jacobian(self, y: Array, found: Array) -> Array:
        pivot, coarse, nudge = self.pivot, self.coarse, 1e-6
        count, knots = pivot.count, len(coarse)
        # Each knot has a twin just above it, and their difference gives the rows for the slopes.
        grid = self.grid[coarse]
        x = filled(pivot.origin + np.concatenate((grid, grid + nudge * self.unit[coarse])), (count, 2 * knots))
        levels = found[:, 0, coarse]
        own = np.concatenate((levels, levels + nudge * found[:, 1, coarse]), 1)
        rows = source = np.arange(count)
        weight = np.ones((count, 1))
        for step in self.ring:
            states, next_row, factor = step.propagate(x, rows)
            shape = (len(x), max(states.shape[1], next_row.shape[1]), x.shape[1])
            x, weight = (filled(part, shape).reshape(-1, shape[2]) for part in (states, weight[:, None] * factor))
            if shape[1] > 1 or next_row.shape != shape[:2]:
                next_row, source = next_row + np.zeros(shape[:2], int), source.repeat(shape[1])
            rows = next_row.ravel()
        t = self.coordinate(x - pick(pivot.origin, rows))
        ahead = Hermite(filled(self.t, (count, len(self.t))), y[:, 0], y[:, 1])(t, rows)[0]
        weight *= np.exp(np.minimum(ahead - pick(own, source), 300))
        left, basis = hermite_basis(self.t[coarse], t)
        size = 2 * knots * count
        left += ((source * (2 * knots * size) + rows * (2 * knots))[:, None]) + np.arange(0, 2 * knots * size, size)
        matrix = np.zeros(size * size + knots + 1)
        for shift, part in zip((0, 1, knots, knots + 1), basis, strict=True):
            matrix[shift : shift + size * size] += np.bincount(left.ravel(), (weight * part).ravel(), size * size)
        matrix = matrix[: size * size].reshape(count, 2, knots, size)
        matrix[:, 1] = (matrix[:, 1] - matrix[:, 0]) * (self.trusted[coarse, None] / nudge)
        return matrix.reshape(size, size)

    def resolvent(self, y: Array, found: Array) -> Array | None:
        """J + J^2 + ..., which turns one step into the whole distance; or None where that sum diverges."""
        jacobian = self.jacobian(y, found)
        if not np.isfinite(jacobian.sum()):
            return None
        identity = np.eye(len(jacobian))
        total = np.linalg.inv(identity - jacobian) - identity
        knots = len(self.coarse)
        levels = total.reshape(-1, 2, knots, self.pivot.count, 2, knots)[:, 0, :, :, 0].sum((2, 3))
        self.memory = 1 + abs(levels.max())
        return total if levels.min() > -1 else None

    def run(self, tolerance: float, most: int) -> bool:
        """Iterate until the estimated distance to the fixed point is within the tolerance; False if it gets stuck."""
        y = self.prepare()
        if y is None:
            return False
        weights = (self.trusted / (1 + 0.1 * np.abs(y[:, :1]))) * np.array([1 + 0 * self.gaps, 0.2 * self.gaps])
        mixer, total, safe, plain, failures = Anderson(8, y.size), self.total, None, 0, 0
        history: list[float] = []
        while self.iterations < most and failures < 12:
            self.iterations += 1
            try:
                self.install(y)
                found = self.encode(*self.pivot.signal(self.grid))
            except ModelError:
                found = y * np.nan
            residual = found - y
            size = self.step = float(np.abs(residual * weights).max())
            if not (self.pivot.concave and size < (np.inf if safe is None else 0.3 + 30 * safe[1])):
                if safe is None:
                    return False
                # The last accelerated step went wrong: go back, and take plain steps for a while.
                failures, self.pivot.concave = failures + 1, True
                y, safe, total, plain = safe[0], None, None, 2**failures
                continue
            stalled = len(history) > 6 and history[-1] > 0.2 * history[-6]
            if not plain and (total is None or (history and history[-1] > 0.6) or stalled):
                if (
                    stalled
                    and len(self.knots) < len(self.grid)
                    and len(self.knots) * self.pivot.count < 8 * COARSE_KNOTS
                ):
                    self.thin(2 * len(self.knots))
                    self.connect()
                total = self.total = self.resolvent(y, found)
                history = []
                mixer.restart()
                failures += stalled or total is None
                plain = 2**failures if total is None or (stalled and failures > 3) else 0
            if plain or total is None:
                y, safe, total, plain = found, None, None, plain - 1
                continue
            flat = residual.reshape(len(y), -1)
            step = (flat + (total @ (flat @ self.gather).ravel()).reshape(len(y), -1) @ self.spread).reshape(y.shape)
            weighted = step * weights
            self.distance = float(np.abs(weighted).max())
            history.append(self.distance)
            if self.distance < tolerance or size < 1e-14:
                self.install(y + step)
                return True
            safe = found, size
            if self.distance > 1:
                y = found + (step - residual) / self.distance
            else:
                y = mixer(y.ravel(), step.ravel(), weighted.ravel()).reshape(y.shape)
            # A slope that changed sign would fold the endogenous grid.
            np.minimum(y[:, 1], 0.1 * found[:, 1], out=y[:, 1])
        self.install(y if safe is None else safe[0])
        return False
