"""The global maximum of an objective that need not be concave: scan the control, polish each peak, compare values."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, filled
from dsopc.runtime.kinks import CLIFF
from dsopc.runtime.rootfind import RootFinder, just_inside, spread_controls
from dsopc.runtime.roots import find_root

SCANNED = np.linspace(0, 1, 34)[1:-1]
MOST_PEAKS = 4


def breaks_in_control(step: RootFinder, x: Array) -> Array:
    """Controls on each side of every break in the objective, along the second axis."""
    equations, kinks, found = step.equations, step.successor_kinks, []
    shape = (len(x), step.layout.nodes, x.shape[2])
    for at in equations.corners(x) if equations.corners else ():
        found.append(filled(at, shape) if np.ndim(at) and at.shape[1] > 1 else filled(at, x.shape))
    if kinks is not None and (kinks.order == CLIFF).any():
        if not equations.straight:
            raise step.setting.error("the next value jumps, which needs a transition that is linear in the control")
        cliffs = np.unique(0.5 * (kinks.left + kinks.right)[kinks.order == CLIFF])
        start, slope = filled(equations.transition(x, 0.0), shape), equations.motion(x, 0.0)[0]
        found.append(
            ((cliffs[:, None, None, None] - start) / slope).transpose(1, 0, 2, 3).reshape(len(x), -1, x.shape[2])
        )
    if not found:
        return x[:, :0]
    at = np.concatenate(found, 1)
    margin = 1e-9 * (np.abs(at) + step.effort.scale)
    return np.concatenate((at - margin, at + margin), 1)


def global_maximum(step: RootFinder, x: Array, low: Array, high: Array) -> tuple[Array, Array, Array, Any]:
    """What RootFinder.local_maximum gives, for the highest of all the peaks. Candidates run along the second axis."""
    problem, scale = step.whole, step.effort.scale
    size = scale + np.abs(x)

    def over_candidates(function: Any, controls: Array) -> Array:
        found = function(np.tile(x, controls.shape[1]), controls.reshape(len(x), 1, -1))
        return [part.reshape(controls.shape) for part in (found if isinstance(found, tuple) else [found])]

    def pins(x: Array) -> Array:
        return np.concatenate((*problem.bounds(x), breaks_in_control(step, x)), 1)

    inner = just_inside(low, high, size)
    far = np.maximum(inner[0], -1e9 * size), np.minimum(inner[1], 1e9 * size)
    exact = pins(x)
    fixed = np.fmin(np.fmax(exact, far[0]), far[1])
    scan = np.sort(np.concatenate((fixed, spread_controls(low, high, SCANNED[:, None], size)), 1), 1)
    gain = over_candidates(problem.condition, scan)[0]
    noise = 1e-12 * np.median(np.abs(gain), 1, keepdims=True) if step.equations.divided else 0.0
    peaks = (gain[:, :-1] > noise) & (gain[:, 1:] <= noise)
    most = int(peaks.sum(1).max())
    # Where there are too many to polish, the integral of the gain ranks them.
    rate = np.nan_to_num(np.concatenate((gain[:, 1:2], gain[:, 1:-1], gain[:, -2:-1]), 1), posinf=0.0, neginf=0.0)
    height = np.cumsum(np.diff(scan, axis=1) * (rate[:, :-1] + rate[:, 1:]), 1)
    rank = np.where(peaks, -np.arcsinh(height), np.inf).argsort(1, kind="stable")[:, : max(1, min(most, MOST_PEAKS))]
    real = np.take_along_axis(peaks, rank, 1)
    first = np.take_along_axis(scan, rank, 1)
    last = np.where(real, np.take_along_axis(scan, rank + 1, 1), first)
    roots = find_root(
        lambda c: over_candidates(problem.condition, c), first, last, 0.5 * (first + last), scale, 1e-5, 1e-12
    )
    candidates = np.concatenate((fixed, roots), 1)
    # A bound counts only where the objective rises towards it, since values can tie to rounding where gains do not.
    local = np.concatenate((gain[:, :1] <= noise, gain[:, -1:] > noise, (fixed == exact)[:, 2:], real), 1)
    worth = over_candidates(problem.worth, candidates)[0]
    best = np.where(local, np.fmax(worth, -1e300), -np.inf).argmax(1)[:, None]
    near, held = np.take_along_axis(candidates, best, 1), best < fixed.shape[1]
    pin = np.where(held, best, 0)
    control = np.where(held, np.take_along_axis(exact, pin, 1), near)
    return control, near, np.where(best == 0, -1, held), lambda x: np.take_along_axis(pins(x), pin, 1)
