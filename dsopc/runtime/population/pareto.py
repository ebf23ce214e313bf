"""Fat tails. At high wealth the state grows by a random factor g, and the Pareto index a solves E[survival g^a] = 1.

Moments of that order and above are infinite.
"""

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.recursions import spectral_radius
from dsopc.runtime.population.cohorts import first_stage
from dsopc.runtime.population.crossing import Itinerary, arrived, cross
from dsopc.runtime.population.histogram import Line, Support

# Wealth, over the scale, at which income no longer counts: for a derived policy, and at the end of a table.
RICH, RICH_IN_TABLE = 1e8, 3e4
# Above this index, every statistic that is offered is finite.
THIN_TAIL = 2.5
INDEX_HALVINGS, MOST_TAIL_ROWS = 14, 300


def pareto_index(period: SolvedPeriod, scale: float, general: bool) -> float:
    """Infinity if the tail is thin, or unknown. It is about 0 if wealth grows for ever."""
    stage, count = first_stage(period), period.rows.count
    if len(stage.received) != 1 or period.first.outlook.highest is not None or count > MOST_TAIL_ROWS:
        return np.inf
    rich = scale * (RICH_IN_TABLE if general else RICH)
    after = cross(
        period, Support(count, (Line(np.zeros(count), np.array([rich])),)), None, Itinerary(0, scale)
    ).survivors
    rows, (x,) = arrived(period, after, stage)
    growth = np.nan_to_num(np.maximum(x / rich, 0.0))

    def grows(index: float) -> Array:
        terms = np.bincount(after.source * count + rows, after.weights * growth**index, count * count)
        return spectral_radius(terms.reshape(count, count)) >= 1

    if growth.max() < 1 or not grows(THIN_TAIL):
        return np.inf
    low, high = 0.0, THIN_TAIL
    for _ in range(INDEX_HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if grows(middle) else (middle, high)
    return high
