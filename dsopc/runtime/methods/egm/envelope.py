"""The upper envelope: a filter on endogenous gridpoints that fold back, as they do before a value that is not concave.

Every stretch of gridpoints along which the state rises is a branch of local maxima, and so is every corner. At each
state the best branch is kept, and where two cross the crossing becomes a double knot (Iskhakov, Jorgensen, Rust and
Schjerning, 2017). Candidates are compared by the objective itself, so an error in a policy counts only squared.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.value_table import ValueTable, knots_with
from dsopc.runtime.methods.egm.corners import CORNER_REACH, corner_above, corner_below, first_corner, with_stretches
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, pick, spanned
from dsopc.runtime.numerics.hermite import hermite_at
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.roots import find_root
from dsopc.runtime.numerics.tolerances import LAST_PLACES, NEGLIGIBLE
from dsopc.runtime.steps.contract import Problem, Valuation
from dsopc.runtime.steps.kinks import CLIFF

# A third branch may be better still at a crossing, so crossings are judged in their turn, this many times.
CROSSING_ROUNDS = 3
# The Newton step at which a crossing is found, and the relative precision of its place.
CROSSING_STEP, CROSSING_PRECISION = 1e-3, 1e-10
# The first guess at a crossing is at least this share of its interval from either end.
CROSSING_INSET = 1e-3
# Objectives this close, relatively, differ by rounding alone.
TIED = 4 * LAST_PLACES
BOTH_ENDS = np.array([[0], [1]])
# Two knots at one state are the same if their controls, and their slopes, agree within these.
REPEATED = np.array([[0.0], [NEGLIGIBLE], [10 * NEGLIGIBLE]])


class Contests(NamedTuple):
    """Stretches of states, each within one interval, whose best segments at the two ends differ."""

    interval: Array
    left: Array
    right: Array
    low: Array
    high: Array


class Branches:
    """Rising segments of candidate policies. `ends` is (state, control, slope) by (left, right) by segment."""

    def __init__(self, problem: Problem, curves: list[tuple[Array, Knots]], ahead: Callable[[], Valuation]) -> None:
        self.problem, self.valuation = problem, ahead
        fields = np.concatenate([np.array(knots[:3]).reshape(3, -1) for _, knots in curves], 1)
        rows = np.concatenate([rows for rows, _ in curves])
        lengths = np.concatenate([0 * rows + knots.state.shape[1] for rows, knots in curves])
        finite = np.isfinite(fields[0] + fields[1] + fields[2])
        rising = finite[1:] & finite[:-1] & (fields[0, 1:] > fields[0, :-1])
        rising[lengths.cumsum()[:-1] - 1] = False
        (left,) = rising.nonzero()
        self.rows, self.ends = rows.repeat(lengths)[left], fields.take(left + BOTH_ENDS, 1)
        # At the turn of a fold the true slope is infinite, and would throw the cubic off.
        secant = (self.ends[1, 1] - self.ends[1, 0]) / (self.ends[0, 1] - self.ends[0, 0])
        self.ends[2] = np.where(np.abs(self.ends[2] - secant) > 3 * np.abs(secant) + 1, secant, self.ends[2])

    @lazy
    def ahead(self) -> Valuation:
        """Needed only if two branches meet."""
        return self.valuation()

    def at(self, segments: Array, states: Array) -> tuple[Array, Array, Array]:
        """The control, its slope and the objective."""
        step, rows = self.problem.step, self.rows[segments]
        control, slope = hermite_at(states, *self.ends.take(segments, 2))
        control = np.minimum(np.maximum(control[:, None], pick(step.low, rows)), pick(step.high, rows))
        worth = self.problem.objective.worth(states[:, None], control, rows, self.ahead)
        return control, slope[:, None], np.fmax(worth[:, 0], -np.inf)

    def cover(self) -> tuple[Array, Array, Array]:
        """All segments' ends in order, row after row; and each pair of a segment and an interval that it spans."""
        # Complex numbers sort by their real parts first. These are nearly in order, which a stable sort exploits.
        keys = np.empty((len(self.rows), 2), complex)
        keys.real, keys.imag = self.rows[:, None], self.ends[0].T
        order = keys.argsort(None, kind="stable")
        keys, places = keys.take(order), np.empty(len(order), np.intp)
        distinct = np.concatenate(([True], keys[1:] != keys[:-1]))
        places[order] = distinct.cumsum() - 1
        return keys.imag[distinct], *spanned(places[::2], places[1::2])

    def crossings(self, contests: Contests, guess: Array) -> Array:
        """The state at which the right segment of each contest overtakes the left one."""
        both, count = np.concatenate((contests.left, contests.right)), len(guess)
        equations, scale = self.problem.step.at(self.rows[both]), self.problem.effort.scale

        def lead(states: Array) -> tuple[Array, Array]:
            states = np.concatenate((states, states))
            control, slope, worth = self.at(both, states)
            marginal, gap = equations.envelope(states[:, None], control, slope)[0][:, 0], worth[:count] - worth[count:]
            return np.where(np.abs(gap) < TIED * np.abs(worth[count:]), 0.0, gap), marginal[:count] - marginal[count:]

        return find_root(lead, contests.low, contests.high, guess, scale, CROSSING_STEP, CROSSING_PRECISION)


