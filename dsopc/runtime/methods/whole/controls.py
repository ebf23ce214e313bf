"""The feasible range of a control, and the best control within it. Several are nested, the last innermost."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.boundary import last_inside
from dsopc.runtime.numerics.maximum import NESTED, SCAN, THOROUGH, global_maximum
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME
from dsopc.runtime.steps.contract import Valuation

# A range wider than this many times the state's size is searched on a log scale, as an unbounded one is.
WIDE_RANGE = 1e4
# That scale ends at this many times the size. A best control beyond the second number of times has no maximum.
FARTHEST, RUNAWAY_CONTROL = 1e15, 1e12

# From some problems, by their indices or None for all, and controls by those, to slacks that must not be negative.
Margins = Callable[[Array | None, Array], Array]


class Range(NamedTuple):
    low: Array
    high: Array
    size: Array

    def take(self, index: Array | None) -> "Range":
        return self if index is None else Range(*[each[index] for each in self])

    def at(self, fraction: Array) -> Array:
        """The control at some fractions of the way, which are exactly its bounds at 0 and 1."""
        low, high, size = self
        even = low * (1 - fraction) + high * fraction
        if everywhere(narrow := high - low < WIDE_RANGE * size):
            return even
        odds, anchored = fraction / (1 - fraction), np.abs(low) < WIDE_RANGE * size
        rising, falling = low + size * np.minimum(odds**3, FARTHEST), high - size * np.minimum(odds**-3, FARTHEST)
        both = size * np.clip(odds**2 - odds**-2, -FARTHEST, FARTHEST) / 8
        wide = np.where(anchored, rising, np.where(np.abs(high) < WIDE_RANGE * size, falling, both))
        return np.where(narrow, even, np.clip(wide, low, high))

    @property
    def empty(self) -> Array:
        return ~(self.low <= self.high + SAME * self.size) | (self.low == np.inf) | (self.high == -np.inf)


def control_range(batch: Batch, scale: float, search: bool = True, scan: Array = SCAN) -> Range:
    """Of the first control that is not fixed. Affine constraints give it in closed form, and a search adds the rest."""
    found, place = affine_range(batch, scale), len(batch.fixed)
    if search and batch.searched and place == batch.equations.controls - 1:
        found = narrowed(partial(own_margins, batch), found, scan)
    if batch.equations.idle is None:
        return found
    idle, rest = batch.step.idle[place, batch.rows] & ~found.empty, np.clip(0.0, found.low, found.high)
    return Range(np.where(idle, rest, found.low), np.where(idle, rest, found.high), found.size)


def affine_range(batch: Batch, scale: float) -> Range:
    equations, place, count = batch.equations, len(batch.fixed), len(batch.rows)
    last, zeros = place == equations.controls - 1, [np.float64(0)] * (equations.controls - place)
    arguments = (*batch.states, *batch.fixed, *zeros, *[None] * len(batch.step.setting.stage.late_shocks))
    terms = equations.lines(*arguments) if equations.lines else []
    lines = [
        line
        for line, owner in zip(zip(terms[::2], terms[1::2], strict=True), equations.owners, strict=True)
        if owner == place
    ]
    if last and equations.motion is not None:
        levels, slopes = equations.transition(*arguments), equations.motion(*arguments)
        ends = [end for end in batch.ends(batch.next_row) if end[0] in equations.affine]
        ends += batch.edge(levels, batch.next_row) if batch.straight_edge else []
        lines += [(side * (levels[axis] - end), side * slopes[axis]) for axis, side, end in ends]
    low, high = np.empty((2, count))
    low[:], high[:], certain = -np.inf, np.inf, len(batch.probability) == 1 and not batch.step.sparse
    for level, slope in lines:
        # A constraint that the control cannot help, or that is undefined, empties the range if it fails.
        if not (certain and isinstance(slope, (int, float))):
            root, possible = np.divide(-level, slope, dtype=float), batch.probability > 0
            least = np.where(slope > 0, root, np.where((slope < 0) | (level >= -SAME * NEGLIGIBLE), -np.inf, np.inf))
            np.maximum(low, np.where(possible, least, -np.inf).max(0), out=low)
            np.minimum(high, np.where(possible & (slope < 0), root, np.inf).min(0), out=high)
        elif slope:
            end = (low if slope > 0 else high)[None]
            (np.maximum if slope > 0 else np.minimum)(end, level / -slope, out=end)
        elif not everywhere(met := np.greater_equal(level, -SAME * NEGLIGIBLE)):
            np.copyto(low[None], np.inf, where=~met)
    return Range(low + 0.0, high + 0.0, batch.size + scale)


def own_margins(batch: Batch, index: Array | None, controls: Array) -> Array:
    """Of the last control, in the constraints that give it no bound in closed form."""
    part = batch.take(index)
    return part.margin(part.move(controls[:, None]))


def room_left(batch: Batch, scale: float, index: Array | None, controls: Array) -> Array:
    """The width of the last control's bounds, after the one before it."""
    problems = np.arange(len(batch.rows)) if index is None else index
    low, high, _ = affine_range(batch.take(np.tile(problems, len(controls)), controls.ravel()), scale)
    return np.fmax(high - low, -np.inf).reshape(controls.shape)


