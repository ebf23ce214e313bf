"""Value functions. The Bellman equation gives the value at knots, and the marginal value is integrated between them.

That needs no inverse utility, so it serves any model, and it makes the value as accurate as the policy.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsopc.runtime.basics import Array, crra, filled, pick
from dsopc.runtime.hermite import Segments

# Distances at which a value gets knots beside those of the policy, which may be far apart where it is linear.
VALUE_KNOTS = np.exp(np.arange(-21.0, 21.1, 0.35))
LEGENDRE_NODES = np.array([0.0694318442029737, 0.3300094782075719, 0.6699905217924281, 0.9305681557970263])
LEGENDRE_WEIGHTS = np.array([0.1739274225687269, 0.3260725774312731, 0.3260725774312731, 0.1739274225687269])


class ValueTable:
    """The knots are fixed here; `fit` gives them their values, as often as an infinite horizon needs."""

    def __init__(
        self,
        marginal: Callable[..., tuple[Array, Array]],
        policy_knots: Array,
        limits: tuple[Array, Array],
        scale: float,
    ) -> None:
        lowest, highest = limits
        self.marginal = marginal
        bounded = lowest > -np.inf
        self.origin = np.where(bounded, lowest, 0.0)
        distances = scale * VALUE_KNOTS
        extra = [self.origin + distances] + ([] if bounded.all() else [self.origin - distances])
        first = np.where(bounded, lowest + 1e-9 * (scale + np.abs(lowest)), policy_knots[:, :1])
        last = np.minimum(np.where(bounded, np.inf, policy_knots[:, -1:]), np.inf if highest is None else highest)
        knots = np.sort(np.clip(np.concatenate([policy_knots, *extra], 1), first, last), 1)
        slope, bend = marginal(knots)
        usable = np.isfinite(slope + bend).all(0) & (np.abs(slope) < 1e250).all(0)
        usable[1:] &= (knots[:, 1:] > knots[:, :-1]).any(0)
        self.knots, self.slope, bend = knots[:, usable], slope[:, usable], bend[:, usable]
        self.find = Segments(self.knots)
        # Beyond the ends the marginal value goes on as a power of the distance.
        ends = [0, -1]
        self.exponents = np.nan_to_num(np.round(-((self.knots - self.origin) * bend / self.slope)[:, ends], 5))
        left, right = self.knots[:, :-1], self.knots[:, 1:]
        middle = 0.5 * (left + right)
        self.rises = self.integral(left, middle, None) - self.integral(right, middle, None)

    def integral(self, start: Array, end: Array, rows: Array | None) -> Array:
        width = end - start
        points = start[:, :, None] + width[:, :, None] * LEGENDRE_NODES
        return self.marginal(points.reshape(len(points), -1), rows)[0].reshape(points.shape) @ LEGENDRE_WEIGHTS * width

    def fit(self, values: Array) -> None:
        self.values = values
        width = self.knots[:, 1:] - self.knots[:, :-1]
        # What the integral misses over a segment is spread along it, so that the value is continuous.
        self.drift = np.zeros((len(values), values.shape[1] + 1))
        self.drift[:, 1:-1] = np.where(width > 0, (values[:, 1:] - values[:, :-1] - self.rises) / width, 0.0)

    def __call__(self, x: Array, rows: Array | None = None) -> Array:
        count, points = self.knots.shape
        if count > 1 and rows is None:
            x = filled(x, (count, x.shape[1]))
        segment = self.find(x, rows)
        row, place = np.divmod(segment, points + 1)
        left, right = row * points + np.maximum(place - 1, 0), row * points + np.minimum(place, points - 1)
        knots = self.knots.ravel()
        near = np.where(x - knots[left] <= knots[right] - x, left, right)
        start = knots[near]
        rise = self.integral(start, x, rows) + self.drift.ravel()[segment] * (x - start)
        if (outside := left == right).any():
            origin = pick(self.origin, rows)
            distance, exponent = start - origin, self.exponents[row, np.minimum(place, 1)]
            ratio = np.maximum((x - origin) / distance, 0.0)
            power = self.slope.ravel()[near] * distance * (crra(ratio, exponent) - crra(1.0, exponent))
            rise = np.where(outside, power, rise)
        return self.values.ravel()[near] + rise
