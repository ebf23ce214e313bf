"""A marginal value, interpolated as its inverse marginal utility, which perfect foresight would make linear."""

import numpy as np

from dsopc.runtime.grids.knots import hermite_misfit
from dsopc.runtime.numerics.arrays import Array, smallest
from dsopc.runtime.numerics.hermite import Hermite
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

# Below the first exponent a power is as good as a log, and above the second it magnifies errors.
LEAST_EXPONENT, MOST_EXPONENT = 0.02, 4.0
# A unit this many times the values makes arcsinh a straight line.
STRAIGHT_UNIT = 1e30


class MarginalTable:
    """Unless bounds give it, the exponent is read off the top of the table, as the slope of the risk tolerance -v'/v''.

    It is 0 for a log, and None where the marginal value is not positive, and so has no inverse.
    """

    def __init__(
        self, x: Array, marginal: Array, curvature: Array, linear: bool = False, exponent: float | None = None
    ) -> None:
        self.exponent: float | None = None
        self.least = 0.0  # the least size against which an error is measured
        if not smallest(marginal) > 0:
            # This is a log for large values, and straight through 0.
            sizes = np.abs(marginal[marginal != 0])
            self.unit = float(np.median(sizes)) if len(sizes) else 1.0
            self.least = 0.1 * self.unit
            if np.ptp(curvature) <= NEGLIGIBLE * np.abs(curvature).max():
                self.unit *= STRAIGHT_UNIT
            self.curve = Hermite(x, np.arcsinh(marginal / self.unit), curvature / np.hypot(marginal, self.unit), linear)
            return
        rate = curvature / marginal
        if exponent is None:
            below = min(x[0].searchsorted(0.75 * x[0, -1] + 0.25 * x[0, 0], "right") - 1, x.shape[1] - 2)
            exponent = (1 / rate[0, below] - 1 / rate[0, -1]) / (x[0, -1] - x[0, below])
        self.exponent = min(float(exponent), MOST_EXPONENT) if exponent > LEAST_EXPONENT else 0.0
        if self.exponent:
            inverse = marginal**-self.exponent
            self.curve = Hermite(x, inverse, -self.exponent * inverse * rate, linear)
        else:
            self.curve = Hermite(x, np.log(marginal), rate, linear)

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The marginal value and its slope."""
        level, slope = self.curve(x, rows)
        if self.exponent is None:
            return self.unit * np.sinh(level), self.unit * np.cosh(level) * slope
        if not self.exponent:
            marginal = np.exp(level)
            return marginal, marginal * slope
        if smallest(level) < 0:
            level = np.maximum(level, 0.0)
        marginal = level ** (-1 / self.exponent)
        return marginal, marginal * slope / (level * -self.exponent)

    def size(self, marginal: Array) -> Array:
        """What an error in the marginal value is measured against."""
        return np.abs(marginal) + self.least

    def misfit(self, x: Array, marginal: Array, curvature: Array, width: Array) -> Array:
        """The relative error at exact values, in the units of a control that has this marginal utility."""
        error = hermite_misfit(self, (x, marginal, curvature), width)
        return error / self.size(marginal) * min(self.exponent or 1.0, 1.0)
