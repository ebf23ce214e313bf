"""How a value function behaves far from, and near to, its lowest state."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, filled


class Tail(NamedTuple):
    """The perfect-foresight rules for the marginal value, by row.

    With g the curvature, v'(x) lies between `level` (x + `wealth`)^-g and `level` (x - lowest)^-g. It tends to the
    first as x grows, and to `pole` (x - lowest)^-g at the lowest state. A curvature of None goes with a level of 0.
    Each field is a column, or one number for all rows; several columns are several trials of a recursion.
    """

    curvature: float | None
    level: Array
    wealth: Array
    pole: Array

    def agrees(self, curvature: float) -> bool:
        return self.curvature is None or abs(self.curvature - curvature) < 1e-12


FLAT = Tail(None, np.float64(0), np.float64(0), np.float64(0))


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
    if getattr(curvature, "ndim", 0):
        curvature = np.nan if np.ptp(curvature) else curvature.flat[0]
    return float(curvature) if curvature > 0 and tail.agrees(curvature) else None


class TailRecursion:
    """The tail of E[weight v(gain x + income)], from an expansion at large x, as a function of the tail of v.

    `total` sums terms over the nodes into a matrix from rows to next rows. The pole comes from the nodes that attain
    the lowest state, which `pole_terms` gives.
    """

    def __init__(
        self, total: Callable[[Array], Array], terms: Array, gain: Array, income: Array, pole_terms: Array
    ) -> None:
        per_gain = terms / gain
        self.level, self.wealth, self.income = total(terms), total(per_gain), total(per_gain * income)
        self.pole = total(pole_terms)
        self.mixes = self.level.ndim > 0 and self.level.shape[1] > 1
        if self.mixes:
            # Where returns do not depend on the row, a level that all rows share stays one number.
            sums = self.level.sum(1).tolist()
            self.alike = np.float64(sums[0]) if max(sums) - min(sums) <= 1e-14 * sums[0] else None
            self.earned = self.income.sum(1, keepdims=True)

    def __call__(self, tail: Tail) -> Tail:
        curvature, level, wealth, pole = tail
        if not self.mixes:
            wealth = (self.income + self.wealth * wealth) / (self.level + 1e-300)
            return Tail(curvature, self.level * level, wealth, self.pole * pole)
        if self.alike and (not level.ndim or len(level) == 1):
            wealth = (self.earned + mixed(self.wealth, wealth)) / self.alike
            return Tail(curvature, self.alike * level, wealth, mixed(self.pole, pole))
        total = mixed(self.level, level)
        wealth = (mixed(self.income, level) + mixed(self.wealth, level * wealth)) / (total + 1e-300)
        return Tail(curvature, total, wealth, mixed(self.pole, pole))


def mixed(matrix: Array, columns: Array) -> Array:
    """A matrix times columns, in which one row may stand for all."""
    return matrix.dot(filled(columns, (matrix.shape[1], columns.shape[1] if columns.ndim else 1)))
