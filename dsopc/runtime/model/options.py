"""The options of `solve`, checked."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, unknown, whole_number
from dsopc.runtime.numerics.arrays import Array

MOST_POINTS = 100_000
MOST_ITERATIONS = 10_000_000
WORDS = {
    "method": ("auto", "moderation", "egm", "rootfind", "newton", "vfi"),
    "interpolation": ("cubic", "linear"),
    "spacing": ("geometric", "exponential"),
}


# The methods that take each stage whole.
WHOLE_METHODS = ("newton", "vfi")


class Options(NamedTuple):
    method: str = "auto"
    interpolation: str = "cubic"
    tighter_bound: bool = True
    points: int | None = None
    grid: Array | None = None
    spacing: str = "geometric"
    accuracy: float | None = None
    tolerance: float | None = None
    max_iterations: int = 20_000
    ranges: Mapping[str, Any] | None = None
    thorough: bool = False  # not the caller's: whether `newton` searches for every natural limit

    @property
    def linear(self) -> bool:
        return self.interpolation == "linear"

    @property
    def fixed(self) -> bool:
        """Whether the caller chose the grid."""
        return self.accuracy is None and (self.points is not None or self.grid is not None)


def read_options(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Options:
    """The caller's options over the file's. A grid asked for in any way replaces the file's."""
    for name in given:
        if name not in Options._fields[:-1]:
            raise unknown("option", name, [*Options._fields[:-1], "start", "progress"])
    given = {name: value for name, value in given.items() if value is not None}
    sizes = {"points", "grid", "accuracy"}
    chosen = {name: value for name, value in defaults.items() if name not in sizes or not sizes & set(given)} | given
    for name, words in WORDS.items():
        if chosen.get(name, words[0]) not in words:
            raise unknown(name, chosen[name], words)
    if not isinstance(chosen.get("tighter_bound", True), (bool, np.bool_)):
        raise ModelError(f"tighter_bound must be True or False, not {chosen['tighter_bound']!r}")
    for name, low, high in (("points", 4, MOST_POINTS), ("max_iterations", 1, MOST_ITERATIONS)):
        if name in chosen:
            chosen[name] = whole_number(name, chosen[name], low, high)
    for name in ("accuracy", "tolerance"):
        if name in chosen and not (isinstance(chosen[name], (int, float, np.floating)) and 0 < chosen[name] < 1):
            raise ModelError(f"{name} must be a number between 0 and 1, not {chosen[name]!r}", ("solver", name))
    if "grid" in chosen:
        if "points" in chosen:
            raise ModelError("give points or grid, not both", ("solver", "grid"))
        chosen["grid"] = read_grid(chosen["grid"])
    if "ranges" in chosen:
        chosen["ranges"] = read_ranges(chosen["ranges"])
    return Options(**chosen)


def read_ranges(given: Any) -> dict[str, list[float]]:
    try:
        ranges = {name: [float(low), float(high)] for name, (low, high) in given.items()}
    except (TypeError, ValueError, AttributeError):
        ranges = {"": [0.0, 0.0]}
    if not all(-math.inf < low < high < math.inf for low, high in ranges.values()):
        raise ModelError(
            "ranges must give each state a lowest and a higher value, as in {'n': [0, 50]}", ("solver", "ranges")
        )
    return ranges


def read_grid(given: Any) -> Array:
    try:
        grid = np.array(given, float)
    except (TypeError, ValueError):
        grid = np.zeros(0)
    sized = grid.ndim == 1 and 2 <= len(grid) <= MOST_POINTS
    if not (sized and np.isfinite(grid).all() and grid[0] >= 0 and (np.diff(grid) > 0).all()):
        raise ModelError(
            f"grid must list 2 to {MOST_POINTS:,} increasing distances above the lowest state, none negative"
        )
    return grid
