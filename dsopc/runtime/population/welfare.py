"""The rise in consumption, at all dates and states, that makes a newborn as well off as under another solution.

Under the first solution's own policy, the value is a sum of utilities over agents who are weighed by all the discounts
and weights so far. That measure is found once, and the rise is then a root in one unknown.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.roots import first_true
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY
from dsopc.runtime.population.cohorts import first_stage, grid_points, live_through, newborns
from dsopc.runtime.population.crossing import arrived
from dsopc.runtime.population.stationary import renewal, settle

# The logs of the least and the greatest factor on consumption that are tried.
WIDEST_RISE = 12.0

# A stage's utility, its variables, and the weight of each agent in the value.
Felt = tuple[Callable[..., Array], Mapping[str, Any], Array]


def degree_in_unit(solved: SolvedHorizon) -> float:
    calibration = solved.horizon.calibration
    degree = calibration.blueprint.degree
    return 0.0 if degree is None else float(calibration.call(degree, solved.periods[0].parameters))


def pure_discount(solved: SolvedHorizon, period: Any) -> float:
    """Without survival, which is in the agents' weights already."""
    calibration, blueprint = solved.horizon.calibration, solved.horizon.calibration.blueprint
    survival = 1.0 if blueprint.survival is None else calibration.call(blueprint.survival, period.parameters)
    return float(calibration.call(blueprint.discount, period.parameters) / (survival + TINY))


def newborn_value(solved: SolvedHorizon) -> float:
    period, born = solved.periods[0], newborns(solved.periods[0], solved.horizon.scale)
    (rows, states), (at, level) = arrived(period, born, first_stage(period)), period.first.valuation
    values = at(*[x[:, None] for x in states or [np.zeros(len(rows))]], rows=rows)[:, 0]
    return float(
        born.weights @ (values * born.unit ** degree_in_unit(solved) + level.logs[rows, 0] * np.log(born.unit))
    )


def utilities(solved: SolvedHorizon) -> Iterator[Felt]:
    calibration, degree, points = solved.horizon.calibration, degree_in_unit(solved), grid_points(solved, None)
    blueprint = calibration.blueprint

    discount = partial(pure_discount, solved)
    if blueprint.ages is None:
        # The grid is fitted to where a newborn will be, as far as it cares.
        factor = discount(solved.periods[0])
        section, born, _, _ = settle(solved, points, None, lambda own, _: (finite_sum(own, factor), 0.0), weighted=True)
        sections, masses, factors = [section], [finite_sum(renewal(section.crossing(), born, degree), factor)], [1.0]
    else:
        sections, in_levels = live_through(solved, points, weighted=True)
        masses, factors = in_levels(degree), np.cumprod([1.0, *map(discount, solved.periods)]).tolist()
    for section, mass, factor in zip(sections, masses, factors, strict=False):
        legs = (crossed := section.crossing()).masses(mass)
        for label, record in crossed.records.items():
            if (utility := section.period.stages[label].stage.utility) is not None:
                weights = factor * record.weights * legs[record.leg][record.source]
                held = weights > 0
                values = {
                    name: np.nan_to_num(each[held] if np.ndim(each) else each) for name, each in record.values.items()
                }
                yield utility, {**section.period.parameters, **values}, weights[held]


def finite_sum(own: Any, factor: float) -> Array:
    total = own.accumulated(factor)
    if np.isnan(total).any():
        raise ModelError("the future is not discounted enough for a newborn's utilities to have a finite sum")
    return total


def consumption_control(solved: SolvedHorizon, control: str | None) -> str:
    blueprint, arguments = solved.horizon.calibration.blueprint, solved.horizon.calibration.arguments
    felt = [
        name
        for stage in blueprint.stages
        if stage.utility
        for name in stage.controls
        if name in arguments(stage.utility)
    ]
    if control is None and len(felt) != 1:
        cause = f"utility depends on {' and '.join(felt)}" if felt else "no utility names a control"
        raise ModelError(f"{cause}; say which control is consumption, with control=")
    if control is not None and control not in felt:
        raise unknown("control in a utility", control, felt)
    return control or felt[0]


def welfare_gain(solved: SolvedHorizon, other: SolvedHorizon, control: str | None) -> float:
    calibration, control, felt = (
        solved.horizon.calibration,
        consumption_control(solved, control),
        list(utilities(solved)),
    )
    own, wanted, attitude = newborn_value(solved), newborn_value(other), solved.horizon.attitude
    if not np.isfinite(own + wanted):
        raise ModelError("a newborn's value is not finite; give initial states from which it is")
    varied = [each for each in felt if control in calibration.arguments(each[0]) and control in each[1]]

    def total(parts: list[Felt], factor: float) -> float:
        return sum(
            float(np.sum(weights * calibration.call(utility, {**values, control: factor * values.get(control, 0.0)})))
            for utility, values, weights in parts
        )

    base = total(varied, 1.0)
    if attitude is not None:
        return recursive_gain(own, wanted, [total(felt, 2.0**each) for each in range(3)], solved)
    gaps = np.vectorize(lambda rise: total(varied, np.exp(rise)) - base >= wanted - own)
    if gaps(-WIDEST_RISE) or not gaps(WIDEST_RISE):
        raise ModelError(f"no proportional change in {control} makes a newborn as well off")
    low, high = -WIDEST_RISE, WIDEST_RISE
    return float(np.expm1(first_true(gaps, np.array([[low]]), np.array([[high]]), 3)[0, 0]))


def recursive_gain(own: float, wanted: float, totals: list[float], solved: SolvedHorizon) -> float:
    """A certainty equivalent is no sum, but it scales with a power of consumption, or shifts with its log.

    `totals` are the sums of all utilities, with consumption as it is, doubled and doubled again.
    """
    (first, second, third), attitude, blueprint = totals, solved.horizon.attitude, solved.horizon.calibration.blueprint
    assert attitude is not None
    if attitude.curvature == 1 and np.isclose(third - second, second - first, NEGLIGIBLE, 0):
        return float(2 ** ((wanted - own) / (second - first)) - 1)
    bequest = blueprint.ages is not None and blueprint.bequeaths
    if attitude.curvature != 1 and np.isclose(third * first, second * second, NEGLIGIBLE, 0) and not bequest:
        return float((wanted / own) ** (1 / np.log2(second / first)) - 1)
    raise ModelError(
        "under `risk`, welfare needs all of utility to be one power of consumption, or its log at a curvature of 1"
    )
