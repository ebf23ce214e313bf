"""The error that a module raises, and the small functions that everything shares."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

# An array, or a number that broadcasts as one.
Array = Any
# As an array with no axes, a constant costs NumPy half as much as a float does.
ONE = np.array(1.0)


class ModelError(ValueError):
    """Bad parameters or options, a model with no solution, or a failure to converge.

    `place` is the path of the key at fault in the model file, such as ("stages", "income", "shocks", "theta").
    """

    def __init__(self, message: str, place: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.place = place


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or than is usual."""


def unknown(kind: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not one of `known`."""
    import difflib

    known = list(known)
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {near[0]!r}?" if near else "choose from: " + (", ".join(known) or "(there are none)")
    return ModelError(f"unknown {kind} {name!r}; {hint}")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, if it is one within the limits."""
    real = isinstance(value, (int, float, np.integer, np.floating)) and not isinstance(value, bool)
    if not (real and low <= value <= high and value == int(value)):
        shown = f"{value:g}" if real else repr(value)
        raise ModelError(f"{name} must be a whole number from {low:,} to the limit of {high:,}, not {shown}")
    return int(value)


def crra(x: Array, rho: Array) -> Array:
    """x^(1 - rho) / (1 - rho), and log(x) at rho = 1."""
    if np.ndim(rho):
        return np.where(rho == 1, np.log(x), x ** (1 - rho) / (1 - rho))
    return np.log(x) if rho == 1 else x ** (1 - rho) / (1 - rho)


def pick(array: Array, rows: Array | None) -> Array:
    """Some rows of an array. One row stands for all, and None asks for all."""
    return array if rows is None or not getattr(array, "ndim", 0) or len(array) == 1 else array[rows]


def lone(array: Array) -> Array:
    """The number in an array that holds only one. Arithmetic on numbers is ten times as quick."""
    return array.flat[0] if array.size == 1 else array


def common(column: Array) -> Array:
    """The number that all the rows of a column share, if they do."""
    first = column.flat[0]
    return first if column.size == 1 or everywhere(column == first) else column


def everywhere(condition: Array) -> bool:
    """np.all for NumPy's booleans, in a twentieth of the time: none of them is a zero byte."""
    return condition is np.True_ or (condition is not np.False_ and 0 not in condition.tobytes())


def anywhere(condition: Array) -> bool:
    """np.any, likewise."""
    return condition is np.True_ or (condition is not np.False_ and 1 in condition.tobytes())


def smallest(array: Array) -> float:
    """The minimum, or NaN if there is one. argmin is several times quicker than min."""
    return array.item(array.argmin())


def largest(array: Array) -> float:
    """The largest magnitude, likewise."""
    sizes = np.abs(array)
    return sizes.item(sizes.argmax())


def filled(value: Array, shape: tuple[int, ...]) -> Array:
    """`value` broadcast to `shape`, as floats. This is several times quicker than np.broadcast_to."""
    if getattr(value, "shape", None) == shape and value.dtype == float:
        return value
    result = np.empty(shape)
    result[...] = value
    return result


def data_frame(columns: dict[str, Array]) -> Any:
    """pandas is looked for only here, so that a module needs NumPy alone."""
    from importlib import import_module

    try:
        return import_module("pandas").DataFrame(columns)
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None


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
    if max(degrees) - min(degrees) > 1e-12:
        listed = " and ".join(f"{degree:g}" for degree in degrees)
        raise ModelError(
            f"at these parameters the model is not homogeneous: its terms have degrees {listed}", ("normalize",)
        )
    return float(degrees[0])
