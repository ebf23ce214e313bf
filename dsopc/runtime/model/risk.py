"""An attitude to risk, which replaces each expectation E[x] of a value by w = f^-1(E[f(x)]).

Its derivatives are expectations too, with each node's probability tilted by f'(x) / f'(w). With r = -f'' / f',

    w' = E*[x']        w'' = E*[x'' - r(x) x'^2] + r(w) w'^2

So no method changes, but values must be carried beside marginal values. All is done in logs, and relative to the node
that counts most, since powers of a value overflow.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array, anywhere, smallest
from dsopc.runtime.numerics.tolerances import AT_POLE, HUGE, TINY, WORST

# Below this rate, a mean of exponentials is taken in a form that keeps its digits.
SMALL_RATE = 0.01
# The log of the most by which a probability is tilted. It bites only at a value of 0, whose slope is 0 too.
STEEPEST_TILT = 300.0


class Risk(NamedTuple):
    """As a module declares it. The formulas are in parameters, but for the utilities' `terms`, by their text."""

    aversion: Callable[..., Any]
    curvature: Callable[..., Any] | None  # None if f is exponential
    discount: Callable[..., Any]  # without survival
    terms: Mapping[str, Callable[..., Any]]


def exponential_mean(rate: float, terms: Array, probability: Array, axis: Any) -> Array:
    """log(E[exp(rate terms)]) / rate, with the axes of the nodes kept. At a rate of 0 it is the mean."""
    if not smallest(np.asarray(probability)) > 0:
        anchor = (np.fmax if rate > 0 else np.fmin).reduce(
            np.where(probability > 0, terms, np.nan), axis, keepdims=True
        )
        terms = np.where(probability > 0, terms, anchor)
    else:
        anchor = terms.max(axis, keepdims=True) if rate > 0 else terms.min(axis, keepdims=True)
    gaps = terms - anchor
    if abs(rate) > SMALL_RATE:
        return anchor + np.log((probability * np.exp(rate * gaps)).sum(axis, keepdims=True)) / rate
    mean = (probability * (np.expm1(rate * gaps) if rate else gaps)).sum(axis, keepdims=True)
    return anchor + (np.log1p(mean) / rate if rate else mean)


class Tilt(NamedTuple):
    """Arrays keep the axes of the nodes, with one entry on them where they are summed."""

    value: Array  # w
    probability: Array  # tilted; they need not sum to 1
    own: Array  # r(x)
    overall: Array  # r(w)
    axis: Any

    def mean(self, terms: Array) -> Array:
        return np.where(self.probability > 0, self.probability * terms, 0.0).sum(self.axis, keepdims=True)

    def bend(self, first: Array, second: Array) -> Array:
        """What the tilt adds to a second derivative of w, given x's derivatives in each of the two variables."""
        return self.overall * self.mean(first) * self.mean(second) - self.mean(self.own * first * second)


class Attitude(NamedTuple):
    """f is a power of (1 - curvature) x or, at a curvature of 1, the exponential of -aversion x."""

    aversion: float
    curvature: float = 1.0
    suspects: str = ""  # the terms that could give a value the wrong sign

    @property
    def power(self) -> float:
        return (1 - self.aversion) / (1 - self.curvature)

    def log_sizes(self, x: Array, probability: Array) -> Array:
        sizes = x if self.curvature < 1 else -x
        if self.suspects and anywhere((sizes < 0) & (probability > 0) & (x > AT_POLE)):
            sign = "negative" if self.curvature < 1 else "positive"
            raise ModelError(
                f"`epstein_zin` at a curvature of {self.curvature:g} needs values that are never {sign}, but "
                f"{self.suspects} makes some so. Put that inside `crra`, or add a constant to utility",
                ("risk",),
                final=True,
            )
        # With no suspect, only rounding can have crossed 0.
        return np.log(np.minimum(np.maximum(sizes, TINY), HUGE))

    def tilt(self, x: Array, probability: Array, axis: Any, slopes: bool = True) -> Tilt:
        """Without `slopes`, only its value is there."""
        if self.curvature == 1:
            rate, x = -self.aversion, np.maximum(x, WORST)
            terms, value = x, (mean := exponential_mean(rate, x, probability, axis))
        else:
            rate, terms, sign = self.power - 1, self.log_sizes(x, probability), 1 if self.curvature < 1 else -1
            value = sign * np.exp(mean := exponential_mean(self.power, terms, probability, axis))
        if not smallest(x) > AT_POLE and (self.curvature == 1 or self.aversion >= 1):
            ruin = np.where(probability > 0, x, 0.0).min(axis, keepdims=True)
            value = np.where(ruin <= AT_POLE, ruin, value)
        if not slopes:
            return Tilt(value, None, None, None, axis)
        tilted = probability * np.exp(np.minimum(rate * (terms - mean), STEEPEST_TILT))
        if self.curvature == 1:
            return Tilt(value, tilted, -rate, -rate, axis)
        return Tilt(value, tilted, -rate * sign * np.exp(-terms), -rate / value, axis)

    def certain(self, x: Array, probability: Array, axis: int) -> Array:
        return self.tilt(x, probability, axis, False).value.squeeze(axis)


class Attitudes(NamedTuple):
    """Those of one stage at one age: to what it observes, and to what it draws. None is expected utility."""

    observing: Attitude | None = None
    drawing: Attitude | None = None
