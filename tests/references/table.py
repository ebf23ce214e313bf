"""Functions of one state, stored as cubic splines."""

import numpy as np
from scipy.interpolate import CubicSpline


def grid(low, top, points, scale=0.3):
    """Evenly spaced within about `scale` of `low`, and geometric beyond."""
    return low + scale * np.expm1(np.linspace(0, np.log1p((top - low) / scale), points))


def spline(x, y):
    """Cubic between the knots and linear outside them."""
    curve = CubicSpline(x, y)
    first, last = curve(x[[0, -1]], 1)
    curve.extend(np.array([[0], [0], [last], [y[-1]]]), x[-1:] + 1)
    curve.extend(np.array([[0], [0], [first], [y[0] - first]]), x[:1] - 1)
    return curve


def tabulate(function, x):
    return spline(x, function(x))


def tabulate_crra(function, x, rho, pole):
    """A value that behaves like CRRA utility with rho > 1, stored as its nearly linear inverse utility.

    With `pole`, the value is minus infinity at the first point, which is not evaluated.
    """
    inverse = ((1 - rho) * function(x[1:] if pole else x)) ** (1 / (1 - rho))
    curve = spline(x, np.append(0, inverse) if pole else inverse)
    return lambda state: np.maximum(curve(state), 1e-20) ** (1 - rho) / (1 - rho)
