"""The upper envelope of endogenous gridpoints that fold back, as they do where the value ahead is not concave.

Every stretch of gridpoints along which the state rises is a branch of local maxima, and so is every corner. At each
state the best branch is kept, and where two cross the crossing becomes a double knot (Iskhakov, Jorgensen, Rust and
Schjerning, 2017). Candidates are compared by the objective itself, so an error in a policy counts only squared.
"""

from __future__ import annotations

import numpy as np

from dsopc.runtime.basics import Array, filled
from dsopc.runtime.egm import EndogenousGrid
from dsopc.runtime.hermite import hermite_at
from dsopc.runtime.kinks import CLIFF
from dsopc.runtime.knots import Knots
from dsopc.runtime.roots import find_root


def row_keys(rows: Array, states: Array) -> Array:
    """Complex numbers sort by their real part and then their imaginary one, so all rows make one exact search."""
    keys = np.empty(len(rows), complex)
    keys.real, keys.imag = rows, states
    return keys


class Branches:
    """Rising segments of candidate policies. `ends` is (state, control, slope) by (left, right) by segment."""

    def __init__(self, step: EndogenousGrid, curves: list[tuple[Array, Knots]]) -> None:
        self.step = step
        rows, ends = [], []
        for curve_rows, knots in curves:
            fields = np.array(knots[:3])
            pairs = np.stack((fields[:, :, :-1], fields[:, :, 1:]), 1)
            rising = np.isfinite(pairs).all((0, 1)) & (pairs[0, 1] > pairs[0, 0])
            rows.append(curve_rows[rising.nonzero()[0]])
            ends.append(pairs[:, :, rising])
        self.rows, self.ends = np.concatenate(rows), np.concatenate(ends, 2)
        # At the turn of a fold the true slope is infinite, and would throw the cubic off.
        secant = (self.ends[1, 1] - self.ends[1, 0]) / (self.ends[0, 1] - self.ends[0, 0])
        self.ends[2] = np.where(np.abs(self.ends[2] - secant) > 3 * np.abs(secant) + 1, secant, self.ends[2])

    def at(self, segments: Array, states: Array) -> tuple[Array, Array, Array]:
        """The control, its slope and the objective."""
        step, rows = self.step, self.rows[segments]
        control, slope = hermite_at(states, *self.ends[:, :, segments])
        control = np.clip(control, *[filled(end, (step.count, 1))[rows, 0] for end in (step.low, step.high)])
        worth = step.worth(states[:, None], control[:, None], rows)[:, 0]
        return control, slope, np.where(np.isnan(worth), -np.inf, worth)

    def best(self, keys: Array) -> tuple[Array, Array]:
        """For each interval between neighbouring keys, the best segment at its left end and at its right; or -1."""
        first = keys.searchsorted(row_keys(self.rows, self.ends[0, 0]))
        counts = keys.searchsorted(row_keys(self.rows, self.ends[0, 1])) - first
        segments = np.repeat(np.arange(len(counts)), counts)
        intervals = np.arange(len(segments)) + np.repeat(first - (counts.cumsum() - counts), counts)
        winners = np.full((2, len(keys) - 1), -1)
        winners[:, intervals] = segments
        contested = np.bincount(intervals, minlength=len(keys))[intervals] > 1
        segments, intervals = segments[contested], intervals[contested]
        for side in (0, 1) if len(segments) else ():
            order = np.lexsort((self.at(segments, keys.imag[intervals + side])[2], intervals))
            last = np.append(intervals[order][1:] != intervals[order][:-1], True)
            winners[side, intervals[order][last]] = segments[order][last]
        return winners[0], winners[1]

    def crossings(self, left: Array, right: Array, low: Array, high: Array) -> Array:
        """The state at which each segment of `right` overtakes that of `left`."""
        equations = self.step.at(self.rows[left])

        def lead(states: Array) -> tuple[Array, Array]:
            found = [self.at(segments, states) for segments in (left, right)]
            marginals = [equations.envelope(states[:, None], c[:, None], slope[:, None])[0] for c, slope, _ in found]
            return found[0][2] - found[1][2], (marginals[0] - marginals[1])[:, 0]

        return find_root(lead, low, high, 0.5 * (low + high), self.step.effort.scale, 1e-4, 1e-10)


