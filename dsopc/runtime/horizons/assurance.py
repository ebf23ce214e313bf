"""Where concavity was assumed and not proved, a derived solution is checked by comparing values.

At a sample of states, the general method scans each control against the solution's own next value. A first-order
condition can settle on a lesser peak, or on none, and then some scanned control does better.
"""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.outline import general_step
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import SolvedStage
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import control_range
from dsopc.runtime.methods.whole.policy import subset
from dsopc.runtime.model.errors import at_age, stage_error
from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.numerics.maximum import SCAN
from dsopc.runtime.numerics.tolerances import AT_POLE, NEGLIGIBLE
from dsopc.runtime.steps.contract import Valuation

# Distances above the lowest state, over the scale, at which policies are checked, in rows that take turns.
CHECKED_DISTANCES = np.geomspace(0.03, 60, 40)
# The last so many periods are checked, and about as many of the others.
CHECKED_PERIODS = 2
# A policy fails if another control gains this share of wealth.
LARGEST_LOSS = 1e-3
# Where next values are too costly to scan, a check takes only as many states as so many nodes allow.
MOST_CHECKED_NODES = 600
# With several states or controls, about so many decisions are scanned.
MOST_SCANNED = 3


def checked_periods(periods: Sequence[SolvedPeriod]) -> list[SolvedPeriod]:
    earlier = periods[:-CHECKED_PERIODS]
    return [*periods[: -CHECKED_PERIODS - 1 : -1], *earlier[:: len(earlier) // CHECKED_PERIODS + 1]]


def lesser_peak(solved: SolvedHorizon) -> str:
    """Where the solution is shown to be wrong, or an empty string."""
    for period in checked_periods(solved.periods):
        for found in period.stages.values():
            if found.stage.control and (cause := stage_loss(period, found, solved.horizon.scale)):
                return str(at_age(stage_error(found.stage.name, period.age, cause), period.age))
    return ""


def stage_loss(period: SolvedPeriod, found: SolvedStage, scale: float) -> str:
    step = general_step(
        period.period.outline.age._replace(parameters=period.parameters), found.stage, found.layouts
    ).step
    outlook, later = found.deciding.outlook, found.continuation
    distances = scale * CHECKED_DISTANCES[:: -(-len(CHECKED_DISTANCES) * step.nodes // MOST_CHECKED_NODES)]
    allowed = step.allowed.nonzero()[0]
    # A stride with no factor in common with any likely number of rows reaches them all.
    rows = allowed[np.arange(len(distances)) * 97 % len(allowed)]
    lowest = outlook.lowest[rows, 0]
    x = np.where(lowest > -np.inf, lowest + distances, 0.1 * distances * (-1) ** np.arange(len(rows)))
    x = x if outlook.highest is None else np.minimum(x, lowest + (outlook.highest[rows, 0] - lowest) * (1 - NEGLIGIBLE))

    def at(states: Array, rows: Array) -> Array:
        states, rows = map(np.array, np.broadcast_arrays(states, rows))
        lines = (
            (states.reshape(1, -1), None) if len(later.outlook.lowest) == 1 else (states.reshape(-1, 1), rows.ravel())
        )
        return later.valuation.at(lines[0], rows=lines[1]).reshape(states.shape)

    batch, ahead = Batch(step, rows, (x,), later.outlook.limits), Valuation(at, later.valuation.level)
    control, within = found.control(x[:, None], rows)[0][:, 0], control_range(batch, scale)
    tried = np.concatenate((np.clip(control, within.low, within.high)[None], within.at(SCAN)))
    own, *others = worths = batch.worth(ahead, tried[:, None])
    marginal = np.abs(found.deciding.marginal(x[:, None], rows=rows)[0][:, 0])
    unit = marginal * (np.abs(x) + scale) + 0.1 * np.median(marginal) * scale + NEGLIGIBLE * np.abs(own)
    loss = np.where((own > AT_POLE) & ~within.empty, np.nan_to_num((np.max(others, 0) - own) / unit), 0.0)
    if loss[worst := loss.argmax()] < LARGEST_LOSS:
        return ""
    better, name = tried[worths[:, worst].argmax(), worst], found.stage.control
    place = f"at {found.stage.state} = {x[worst]:.6g}"
    return f"{place}, {name} = {better:.6g} is better than the derived {control[worst]:.6g}"


def is_proved_concave(horizon: Horizon) -> bool:
    """Whether decisions move one state alone, in which every step keeps the value concave."""
    periods = [*horizon.periods, *filter(None, [horizon.final])]
    steps = {step for period in periods for _, step in period.outline.steps}
    if not set.intersection(*[set(step.equations.tame) for step in steps]):
        return False
    for own in [step.equations for step in steps if step.equations.controls]:
        bend = own.jets(*np.ones(own.states + 1)).get(f"utility_{own.states}_{own.states}", 0.0)
        if not everywhere(np.less(bend, 0)):
            return False
    return True


def misses_a_peak(solved: SolvedHorizon) -> bool:
    """Likewise for Newton steps: whether, in a coarse scan of all the controls, some do better."""
    if is_proved_concave(solved.horizon):
        return False
    values = [
        value
        for period in checked_periods(solved.periods)
        for value in period.decisions
        if value.step.equations.controls
    ]
    for value in values[:: len(values) // MOST_SCANNED + 1]:
        (rows, states), bellman, count = value.decisions.tested(), value.bellman_ahead, value.step.equations.controls
        some = slice(None, None, len(rows) // len(CHECKED_DISTANCES) + 1)
        rows, states = rows[some], subset(states, some)
        jet, batch = value.jets_at(rows, states), Batch(value.step, rows, states, bellman.ranges.ahead)
        for _ in range(count):
            within = control_range(batch, bellman.scale, search=False)
            tried = np.where(within.empty, np.nan, within.at(SCAN[1 : -1 : 2 * count - 1]))
            batch = batch.take(np.tile(np.arange(tried.shape[1]), len(tried)), tried.ravel())
        best = batch.worth(bellman.ahead).reshape(-1, len(rows)).max(0)
        rise = value.task.rise(jet, states)
        if np.any(best - jet[0] > 3 * LARGEST_LOSS * rise + NEGLIGIBLE**0.5 * np.abs(best)):
            return True
    return False
