"""What stands for next period when the iteration starts: a guess between the bounds, or an earlier solution."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.infinite.ring import no_values
from dsopc.runtime.numerics.arrays import Array, everywhere, pick
from dsopc.runtime.numerics.tolerances import NEAREST, NEGLIGIBLE, SAME
from dsopc.runtime.steps.contract import Outlook, Valuation, Value
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.solved import StandIn

# In a guess, human wealth is at most this many times the scale, and rises from a pole at most at the second rate.
MOST_HUMAN_WEALTH, STEEPEST_RISE = 1e3, 1e6
# A poor agent is guessed to act on the lesser of this share of human wealth, and what sustains this many incomes.
POOR_SHARE, SUSTAINED_INCOMES = 0.6, 1.3


def has_pessimist(outlook: Outlook) -> bool:
    return outlook.tail is not None and everywhere(outlook.tail.level < np.inf)


class Guess(NamedTuple):
    """The marginal value of an agent who acts on some of their human wealth: little if poor, and all of it if rich."""

    horizon: Horizon

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        outlook, scale = self.horizon.following, self.horizon.scale
        curvature = float(outlook.tail.curvature)
        level, wealth, pole, lowest = (pick(part, rows) for part in (*outlook.tail[1:4], outlook.lowest))
        distance = np.maximum(x - lowest, NEAREST)
        # At a pole, the wealth that the agent acts as if it had rises from nothing at this rate.
        rate = np.maximum(np.minimum((level / pole) ** (1 / curvature), STEEPEST_RISE) - 1, 0.0)
        human = np.fmin(wealth + lowest, MOST_HUMAN_WEALTH * scale) + NEAREST**2
        if outlook.risky or not everywhere(wealth < np.inf):
            sustaining = SUSTAINED_INCOMES * scale / max(1 - self.horizon.patience, NEGLIGIBLE)
            least, rising = np.fmin(POOR_SHARE * human, sustaining), 1 / (distance + 3 * human)
            most = least + (human - least) * distance * rising
            share = (pole > 0) * most / (most + rate * distance)
            felt = most * (1 - share)
            slope = rate * share**2 + 3 * human * (human - least) * (rising * (1 - share)) ** 2
        else:
            # Without risk the upper bounds are exact wherever no limit lies ahead.
            steep = (pole > 0) & (rate * distance < (1 - SAME) * human)
            felt, slope = np.where(steep, rate * distance, human), rate * steep
        marginal = level * (distance + felt) ** -curvature
        return marginal, -curvature * marginal * (1 + slope) / (distance + felt)


def guessed(horizon: Horizon) -> StandIn:
    return StandIn(horizon.following, Guess(horizon).marginal, no_values)


def carried_over(horizon: Horizon, value: Value[Array], source: Horizon | None = None) -> StandIn:
    """Another period's value, moved to start at this horizon's limits, and from its `source`'s bounds to these."""
    following: Any = horizon.following
    shift = value.outlook.lowest - following.lowest
    shift = np.where((np.abs(shift) > SAME * np.abs(following.lowest)) & np.isfinite(shift), shift, 0.0)
    rescaled = source is not None and has_pessimist(following) and has_pessimist(source.following)

    def marginal(x: Array, rows: Array | None = None) -> tuple[Array, ...]:
        moved = x + pick(shift, rows)
        first, second = value.marginal(moved, rows=rows)
        if source is None or not rescaled:
            return first, second
        (new, new_slope), (old, old_slope) = Guess(horizon).marginal(x, rows), Guess(source).marginal(moved, rows)
        return first * (new / old), (second + first * (new_slope / new - old_slope / old)) * (new / old)

    def evaluation() -> Valuation:
        at, level = value.valuation
        return Valuation(lambda x, rows=None: at(x + pick(shift, rows), rows=rows), level)

    if kinks := value.kinks():
        kinks = Kinks(np.concatenate((kinks.sides - shift[kinks.rows, 0], kinks.data[2:])))
    return StandIn(following, marginal, evaluation, value.concave, value.rough, kinks or None)
