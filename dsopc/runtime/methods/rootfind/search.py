"""The global maximum of an objective that need not be concave: scan the control, polish each peak, compare values."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.grids.tabulation import incoming_states
from dsopc.runtime.methods.rootfind.derivatives import Maximum
from dsopc.runtime.methods.rootfind.feasibility import just_inside, spread_controls
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.roots import find_root, first_true
from dsopc.runtime.numerics.tolerances import HUGE, NEGLIGIBLE, SAME
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import CLIFF, JUMP_HARM, Kinks, kinks_at

# Fractions of the control's range that are scanned, for a share and for any other.
SHARE_SCAN, CONTROL_SCAN = np.linspace(0, 1, 34)[1:-1], np.linspace(0, 1, 130)[1:-1]
MOST_PEAKS = 6
MOST_BREAKS = 500
# The Newton step at which a peak is found. Its value is off by the square of what that leaves.
PEAK_STEP = 1e-5
# Its first guess is at least this share of the way from either control that was scanned.
PEAK_INSET = 0.02
# Stands for an infinite bound, relative to the state.
FAR_CONTROL = 1e9
# A state at which a break meets a bound gets knots this far to each side, relatively: many times a break's own margin.
ENTRY_MARGIN = 50 * NEGLIGIBLE


def chosen(candidates: Array, places: Array) -> Array:
    """np.take_along_axis on the second of three axes, in a third of the time."""
    rows, count, points = candidates.shape
    return candidates.take(places * points + (np.arange(rows)[:, None, None] * (count * points) + np.arange(points)))


class GlobalSearch(NamedTuple):
    """Candidates run along the second axis of every array."""

    problem: Problem

    def breaks(self, x: Array) -> tuple[Array, Array]:
        """Controls just below, and just above, each one at which the objective breaks."""
        step, equations, kinks = self.problem.step, self.problem.step.equations, self.problem.inherited
        shape, sides = (len(x), step.nodes, x.shape[2]), [np.array([x[:, :0]] * 2)]
        for at in equations.corners(x) if equations.corners else ():
            sides.append(np.array([filled(at, shape if np.shape(at)[1:2] > (1,) else x.shape)] * 2))
        if kinks and (kinks.order == CLIFF).any():
            if not equations.straight:
                raise step.setting.error("the next value jumps, which needs a transition that is linear in the control")
            cliffs = np.unique(kinks.sides[:, kinks.order == CLIFF], axis=1)[:, None, :, None, None]
            start, slope = filled(equations.transition(x, 0.0), shape), filled(equations.motion(x, 0.0)[0], shape)
            sides.append(np.sort((cliffs - start[:, None]) / slope[:, None], 0).reshape(2, len(x), -1, x.shape[2]))
        if sum(each.shape[2] for each in sides) > MOST_BREAKS:
            raise step.setting.error(f"the objective has more than {MOST_BREAKS} jumps; use fewer nodes or periods")
        below, above = np.concatenate(sides, 2)
        margin = NEGLIGIBLE * (np.abs(below) + self.problem.effort.scale)
        return below - margin, above + margin

    def pins(self, x: Array) -> Array:
        """The controls that can be best without meeting the first-order condition."""
        return np.concatenate((*self.problem.objective.whole.controls.bounds(x), *self.breaks(x)), 1)

    def entries(self, grid: Array) -> Kinks | None:
        """The states at which a break meets a bound or another break, and so may make the value jump."""
        problem, equations, lowest = self.problem, self.problem.step.equations, self.problem.outlook.lowest
        corners, scale = len(equations.corners(lowest[:, None])) if equations.corners else 0, problem.effort.scale

        def beyond(x: Array) -> Array:
            x = filled(x, (len(lowest), x.shape[1]))[:, None, :]
            at = 0.5 * np.add(*self.breaks(x))
            own = np.split(at[:, :corners], corners, 1) if corners else []
            ends = (*problem.objective.whole.controls.bounds(x), *own)
            return np.concatenate([at > end + 0.1 * NEGLIGIBLE * scale for end in ends], 1)

        states = incoming_states(problem, grid)
        sides = beyond(states)
        rows, which, left = (sides[:, :, 1:] != sides[:, :, :-1]).nonzero()
        if not len(rows):
            return None

        def crossed(x: Array) -> Array:
            found = beyond(x.reshape(1, -1)).reshape(len(lowest), -1, *x.shape)
            return found[rows, which, np.arange(len(rows))] != sides[rows, which, left, None]

        at = first_true(crossed, states[rows, left, None], states[rows, left + 1, None], 5)[:, 0]
        margin = ENTRY_MARGIN * (np.abs(at) + scale)
        return kinks_at(np.isfinite(at), at - margin, at + margin, JUMP_HARM, CLIFF, rows)

    def each(self, function: Any, x: Array, controls: Array, ahead: Any) -> Any:
        found = function(filled(x, controls.shape).reshape(len(x), 1, -1), controls.reshape(len(x), 1, -1), ahead)
        return [part.reshape(controls.shape) for part in (found if isinstance(found, tuple) else [found])]

    def condition(self, x: Array, controls: Array) -> Any:
        return self.each(self.problem.objective.whole.condition, x, controls, self.problem.successor)

    def peaks(self, x: Array, scan: Array, gain: Array, noise: Array) -> tuple[Array, Array]:
        """The polished roots at which the gain turns negative, and which of them exist."""
        turns = (gain[:, :-1] > noise) & (gain[:, 1:] <= noise)
        if (count := turns.sum(1).max()) <= 1:
            rank = turns.argmax(1)[:, None]
        else:
            # Where there are too many to polish, the integral of the gain ranks them. At a bound it may be infinite.
            rate = np.concatenate((gain[:, 1:2], gain[:, 1:-1], gain[:, -2:-1]), 1)
            rate = np.where(np.isfinite(rate), rate, 0.0)
            height = np.cumsum(np.diff(scan, axis=1) * np.arcsinh(rate[:, :-1] + rate[:, 1:]), 1)
            rank = np.where(turns, -height, np.inf).argsort(1, kind="stable")[:, : min(count, MOST_PEAKS)]
        real, first, above = (chosen(each, rank) for each in (turns, scan, gain))
        last, scale = np.where(real, chosen(scan, rank + 1), first), self.problem.effort.scale
        if not anywhere(real):
            return first, real
        share = np.fmax(np.fmin(above / (above - chosen(gain, rank + 1)), 1 - PEAK_INSET), PEAK_INSET)
        guess = first + share * (last - first)
        return find_root(lambda c: self.condition(x, c), first, last, guess, scale, PEAK_STEP, SAME), real

    def maximum(self, x: Array, low: Array, high: Array) -> Maximum:
        problem, divided = self.problem, self.problem.step.equations.divided
        size, exact = problem.effort.scale + np.abs(x), self.pins(x)
        inner, far = just_inside(low, high, size), FAR_CONTROL * size
        fixed = np.fmin(np.fmax(exact, np.maximum(inner[0], -far)), np.minimum(inner[1], far))
        fractions = SHARE_SCAN if divided else CONTROL_SCAN
        scan = np.concatenate((fixed, spread_controls(low, high, fractions[:, None], size)), 1)
        gain, order = self.condition(x, scan)[0], scan.argsort(1, kind="stable")
        noise = SAME * np.sort(np.abs(gain), 1)[:, scan.shape[1] // 2, None] if divided else np.zeros(x.shape)
        roots, real = self.peaks(x, chosen(scan, order), chosen(gain, order), noise)
        candidates, count = np.concatenate((fixed, roots), 1), fixed.shape[1]
        # With no break, values are needed only where there are several local maxima.
        worth, peaks = (
            np.zeros(candidates.shape),
            1 * (gain[:, 0] <= noise[:, 0]) + (gain[:, 1] > noise[:, 0]) + real.sum(1),
        )
        if len(contested := ((peaks != 1) | (count > 2)).any(0).nonzero()[0]):
            own = x.take(contested, 2), candidates.take(contested, 2)
            worth[:, :, contested] = self.each(problem.objective.whole.worth, *own, problem.successor.valuation)[0]
        # Values can tie to rounding where gains do not, so a pin counts only if it is a local maximum.
        below, above = slice(2, count // 2 + 1), slice(count // 2 + 1, count)
        rising, falling, drop = gain[:, below] > noise, gain[:, above] <= noise, worth[:, below] - worth[:, above]
        steepest = np.maximum(np.abs(gain[:, below]), np.abs(gain[:, above]))
        cliff = np.abs(drop) > 10 * (steepest * (fixed[:, above] - fixed[:, below]) + SAME * np.abs(worth[:, below]))
        sides = np.concatenate((rising & np.where(cliff, drop > 0, falling), falling & cliff & (drop < 0)), 1)
        local = np.concatenate((gain[:, :1] <= noise, gain[:, 1:2] > noise, sides & (fixed == exact)[:, 2:], real), 1)
        # A root on a break is the same point as its pin, whose path is known.
        on_break = ((roots[:, :, None] >= fixed[:, None, below]) & (roots[:, :, None] <= fixed[:, None, above])).any(2)
        local[:, count:] &= ~on_break
        best = np.where(local, np.fmax(worth, -HUGE), -np.inf).argmax(1)[:, None]
        near, held = chosen(candidates, best), best < count
        pin = np.where(held, best, 0)
        control = np.where(held, chosen(exact, pin), near)
        corner = np.where(best == 0, -1, np.where(best > 1, 2 * held, held))
        return Maximum(control, near, corner, lambda x: chosen(self.pins(x), pin))