def candidate_curves(step: EndogenousGrid, grid: Array, knots: Knots) -> list[tuple[Array, Knots]]:
    """The gridpoints themselves, and the corners: at the limits, and on each side of a jump in the value ahead."""
    curves = [(np.arange(step.count), step.with_stretches(grid, knots))]
    outgoing, valid = filled(step.states(grid), knots.state.shape), np.isfinite(knots.state + knots.slope)
    floors, ceilings = np.zeros(valid.shape, bool), np.zeros(valid.shape, bool)
    floors[:, 0], ceilings[:, -1] = step.bounded & ~valid[:, 0], step.top is not None
    if step.bounded:
        curves.append((np.arange(step.count), step.first_corner(knots)))
    ceilings[:, :-1] = valid[:, :-1] & ~valid[:, 1:]
    if step.ahead is not None:
        cliffs = step.ahead.take(step.ahead.order == CLIFF)
        after = (outgoing[cliffs.rows] <= cliffs.right[:, None]).sum(1)
        within = (after > 0) & (after < len(grid))
        floors[cliffs.rows[within], after[within]] = True
        ceilings[cliffs.rows[within], (outgoing[cliffs.rows] < cliffs.left[:, None]).sum(1)[within] - 1] = True
    rows = floors.nonzero()[0]
    if len(rows):
        ends = np.where(valid, knots.state, outgoing + 1e8 * step.effort.scale)[floors][:, None]
        curves.append((rows, step.corner_below(ends, outgoing[floors][:, None], rows)))
    rows = (ceilings & valid).nonzero()[0]
    if len(rows):
        starts = knots.state[ceilings & valid][:, None]
        curves.append((rows, step.corner_above(starts, outgoing[ceilings & valid][:, None], rows)))
    return curves


def upper_envelope(step: EndogenousGrid, grid: Array, knots: Knots) -> Knots:
    branches = Branches(step, candidate_curves(step, grid, knots))
    keys = np.unique(row_keys(np.tile(branches.rows, 2), branches.ends[0].ravel()))
    # Past the last gridpoint only corners are known, and they are not the best there.
    tops = np.where(np.isfinite(knots.state[:, -1]) & (step.top is None), knots.state[:, -1], np.inf)
    for remaining in range(3, -1, -1):
        left, right = branches.best(keys)
        low, high = keys.imag[:-1], keys.imag[1:]
        (split,) = ((left != right) & (high - low > 1e-9 * (np.abs(high) + step.effort.scale))).nonzero()
        if not (len(split) and remaining):
            break
        # A third branch may be better still at a crossing, so the crossings are judged in their turn.
        at = branches.crossings(left[split], right[split], low[split], high[split])
        margin = 2e-10 * (np.abs(at) + step.effort.scale)
        sides = np.clip([at - margin, at + margin], low[split], high[split]).ravel()
        keys = np.unique(np.concatenate((keys, row_keys(np.tile(keys.real[split], 2), sides))))
    (intervals,) = ((left >= 0) & (low < tops[branches.rows[left]])).nonzero()
    if not len(intervals):
        raise step.error("the objective is not a finite number at any gridpoint", "utility")
    segments = left[intervals]
    # One knot at each end of every run of a winning segment, less those that the next segment repeats.
    (starts,) = np.append(True, segments[1:] != segments[:-1]).nonzero()
    stops = np.append(starts[1:], len(segments)) - 1
    states = np.stack((low[intervals[starts]], high[intervals[stops]]), 1).ravel()
    segments = np.repeat(segments[starts], 2)
    fields = np.array([states, *hermite_at(states, *branches.ends[:, :, segments])])
    rows = branches.rows[segments]
    same = np.abs(np.diff(fields)) <= 1e-9 * np.abs(fields[:, 1:]) * np.array([[0.0], [1.0], [10.0]])
    new = np.append(True, ~same.all(0) | (rows[1:] != rows[:-1]))
    fields, counts = fields[:, new], np.bincount(rows[new], minlength=step.count)
    if not counts.all():
        raise step.error("no policy was found in some discrete state")
    # Shorter rows repeat their last knot.
    index = (counts.cumsum() - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return Knots(*fields[:, index])
