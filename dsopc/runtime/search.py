"""The global maximum of an objective that need not be concave: scan the control, polish each peak, compare values."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, filled
from dsopc.runtime.feasibility import spread_controls
from dsopc.runtime.kinks import CLIFF, JUMP_HARM, Kinks, kinks_at
from dsopc.runtime.rootfind import RootFinder, just_inside
from dsopc.runtime.roots import find_root, first_true

SCANNED = np.linspace(0, 1, 34)[1:-1]
FINELY_SCANNED = np.linspace(0, 1, 130)[1:-1]
MOST_PEAKS = 6
MOST_BREAKS = 500


class GlobalSearch:
    """Candidates run along the second axis of every array."""

    def __init__(self, step: RootFinder) -> None:
        self.step, self.problem, self.scale = step, step.whole, step.effort.scale

    def breaks(self, x: Array) -> tuple[Array, Array]:
        """Controls just below, and just above, each one at which the objective breaks."""
        step, equations, kinks = self.step, self.step.equations, self.step.successor_kinks
        shape, sides = (len(x), step.nodes, x.shape[2]), [np.array([x[:, :0]] * 2)]
        for at in equations.corners(x) if equations.corners else ():
            sides.append(np.array([filled(at, shape if np.shape(at)[1:2] > (1,) else x.shape)] * 2))
        if kinks and (kinks.order == CLIFF).any():
            if not equations.straight:
                raise step.error("the next value jumps, which needs a transition that is linear in the control")
            cliffs = np.unique(kinks.data[:2, kinks.order == CLIFF], axis=1)[:, None, :, None, None]
            start, slope = filled(equations.transition(x, 0.0), shape), filled(equations.motion(x, 0.0)[0], shape)
            sides.append(np.sort((cliffs - start[:, None]) / slope[:, None], 0).reshape(2, len(x), -1, x.shape[2]))
        if sum(each.shape[2] for each in sides) > MOST_BREAKS:
            raise step.error(f"the objective has more than {MOST_BREAKS} jumps; use fewer nodes or periods")
        below, above = np.concatenate(sides, 2)
        margin = 1e-9 * (np.abs(below) + self.scale)
        return below - margin, above + margin

    def pins(self, x: Array) -> Array:
        """The controls that can be best without meeting the first-order condition."""
        return np.concatenate((*self.problem.bounds(x), *self.breaks(x)), 1)

    def entries(self) -> Kinks | None:
        """The states at which a break meets a bound or another break, and so may make the value jump."""
        step = self.step
        corners = len(step.equations.corners(step.lowest[:, None])) if step.equations.corners else 0

        def beyond(x: Array) -> Array:
            x = filled(x, (step.count, x.shape[1]))[:, None, :]
            at = 0.5 * np.add(*self.breaks(x))
            own = np.split(at[:, :corners], corners, 1) if corners else []
            return np.concatenate([at > end + 1e-10 * self.scale for end in (*self.problem.bounds(x), *own)], 1)

        grid = step.base_grid(step.effort)
        states = filled(step.states(grid), (step.count, len(grid)))
        sides = beyond(states)
        rows, which, left = (sides[:, :, 1:] != sides[:, :, :-1]).nonzero()
        if not len(rows):
            return None

        def crossed(x: Array) -> Array:
            found = beyond(x.reshape(1, -1)).reshape(step.count, -1, *x.shape)
            return found[rows, which, np.arange(len(rows))] != sides[rows, which, left, None]

        at = first_true(crossed, states[rows, left, None], states[rows, left + 1, None], 5)[:, 0]
        margin = 5e-8 * (np.abs(at) + self.scale)
        return kinks_at(np.isfinite(at), at - margin, at + margin, JUMP_HARM, CLIFF, rows)

    def each(self, function: Any, x: Array, controls: Array) -> Any:
        found = function(np.tile(x, controls.shape[1]), controls.reshape(len(x), 1, -1))
        return [part.reshape(controls.shape) for part in (found if isinstance(found, tuple) else [found])]

    def peaks(self, x: Array, scan: Array, gain: Array, noise: Array) -> tuple[Array, Array]:
        """The polished roots at which the gain turns negative, and which of them exist."""
        turns = (gain[:, :-1] > noise) & (gain[:, 1:] <= noise)
        # Where there are too many to polish, the integral of the gain ranks them. At a bound it may be infinite.
        rate = np.nan_to_num(np.concatenate((gain[:, 1:2], gain[:, 1:-1], gain[:, -2:-1]), 1), posinf=0.0, neginf=0.0)
        height = np.cumsum(np.diff(scan, axis=1) * np.arcsinh(rate[:, :-1] + rate[:, 1:]), 1)
        rank = np.where(turns, -height, np.inf).argsort(1, kind="stable")[
            :, : np.clip(turns.sum(1).max(), 1, MOST_PEAKS)
        ]
        real, first = np.take_along_axis(turns, rank, 1), np.take_along_axis(scan, rank, 1)
        last = np.where(real, np.take_along_axis(scan, rank + 1, 1), first)
        roots = find_root(
            lambda c: self.each(self.problem.condition, x, c),
            first,
            last,
            0.5 * (first + last),
            self.scale,
            1e-5,
            1e-12,
        )
        return roots, real

    def maximum(self, x: Array, low: Array, high: Array) -> tuple[Array, Array, Array, Any]:
        """What RootFinder.local_maximum gives, for the highest of all the peaks."""
        size, exact = self.scale + np.abs(x), self.pins(x)
        inner = just_inside(low, high, size)
        fixed = np.fmin(np.fmax(exact, np.maximum(inner[0], -1e9 * size)), np.minimum(inner[1], 1e9 * size))
        fractions = SCANNED if self.step.equations.divided else FINELY_SCANNED
        scan = np.concatenate((fixed, spread_controls(low, high, fractions[:, None], size)), 1)
        gain, order = self.each(self.problem.condition, x, scan)[0], scan.argsort(1, kind="stable")
        noise = 1e-12 * np.median(np.abs(gain), 1, keepdims=True) if self.step.equations.divided else 0.0
        roots, real = self.peaks(x, np.take_along_axis(scan, order, 1), np.take_along_axis(gain, order, 1), noise)
        candidates, count = np.concatenate((fixed, roots), 1), fixed.shape[1]
        worth = self.each(self.problem.worth, x, candidates)[0]
        # Values can tie to rounding where gains do not, so a pin counts only if it is a local maximum.
        below, above = slice(2, count // 2 + 1), slice(count // 2 + 1, count)
        rising, falling, drop = gain[:, below] > noise, gain[:, above] <= noise, worth[:, below] - worth[:, above]
        steepest = np.maximum(np.abs(gain[:, below]), np.abs(gain[:, above]))
        cliff = np.abs(drop) > 10 * steepest * (fixed[:, above] - fixed[:, below]) + 1e-11 * np.abs(worth[:, below])
        sides = np.concatenate((rising & np.where(cliff, drop > 0, falling), falling & cliff & (drop < 0)), 1)
        local = np.concatenate((gain[:, :1] <= noise, gain[:, 1:2] > noise, sides & (fixed == exact)[:, 2:], real), 1)
        # A root on a break is the same point as its pin, whose path is known.
        on_break = ((roots[:, :, None] >= fixed[:, None, below]) & (roots[:, :, None] <= fixed[:, None, above])).any(2)
        local[:, count:] &= ~on_break
        best = np.where(local, np.fmax(worth, -1e300), -np.inf).argmax(1)[:, None]
        near, held = np.take_along_axis(candidates, best, 1), best < count
        pin = np.where(held, best, 0)
        control = np.where(held, np.take_along_axis(exact, pin, 1), near)
        corner = np.where(best == 0, -1, np.where(best > 1, 2 * held, held))
        return control, near, corner, lambda x: np.take_along_axis(self.pins(x), pin, 1)
