"""How a value function behaves far from, and near to, its lowest state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsopc.runtime.basics import Array


class Tail(NamedTuple):
    """The perfect-foresight rules for the marginal value, by row.

    With g the curvature, v'(x) lies between `level` (x + `wealth`)^-g and `level` (x - lowest)^-g. It tends to the
    first as x grows, and to `pole` (x - lowest)^-g at the lowest state. A curvature of None goes with a level of 0.
    """

    curvature: float | None
    level: Array
    wealth: Array
    pole: Array

    def agrees(self, curvature: float) -> bool:
        return self.curvature is None or abs(self.curvature - curvature) < 1e-12


class PowerUtility(NamedTuple):
    """Utility of the form `factor` crra(x + `shift`, `curvature`) + `constant`."""

    curvature: Array
    factor: Array
    shift: Array
    constant: Array


class Level(NamedTuple):
    """What a value adds to its homogeneous part, by row."""

    constant: Array  # in the value of the perfect-foresight rules
    logs: Array  # the coefficient of the log of the `normalize` state


def common_curvature(utility: PowerUtility | None, tail: Tail | None) -> float | None:
    """The curvature, if the utility has the same one in every row as the value that follows it."""
    if utility is None or tail is None:
        return None
    curvature = utility.curvature
    if np.ndim(curvature) and np.ptp(curvature):
        return None
    curvature = float(curvature.flat[0] if np.ndim(curvature) else curvature)
    return curvature if curvature > 0 and tail.agrees(curvature) else None


def expected_tail(
    tail: Tail, ahead: tuple[Array, ...], weight: Array, gain: Array, income: Array, binds: Array
) -> Tail:
    """The tail of E[weight v(gain x + income)], from an expansion at large x. Arrays are rows by nodes by trials."""
    level, wealth, pole = ahead
    weight = weight * gain ** (1 - (tail.curvature or 0))
    shares = weight * level
    total = shares.sum(1)
    wealth = (shares * ((income + wealth) / gain)).sum(1) / np.maximum(total, 1e-300)
    return Tail(tail.curvature, total, wealth, (weight * binds * pole).sum(1))
