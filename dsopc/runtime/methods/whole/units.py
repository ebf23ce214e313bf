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
    for axis, (coordinate, knots) in enumerate(zip(grid.coordinates, grid.knots, strict=True), 1):
        lines = logs.swapaxes(0, axis)
        inner = lines[int(coordinate.singular or coordinate.far[0]) : len(lines) - coordinate.far[1]]
        falls = inner[:-1] - inner[1:]
        least = ABRUPT_FALL + 5 * np.abs(falls)
        if anywhere(falls[1:] > least[:-1]) or anywhere(-falls[:-1] > least[1:]):
            return True
        # Refinement spreads such a fall over many knots.
        even = lines[sorted({*knots[:-1].searchsorted(EVEN_PLACES).tolist()})]
        if levels_off(even) or levels_off(even[::-1]):
            return True
    return False


def levels_off(logs: Array) -> bool:
    """Whether a steep fall stops for good. What is left is then the error of a search, about a value of 0."""
    steep = logs[:-5] - logs[2:-3] > ABRUPT_FALL
    return anywhere(steep) and anywhere(
        steep & (logs[2:-3] - logs[-1] < ABRUPT_FALL / 2) & (logs[-1] > np.log(2 * NEAREST))
    )
