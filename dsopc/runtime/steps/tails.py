"""Perfect foresight: how a value behaves far from, and near to, its lowest state."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from dsopc.runtime.model.formulas import PowerUtility
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import ROUNDING, SAME, TINY
from dsopc.runtime.steps.nodes import node_matrix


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
    # A decision's own tail also has the rule that gives it.
    mpc_min: Array = None
    mpc_max: Array = None
    share: Array = None

    def agrees(self, curvature: float) -> bool:
        return self.curvature is None or abs(self.curvature - curvature) < SAME


FLAT = Tail(None, np.float64(0), np.float64(0), np.float64(0))


class Level(NamedTuple):
    """What a value adds to its homogeneous part, by row."""

    constant: Array  # in the value of the perfect-foresight rules
    logs: Array  # the coefficient of the log of the `normalize` state


# A function of a node's weight, its return at large wealth, and the growth of income.
Moment = Callable[[Array, Array, Array], Array]


class Foresight(Protocol):
    """How the perfect-foresight rules pass back through one step."""

    def tail(self, ahead: Tail, /) -> Tail | None: ...

    def constant(self, tail: Tail, ahead: Tail, level: Level, /) -> Array:
        """The constant in the rules' value, given the successor's `level`."""

    def moments(self, tail: Tail, moment: Moment, /) -> Array:
        """The expected moment, as a matrix from this step's rows to its successor's."""


def common_curvature(utility: PowerUtility | None, tail: Tail) -> float | None:
    """The curvature, if the utility has the same one in every row as the value that follows it."""
    if utility is None:
        return None
    curvature = utility.curvature
    if getattr(curvature, "ndim", 0):
        curvature = np.nan if np.ptp(curvature) else curvature.flat[0]
    return float(curvature) if curvature > 0 and tail.agrees(curvature) else None


class TailRecursion(NamedTuple):
    """The tail of E[weight v(gain x + income)] as a function of the tail of v, from an expansion at large x:

        K = E[weight gain^(1-g) K']        K h = E[weight gain^-g K' (income + h')]

    Each field is a matrix from rows to next rows, or a number where there is one of each.
    """

    level: Array
    wealth: Array
    income: Array
    pole: Array  # the first sum, over only the nodes that attain the lowest state
    common: Array = None  # the first sum's total, if all rows have the same

    def __call__(self, ahead: Tail) -> Tail:
        curvature, level, wealth, pole = ahead[:4]
        if not self.level.ndim or self.level.shape[1] == 1:
            wealth = (self.income + self.wealth * wealth) / (self.level + TINY)
            return Tail(curvature, self.level * level, wealth, self.pole * pole)
        if self.common and (not level.ndim or len(level) == 1):
            # Where returns do not depend on the row, a level that all rows share stays one number.
            wealth = (self.income.sum(1, keepdims=True) + mixed(self.wealth, wealth)) / self.common
            return Tail(curvature, self.common * level, wealth, mixed(self.pole, pole))
        total = mixed(self.level, level)
        wealth = (mixed(self.income, level) + mixed(self.wealth, level * wealth)) / (total + TINY)
        return Tail(curvature, total, wealth, mixed(self.pole, pole))


def tail_recursion(
    terms: Array, pole_terms: Array, gain: Array, income: Array, next_row: Array, shape: tuple[int, int]
) -> TailRecursion:
    """`terms` are each node's probability times weight gain^(1-g), and `shape` counts the rows on each side."""
    per_gain = terms / gain
    sums = terms, per_gain, per_gain * income, pole_terms
    if shape == (1, 1):
        return TailRecursion(*[np.add.reduce(each, None) for each in sums])
    level, wealth, earned, pole = (node_matrix(each, next_row, *shape) for each in sums)
    totals = level.sum(1)
    return TailRecursion(level, wealth, earned, pole, totals[0] if np.ptp(totals) <= ROUNDING * totals[0] else None)


def mixed(matrix: Array, columns: Array) -> Array:
    """A matrix times columns, in which one row may stand for all."""
    return matrix.dot(filled(columns, (matrix.shape[1], columns.shape[1] if columns.ndim else 1)))
