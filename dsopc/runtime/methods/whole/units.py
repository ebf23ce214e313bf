"""Values are tabulated as asinh(v / unit), which is a log where they are large."""

import numpy as np

from dsopc.runtime.methods.whole.grid import EVEN_PLACES, Grid
from dsopc.runtime.numerics.arrays import Array, anywhere, smallest
from dsopc.runtime.numerics.tolerances import AT_POLE, NEAREST, ROUNDING

# A fall in the log between two knots that no power or exponential would make, beyond what the fall before suggests.
ABRUPT_FALL = 8.0
# Keeps the inverse of the transform within floats.
MOST_STRETCHED = 600.0


def value_unit(grid: Grid, values: Array) -> float:
    """As small as the values allow if they have one sign and only tend to 0, and otherwise their usual size."""
    finite = values[values > AT_POLE]
    if not len(finite):
        return 1.0
    if (smallest(finite) >= 0 or finite.max() <= 0) and not reaches_zero(grid, values):
        return max(smallest(np.abs(finite)), NEAREST)
    sizes = np.abs(sample[sample > AT_POLE]) if anywhere((sample := grid.evenly(values)) > AT_POLE) else np.abs(finite)
    return float(np.median(sizes[sizes > ROUNDING * np.quantile(sizes, 0.75)])) if sizes.any() else 1.0


def reaches_zero(grid: Grid, values: Array) -> bool:
    """Whether the log of the value's size falls abruptly somewhere, as it does at satiation."""
    logs = np.log(np.where(values > AT_POLE, np.maximum(np.abs(values), NEAREST), np.nan))
    for axis, coordinate in enumerate(grid.coordinates, 1):
        line = np.moveaxis(logs, axis, 0)[
            int(coordinate.singular or coordinate.far[0]) : logs.shape[axis] - coordinate.far[1]
        ]
        for falls in (-np.diff(line, axis=0), np.diff(line, axis=0)[::-1]):
            if np.any(falls[1:] > ABRUPT_FALL + 5 * np.abs(falls[:-1])):
                return True
        # Refinement spreads such a fall over many knots.
        knots = grid.knots[axis - 1]
        even = np.moveaxis(logs, axis, 0)[np.unique(np.minimum(knots.searchsorted(EVEN_PLACES), len(knots) - 1))]
        if levels_off(even) or levels_off(even[::-1]):
            return True
    return False


def levels_off(logs: Array) -> bool:
    """Whether a steep fall stops for good. What is left is then the error of a search, about a value of 0."""
    steep, left = logs[:-5] - logs[2:-3] > ABRUPT_FALL, logs[2:-3] - logs[-1]
    return bool(np.any(steep & (left < ABRUPT_FALL / 2) & (logs[-1] > np.log(2 * NEAREST))))