def best_of(segments: Array, worth: Array, places: Array, count: int) -> tuple[Array, Array]:
    """At each of `count` places, the segment that is worth most there, or -1; and that worth."""
    most, winners = np.full(count, -np.inf), np.full(count, -1)
    np.maximum.at(most, places, worth)
    won = worth == most[places]
    winners[places[won]] = segments[won]
    return winners, most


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


def value_ahead(problem: Problem, grid: Array, knots: Knots) -> Valuation:
    """A fast path: where it is a sum over many nodes, a table on the gridpoints, at which its derivatives are known."""
    exact, axis, followed = problem.successor.valuation, problem.objective.axis, problem.followed
    plain = (
        problem.effort.options.accuracy or problem.effort.options.fixed or not (problem.outlook.risky and axis.bounded)
    )
    if plain or knots.marginal is None or axis.top is not None or (followed and anywhere(followed.order == CLIFF)):
        return exact
    states = filled(axis.states(grid), knots.state.shape)
    values, derivatives = filled(exact.at(states), states.shape), (knots.marginal, knots.curvature)
    if not everywhere(np.isfinite(values + knots.marginal + knots.curvature)):
        return exact
    ends = [(each[:, :-1], each[:, 1:], each[:, :: len(grid) - 1]) for each in derivatives]
    return Valuation(ValueTable(knots_with(states, axis.origin, *ends), values), exact.level)


def upper_envelope(problem: Problem, grid: Array, knots: Knots) -> Knots:
    branches = Branches(problem, candidate_curves(problem, grid, knots), partial(value_ahead, problem, grid, knots))
    if not len(branches.rows):
        raise problem.step.setting.error("the objective is not a finite number at any gridpoint", "utility")
    states, segments, intervals = branches.cover()
    best = np.full(len(states) - 1, -1)
    best[intervals] = segments
    low, high, contested = states[:-1], states[1:], np.bincount(intervals)[intervals] > 1
    if anywhere(contested):
        best, low, high = judged(branches, best, states, segments[contested], intervals[contested])
    # Past the last gridpoint only corners are known, and they are not the best there.
    tops = np.where(np.isfinite(knots.state[:, -1]) & (problem.objective.axis.top is None), knots.state[:, -1], np.inf)
    (kept,) = ((best >= 0) & (low < tops[branches.rows[best]]) & (low < high)).nonzero()
    return winning_knots(branches, best[kept], low[kept], high[kept])


