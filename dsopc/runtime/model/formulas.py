"""What a model's own equations call, beside NumPy."""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import SAME


class PowerUtility(NamedTuple):
    """Utility of the form `factor` crra(x + `shift`, `curvature`) + `constant`."""

    curvature: Array
    factor: Array
    shift: Array
    constant: Array


def crra(x: Array, rho: Array) -> Array:
    """x^(1 - rho) / (1 - rho), and log(x) at rho = 1."""
    if np.ndim(rho):
        return np.where(rho == 1, np.log(x), x ** (1 - rho) / (1 - rho))
    return np.log(x) if rho == 1 else x ** (1 - rho) / (1 - rho)


def indicator(condition: Array) -> Array:
    """1 where a condition holds, and 0 elsewhere."""
    return np.where(condition, 1.0, 0.0)[()]


def lower_limit(root: Array, slope: Array) -> Array:
    """The limit that a constraint sets from below: its root, if the slack rises through it."""
    return np.where(((slope > 0) | ((slope == 0) & (root == np.inf))) & ~np.isnan(root), root, -np.inf)[()]


def upper_limit(root: Array, slope: Array) -> Array:
    return np.where((slope < 0) & ~np.isnan(root), root, np.inf)[()]


def if_finite(limit: Array) -> Array | None:
    return limit if np.isfinite(limit).any() else None


def same_degree(*degrees: float) -> float:
    """The degree of homogeneity of the value, which every term of every utility must share."""
    if max(degrees) - min(degrees) > SAME:
        listed = " and ".join(f"{degree:g}" for degree in degrees)
        raise ModelError(
            f"at these parameters the model is not homogeneous: its terms have degrees {listed}", ("normalize",)
        )
    return float(degrees[0])
