"""Finite differences that know their own error."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array

STEPS = 0.05 * 0.25 ** np.arange(13)


class Estimate(NamedTuple):
    value: Array
    error: Array

    def distance(self, claimed: Array) -> Array:
        """The relative difference that the error does not explain. It is NaN only where `claimed` is at fault."""
        excess = np.maximum(np.abs(claimed - self.value) - 10 * self.error, 0)
        relative = np.where(excess == 0, 0.0, excess / (np.abs(claimed) + np.abs(self.value)))
        return np.where(np.isfinite(self.value + self.error), relative, 0.0)


def exactly(value: Array, *terms: Array) -> Estimate:
    """A value with only the rounding of the terms that went into it."""
    return Estimate(value, 1e-13 * sum(np.abs(each) for each in (value, *terms)))


def derivative(function: Callable[[Array], Array], x: Array, size: Array, order: int = 1) -> Estimate:
    """A first or second central difference, by the step that agrees best with the next larger and smaller.

    So a step that spans a breakpoint, leaves the domain or drowns in rounding is passed over.
    """
    here, found, rounding = function(x), [], []
    for step in (x + STEPS[:, None] * size) - x:
        below, above = function(x - step), function(x + step)
        found.append((above - below) / (2 * step) if order == 1 else (above - 2 * here + below) / step**2)
        rounding.append(1e-15 * (np.abs(below) + np.abs(above)) / step**order)
    changes = np.abs(np.diff(found, axis=0))
    errors = np.nan_to_num(np.maximum(changes[:-1], changes[1:]) + rounding[1:-1], nan=np.inf, posinf=np.inf)
    return Estimate(np.take_along_axis(np.array(found[1:-1]), errors.argmin(0)[None], 0)[0], errors.min(0))