def judged(branches: Branches, best: Array, states: Array, segments: Array, intervals: Array) -> tuple[Array, ...]:
    """The best segment in each interval, and its two ends. An interval in which the best changes is cut there."""
    # A segment's next interval starts where its last one ends, so one evaluation serves both.
    ends = np.concatenate((segments[1:] != segments[:-1], [True]))
    ends[:-1] |= intervals[1:] != intervals[:-1] + 1
    found = branches.at(
        np.concatenate((segments, segments[ends])), states[np.concatenate((intervals, intervals[ends] + 1))]
    )[2]
    first, last = found[: len(segments)], found[1 : len(segments) + 1].copy()
    last[ends] = found[len(segments) :]
    (left, most_first), (right, most_last) = (best_of(segments, worth, intervals, len(best)) for worth in (first, last))
    best, low, high = np.where(left < 0, best, left), states[:-1], states[1:]
    (cut,) = ((left != right) & (high - low > NEGLIGIBLE * (np.abs(high) + branches.problem.effort.scale))).nonzero()
    if not len(cut):
        return best, low, high
    # How far each of the two winners is behind at the other end says roughly where they cross.
    behind = np.ones((2, len(best)))
    for side, (winners, worth, most) in enumerate(((right, first, most_first), (left, last, most_last))):
        own = segments == winners[intervals]
        behind[side, intervals[own]] = most[intervals[own]] - worth[own]
    share = np.fmax(np.fmin(behind[0, cut] / (behind[0, cut] + behind[1, cut]), 1 - CROSSING_INSET), CROSSING_INSET)
    contests, done = Contests(cut, left[cut], right[cut], low[cut], high[cut]), [(np.arange(len(best)), best, low)]
    for _ in range(CROSSING_ROUNDS):
        at = branches.crossings(contests, contests.low + share * (contests.high - contests.low))
        third = outdone(branches, contests, at, segments, intervals)
        done.append((contests.interval, np.where(third < 0, contests.right, third), at))
        if not anywhere(more := third >= 0):
            break
        (interval, left, right, start, end), third, at = (each[more] for each in contests), third[more], at[more]
        halves = (interval, interval), (left, third), (third, right), (start, at), (at, end)
        contests, share = Contests(*map(np.concatenate, halves)), 0.5
    interval, best, low = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort((low, interval))
    interval, best, low = interval[order], best[order], low[order]
    return best, low, np.where(np.append(interval[1:] == interval[:-1], False), np.append(low[1:], 0.0), high[interval])


def outdone(branches: Branches, contests: Contests, at: Array, segments: Array, intervals: Array) -> Array:
    """At each crossing, a third segment that is better than the two which cross, or -1."""
    if np.bincount(intervals)[contests.interval].max() == 2:
        return np.full(len(at), -1)
    order = intervals.argsort(kind="stable")
    which, index = spanned(*[intervals[order].searchsorted(contests.interval, side) for side in ("left", "right")])
    rivals = segments[order[index]]
    winners = best_of(rivals, branches.at(rivals, at[which])[2], which, len(at))[0]
    return np.where((winners == contests.left) | (winners == contests.right), -1, winners)


def winning_knots(branches: Branches, segments: Array, low: Array, high: Array) -> Knots:
    """One knot at each end of every run of a winning segment, less those that the next segment repeats."""
    (starts,) = np.append(True, segments[1:] != segments[:-1]).nonzero()
    stops = np.append(starts[1:], len(segments)) - 1
    states, segments = np.stack((low[starts], high[stops]), 1).ravel(), np.repeat(segments[starts], 2)
    fields, rows = np.array([states, *hermite_at(states, *branches.ends.take(segments, 2))]), branches.rows[segments]
    same = np.abs(fields[:, 1:] - fields[:, :-1]) <= REPEATED * np.abs(fields[:, 1:])
    new = np.append(True, ~same.all(0) | (rows[1:] != rows[:-1]))
    fields, counts = fields[:, new], np.bincount(rows[new], minlength=len(branches.problem.outlook.lowest))
    if not counts.all():
        raise branches.problem.step.setting.error("no policy was found in some discrete state")
    # Shorter rows repeat their last knot.
    index = (counts.cumsum() - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return Knots(*fields[:, index])
