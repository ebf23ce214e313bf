"""Small operations on small arrays, where NumPy's own cost more in overhead than in arithmetic.

States are arrays of rows by points. `rows` gives the row to which each line of such an array belongs. Where it is
None, the lines are all the rows in order, or one line serves them all.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# An array, or a number that broadcasts as one.
Array = Any
# As an array with no axes, a constant costs NumPy half as much as a float does.
ONE = np.array(1.0)
# Leaves room to multiply a capped term by a weight.
CAP = 1e290
# Points evaluated at once, which bounds the memory of an expectation.
CHUNK = 12_000
LEAST_BLOCK = 22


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


def middle_of(array: Array) -> float:
    """The median, or the entry just above it, in a tenth of the time."""
    flat = array.flatten()
    flat.partition(len(flat) // 2)
    return flat.item(len(flat) // 2)


def filled(value: Array, shape: tuple[int, ...]) -> Array:
    """`value` broadcast to `shape`, as floats. This is several times quicker than np.broadcast_to."""
    if getattr(value, "shape", None) == shape and value.dtype == float:
        return value
    result = np.empty(shape)
    result[...] = value
    return result


def capped(terms: Array) -> Array:
    """Finite, so that a term with no weight adds nothing even where it is infinite or undefined."""
    return np.fmax(np.fmin(terms, CAP), -CAP)


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def in_chunks(function: Callable[..., Array], states: Sequence[Array], rows: Array) -> Array:
    """A function of states and `rows`, at vectors of states in one row or each in its own. Extra axes go last."""
    if not rows.ndim and len(states[0]) <= CHUNK:
        return function(*[x[None] for x in states], rows=rows[None])[0].T
    parts = []
    for start in range(0, len(states[0]), CHUNK):
        part = slice(start, start + CHUNK)
        if rows.ndim:
            parts.append(function(*[x[part, None] for x in states], rows=rows[part])[..., 0])
        else:
            parts.append(function(*[x[None, part] for x in states], rows=rows[None])[0].T)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def spanned(first: Array, last: Array) -> tuple[Array, Array]:
    """For some ranges of whole numbers: the index of its range, and the number itself, for each one in each."""
    counts = last - first
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (last - counts.cumsum()).repeat(counts)


def inverse_by_blocks(matrix: Array) -> Array:
    """For a matrix that needs no pivoting. At these sizes, this takes half the time of LAPACK's inverse."""
    half = len(matrix) // 2
    if half < LEAST_BLOCK:
        return np.linalg.inv(matrix)
    first = inverse_by_blocks(matrix[:half, :half])
    right, below, found = first @ matrix[:half, half:], matrix[half:, :half], np.empty(matrix.shape)
    found[half:, half:] = last = inverse_by_blocks(matrix[half:, half:] - below @ right)
    found[half:, :half] = corner = -last @ (below @ first)
    found[:half, half:], found[:half, :half] = -right @ last, first - right @ corner
    return found


def interleaved(knots: Array, middles: Array, axis: int) -> Array:
    return np.insert(knots, np.arange(1, knots.shape[axis]), middles, axis)
