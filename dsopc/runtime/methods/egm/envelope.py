"""The upper envelope: a filter on endogenous gridpoints that fold back, as they do before a value that is not concave.

Every stretch of gridpoints along which the state rises is a branch of local maxima, and so is every corner. At each
state the best branch is kept, and where two cross the crossing becomes a double knot (Iskhakov, Jorgensen, Rust and
Schjerning, 2017). Candidates are compared by the objective itself, so an error in a policy counts only squared.
"""

import numpy as np

from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.methods.egm.corners import CORNER_REACH, corner_above, corner_below, first_corner, with_stretches
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.hermite import hermite_at
from dsopc.runtime.numerics.roots import find_root
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import CLIFF

# A third branch may be better still at a crossing, so crossings are judged in their turn, this many times.
CROSSING_ROUNDS = 3
# The Newton step at which a crossing is found, and the relative precision of its place.
CROSSING_STEP, CROSSING_PRECISION = 1e-4, 1e-10
# Two knots at one state are the same if their controls, and their slopes, agree within these.
REPEATED = np.array([[0.0], [NEGLIGIBLE], [10 * NEGLIGIBLE]])


def row_keys(rows: Array, states: Array) -> Array:
    """Complex numbers sort by their real part and then their imaginary one, so all rows make one exact search."""
    keys = np.empty(len(rows), complex)
    keys.real, keys.imag = rows, states
    return keys


class Branches:
    """Rising segments of candidate policies. `ends` is (state, control, slope) by (left, right) by segment."""

    def __init__(self, problem: Problem, curves: list[tuple[Array, Knots]]) -> None:
        self.problem = problem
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
        step, inversion, rows = self.problem.step, self.problem.objective, self.rows[segments]
        control, slope = hermite_at(states, *self.ends[:, :, segments])
        control = np.clip(control, *[filled(end, inversion.least.shape)[rows, 0] for end in (step.low, step.high)])
        worth = inversion.worth(states[:, None], control[:, None], rows, self.problem.successor.valuation)[:, 0]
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
        equations, scale = self.problem.step.at(self.rows[left]), self.problem.effort.scale

        def lead(states: Array) -> tuple[Array, Array]:
            found = [self.at(segments, states) for segments in (left, right)]
            marginals = [equations.envelope(states[:, None], c[:, None], slope[:, None])[0] for c, slope, _ in found]
            return found[0][2] - found[1][2], (marginals[0] - marginals[1])[:, 0]

        return find_root(lead, low, high, 0.5 * (low + high), scale, CROSSING_STEP, CROSSING_PRECISION)


def candidate_curves(problem: Problem, grid: Array, knots: Knots) -> list[tuple[Array, Knots]]:
    """The gridpoints themselves, and the corners: at the limits, and on each side of a jump in the value ahead."""
    axis, every = problem.objective.axis, np.arange(len(knots.state))
    curves = [(every, with_stretches(problem, grid, knots))]
    outgoing, valid = filled(axis.states(grid), knots.state.shape), np.isfinite(knots.state + knots.slope)
    floors, ceilings = np.zeros(valid.shape, bool), np.zeros(valid.shape, bool)
    floors[:, 0], ceilings[:, -1] = axis.bounded & ~valid[:, 0], axis.top is not None
    if axis.bounded:
        curves.append((every, first_corner(problem, grid, knots)))
    ceilings[:, :-1] = valid[:, :-1] & ~valid[:, 1:]
    if problem.followed is not None:
        cliffs = problem.followed.take(problem.followed.order == CLIFF)
        after = (outgoing[cliffs.rows] <= cliffs.right[:, None]).sum(1)
        within = (after > 0) & (after < len(grid))
        floors[cliffs.rows[within], after[within]] = True
        ceilings[cliffs.rows[within], (outgoing[cliffs.rows] < cliffs.left[:, None]).sum(1)[within] - 1] = True
    if len(rows := floors.nonzero()[0]):
        ends = np.where(valid, knots.state, outgoing + CORNER_REACH[-1] * problem.effort.scale)[floors][:, None]
        curves.append((rows, corner_below(problem, ends, outgoing[floors][:, None], rows)))
    ceilings &= valid
    if len(rows := ceilings.nonzero()[0]):
        curves.append((rows, corner_above(problem, knots.state[ceilings][:, None], outgoing[ceilings][:, None], rows)))
    return curves


def upper_envelope(problem: Problem, grid: Array, knots: Knots) -> Knots:
    branches, scale = Branches(problem, candidate_curves(problem, grid, knots)), problem.effort.scale
    keys = np.unique(row_keys(np.tile(branches.rows, 2), branches.ends[0].ravel()))
    for remaining in range(CROSSING_ROUNDS, -1, -1):
        left, right = branches.best(keys)
        low, high = keys.imag[:-1], keys.imag[1:]
        (split,) = ((left != right) & (high - low > NEGLIGIBLE * (np.abs(high) + scale))).nonzero()
        if not (len(split) and remaining):
            break
        at = branches.crossings(left[split], right[split], low[split], high[split])
        margin = 2 * CROSSING_PRECISION * (np.abs(at) + scale)
        sides = np.clip([at - margin, at + margin], low[split], high[split]).ravel()
        keys = np.unique(np.concatenate((keys, row_keys(np.tile(keys.real[split], 2), sides))))
    # Past the last gridpoint only corners are known, and they are not the best there.
    tops = np.where(np.isfinite(knots.state[:, -1]) & (problem.objective.axis.top is None), knots.state[:, -1], np.inf)
    (intervals,) = ((left >= 0) & (low < tops[branches.rows[left]])).nonzero()
    if not len(intervals):
        raise problem.step.setting.error("the objective is not a finite number at any gridpoint", "utility")
    return winning_knots(branches, left[intervals], low[intervals], high[intervals])


def winning_knots(branches: Branches, segments: Array, low: Array, high: Array) -> Knots:
    """One knot at each end of every run of a winning segment, less those that the next segment repeats."""
    (starts,) = np.append(True, segments[1:] != segments[:-1]).nonzero()
    stops = np.append(starts[1:], len(segments)) - 1
    states, segments = np.stack((low[starts], high[stops]), 1).ravel(), np.repeat(segments[starts], 2)
    fields, rows = np.array([states, *hermite_at(states, *branches.ends[:, :, segments])]), branches.rows[segments]
    same = np.abs(np.diff(fields)) <= REPEATED * np.abs(fields[:, 1:])
    new = np.append(True, ~same.all(0) | (rows[1:] != rows[:-1]))
    fields, counts = fields[:, new], np.bincount(rows[new], minlength=len(branches.problem.outlook.lowest))
    if not counts.all():
        raise branches.problem.step.setting.error("no policy was found in some discrete state")
    # Shorter rows repeat their last knot.
    index = (counts.cumsum() - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return Knots(*fields[:, index])