def narrowed(margins: Margins, found: Range, scan: Array) -> Range:
    """From the least control whose margin is not negative to the greatest. There may be gaps between."""

    def scores(index: Array | None) -> Callable[[Array], Array]:
        own = found.take(index)
        return lambda fraction: margins(index, own.at(fraction))

    fits, fractions = scores(None)(scan) >= 0, scan[:, 0]
    ends = np.array([fits.argmax(0), len(scan) - 1 - fits[::-1].argmax(0)])
    inside, outside = fractions[ends], fractions[np.clip(ends + np.array([[-1], [1]]), 0, len(scan) - 1)]
    hopeless = ~fits.any(0) | found.empty
    if len(lost := (hopeless & ~found.empty).nonzero()[0]):
        # The feasible controls may all lie between two that were scanned.
        best, margin = global_maximum(lambda index: scores(lost if index is None else lost[index]), len(lost))
        after = np.clip(fractions.searchsorted(best), 1, len(scan) - 1)
        inside[:, lost], outside[:, lost], hopeless[lost] = best, fractions[[after - 1, after]], margin < 0
    bounds, far = found.at(inside), found.at(outside)
    side, which = ((inside != outside) & ~hopeless).nonzero()
    if len(which):
        bracket = bounds[side, which], far[side, which], found.size[which]
        bounds[side, which] = last_inside(lambda index, controls: margins(which[index], controls), *bracket)
    low, high = np.where(inside[0] == 0, found.low, bounds[0]), np.where(inside[1] == 1, found.high, bounds[1])
    return Range(np.where(hopeless, np.inf, low), np.where(hopeless, -np.inf, high), found.size)


def is_feasible(batch: Batch, scale: float) -> Array:
    """Whether some controls meet all the constraints, and lead to a feasible state at every node."""
    left = batch.equations.controls - len(batch.fixed)
    found = control_range(batch, scale)
    fits = (found.low <= found.high) & ~found.empty
    if left > 1:
        inner = batch.take(np.tile(np.arange(len(fits)), len(NESTED.scan)), found.at(NESTED.scan).ravel())
        fits &= is_feasible(inner, scale).reshape(len(NESTED.scan), -1).any(0)
    return fits


def feasibility_margin(batch: Batch, relaxed: bool) -> Array:
    """It is not negative where a problem is feasible. Without a control it is a slack, which a secant can follow."""
    if not batch.equations.controls:
        return batch.margin(batch.move())[0]
    return np.where(may_be_feasible(batch) if relaxed else is_feasible(batch, 1.0), np.inf, -np.inf)


def may_be_feasible(batch: Batch) -> Array:
    """Whether the constraints that no control enters are met. All the others are NaN at controls that are."""
    equations, move = batch.equations, batch.move(*[np.float64(np.nan)] * batch.equations.controls)
    terms = equations.lines(*move.arguments) if equations.lines else []
    slacks = [np.where(slope == 0, level, np.nan) for level, slope in zip(terms[::2], terms[1::2], strict=True)]
    slacks += equations.slacks(*move.arguments) if equations.slacks else []
    slacks += [
        side * (move.states[axis] - end)
        for axis, side, end in batch.ends(move.rows) + batch.edge(move.states, move.rows)
    ]
    least: Array = reduce(np.fmin, slacks, np.array(np.inf))
    return ~batch.spread((least < 0) & (move.probability > 0), move).any(-2)[0]


class Best(NamedTuple):
    worth: Array
    controls: tuple[Array, ...]
    fraction: Array = None  # of the way along its range, for the first control


def searched_range(batch: Batch, scale: float) -> tuple[Range, Array]:
    """The range to scan, and where it is empty, for which 0 stands in.

    The last control but one goes only as far as leaves room for the last, so that their joint corners are tried.
    """
    found = control_range(batch, scale, scan=SCAN if batch.equations.controls == 1 else NESTED.scan)
    if batch.equations.controls - len(batch.fixed) == 2:
        tight = narrowed(partial(room_left, batch, scale), found, NESTED.scan)
        # Rounding may leave no room at a state's very limit.
        found = Range(*np.where(tight.empty, found, tight))
    low, high, empty = found.low, np.maximum(found.low, found.high), found.empty
    return Range(np.where(empty, 0.0, low), np.where(empty, 0.0, high), found.size), empty


def best_controls(batch: Batch, ahead: Valuation, scale: float) -> Best:
    left, count = batch.equations.controls - len(batch.fixed), len(batch.rows)
    if not left:
        return Best(filled(batch.worth(ahead)[0], (count,)), ())
    found, empty = searched_range(batch, scale)

    def scores(index: Array | None) -> Callable[[Array], Array]:
        part, own = batch.take(index), found.take(index)
        if left == 1:
            return lambda fraction: part.worth(ahead, own.at(fraction)[:, None])

        def nested(fraction: Array) -> Array:
            inner = part.take(np.tile(np.arange(fraction.shape[1]), len(fraction)), own.at(fraction).ravel())
            return best_controls(inner, ahead, scale).worth.reshape(fraction.shape)

        return nested

    fraction, worth = global_maximum(scores, count, THOROUGH if batch.equations.controls == 1 else NESTED)
    control = found.at(fraction)
    rest = best_controls(batch.take(np.arange(count), control), ahead, scale).controls if left > 1 else ()
    return Best(np.where(empty, -np.inf, worth), (control, *rest), fraction)
