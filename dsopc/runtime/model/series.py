"""Lists of numbers that a file gives by a rule."""

from collections.abc import Callable

import numpy as np

from dsopc.runtime.model.errors import finite_number, whole_number
from dsopc.runtime.numerics.arrays import Array

MOST_LISTED_NUMBERS = 1_000_000
LARGEST_INTEGER = 2**53


def integers(first: float, last: float) -> Array:
    first = whole_number("the first of `integers`", first, -LARGEST_INTEGER, LARGEST_INTEGER)
    return np.arange(first, whole_number("the last of `integers`", last, first, first + MOST_LISTED_NUMBERS - 1) + 1.0)


def linspace(low: float, high: float, n: float) -> Array:
    count = whole_number("the count of `linspace`", n, 1, MOST_LISTED_NUMBERS)
    return np.linspace(finite_number("low", low), finite_number("high", high), count)


def at_each_age(function: Callable[..., float], *parameters: Array) -> Array:
    """A function of numbers, at parameters of which some may have a value for each age."""
    if not any(map(np.ndim, parameters)):
        return function(*parameters)
    return np.array([function(*each) for each in zip(*np.broadcast_arrays(*parameters), strict=True)])
