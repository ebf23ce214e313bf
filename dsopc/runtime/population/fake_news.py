"""Jacobians of aggregates by the fake-news algorithm (Auclert, Bardóczy, Rognlie and Straub, 2021).

News at 0 of a change at s moves the aggregate at 0, and the mass at 1. The expected aggregates t periods on, from each
cell, turn the latter into its effect at t + 1. That is the matrix F, and J[t, s] = J[t - 1, s - 1] + F[t, s].
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import repeat, tee

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.population.dynamics import Dynamics, Masses, Output
from dsopc.runtime.population.stationary import renewal

# The step of a difference, relative to a parameter's size: for derived policies, Newton steps and searches.
DERIVED_STEP, NEWTON_STEP, SEARCH_STEP = 1e-6, 1e-4, 2e-3
# A parameter counts as at least this large, since a rate or a transfer may be 0.
LEAST_PARAMETER = 0.1
# Farther news is left out once, so many times running, it moves the mass by this share of the most that any did.
FADED, FADED_PERIODS = 1e-7, 5


def expected_aggregates(dynamics: Dynamics, output: Output, masses: Masses, periods: int) -> Array:
    """Periods by the cells of all the masses: what a unit more of each adds to an aggregate, that much later."""
    section, born = dynamics.section, dynamics.population._settled.born  # type: ignore[union-attr]
    maps = {degree: renewal(section.crossing(), born, degree) for degree in masses}
    total, count = dynamics.sums(section.crossing(), output)
    living, values = count @ masses[0.0], {degree: np.zeros(len(total)) for degree in masses}
    values[output.degree] += total / living
    values[0.0] -= total @ masses[output.degree] / living * count / living
    found = np.empty((periods, len(masses) * len(total)))
    for line in found:
        line[:], births = np.concatenate([*values.values()]), sum(maps[each].births @ values[each] for each in masses)
        values = {
            each: reduce(lambda own, link: link.backward(own), maps[each].links[::-1], values[each]) for each in masses
        }
        values[0.0] += 0.0 if maps[0.0].deaths is None else maps[0.0].deaths * births
    return found


def responses(
    dynamics: Dynamics, periods: Iterator[SolvedPeriod], masses: Masses, outputs: Sequence[Output]
) -> Iterator[Array]:
    """For each period in turn, as the first: the aggregates in it, and then all the masses after it."""
    later = dynamics.section.period
    for period in periods:
        aggregates, _, after = dynamics.advance(period, later, dynamics.section.support, masses, outputs)
        yield np.concatenate((aggregates, *after.values()))
        later = period


def news_effects(
    dynamics: Dynamics,
    name: str,
    others: Sequence[str],
    masses: Masses,
    outputs: Sequence[Output],
    periods: int,
    calm: Iterator[Array],
) -> Array:
    """By how far ahead a parameter changes, the derivatives of those responses. `calm` are those to no change."""
    horizon, usual = dynamics.horizon, dynamics.calibration.parameters
    step = {"vfi": SEARCH_STEP, "newton": NEWTON_STEP}.get(horizon.options.method, DERIVED_STEP)
    step *= max(abs(usual[name]), LEAST_PARAMETER)

    def after(change: float) -> Iterator[Array]:
        first = {each: usual[each] for each in others} | {name: usual[name] + change}
        return responses(dynamics, dynamics.back(iter([first] + [{}] * (periods - 1))), masses, outputs)

    # A small step needs only one side, and then all inputs share the other.
    if horizon.general:
        differences = ((up - down) / (2 * step) for up, down in zip(after(step), after(-step), strict=True))
    else:
        differences = ((up - same) / step for up, same in zip(after(step), calm, strict=True))
    found, sizes = [], []
    for effect in differences:
        found.append(effect)
        sizes.append(np.abs(effect[len(outputs) :].cumsum()).sum())
        if len(sizes) > FADED_PERIODS and max(sizes[-FADED_PERIODS:]) <= FADED * max(sizes):
            break
    return np.pad(found, ((0, periods - len(found)), (0, 0)))


def jacobians(
    dynamics: Dynamics, inputs: Sequence[str], names: Sequence[str], periods: int
) -> dict[str, dict[str, Array]]:
    for label, found in dynamics.section.period.stages.items():
        if found.stage.choices and not found.taste:
            raise ModelError(
                f"stage {label!r} has a discrete choice with no taste shocks, so on a grid its aggregates move in "
                "jumps and have no derivative; add `taste_shocks`"
            )
    outputs = dynamics.outputs(names)
    masses, found_all = dynamics.start(outputs), dict[str, dict[str, Array]]()
    calm = tee(responses(dynamics, dynamics.back(repeat({}, periods)), masses, outputs), len(inputs))
    effects = {
        name: news_effects(dynamics, name, inputs, masses, outputs, periods, own)
        for name, own in zip(inputs, calm, strict=True)
    }
    for place, (label, output) in enumerate(zip(names, outputs, strict=True)):
        expected, found_all[label] = expected_aggregates(dynamics, output, masses, periods - 1), {}
        for name, effect in effects.items():
            matrix = np.concatenate((effect[None, :, place], expected @ effect[:, len(outputs) :].T))
            for time in range(1, periods):
                matrix[time, 1:] += matrix[time - 1, :-1]
            found_all[label][name] = matrix
    return found_all
