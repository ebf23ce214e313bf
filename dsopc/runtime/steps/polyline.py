"""Without risk, the marginal value to the power -1 / curvature is straight between its kinks."""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array


class Polyline(NamedTuple):
    """That power is `factor` f(`gain` x + `income`), where f has a knot at both ends of each straight stretch.

    The steps between two decisions change only those three numbers.
    """

    knots: Array  # the lines are the states, the levels and the slopes
    curvature: float
    gain: float = 1.0
    income: float = 0.0
    factor: float = 1.0

    def through(self, gain: float, income: float, weight: float) -> "Polyline":
        """That of the marginal value `weight` v'(`gain` x + `income`)."""
        factor = self.factor * weight ** (-1 / self.curvature)
        return Polyline(self.knots, self.curvature, self.gain * gain, self.gain * income + self.income, factor)

    def between(self, first: float, reach: float) -> Array:
        """Its knots from the state `first` to `reach` beyond the last kink, after two columns that are left free."""
        knots, _, gain, income, factor = self
        skipped = max(2 * knots[0, ::2].searchsorted(gain * first + income, "right") - 2, 0)
        found = np.empty((3, knots.shape[1] - skipped + 2))
        ends = found[:, 2:]
        np.multiply(knots[:, skipped:], np.array([[1 / gain], [factor], [factor * gain]]), ends)
        ends[0] -= income / gain
        ends[1, 0] += ends[2, 0] * (first - ends[0, 0])
        ends[0, 0] = first
        ends[0, -1], ends[1, -1] = ends[0, -2] + reach, ends[1, -2] + reach * ends[2, -1]
        return found
