"""Jacobians of aggregates by the fake-news algorithm (Auclert, Bardóczy, Rognlie and Straub, 2021).

News at 0 of a change at s moves the aggregate at 0, and the mass at 1. The expected aggregates t periods on, from each
cell, turn the latter into its effect at t + 1. That is the matrix F, and J[t, s] = J[t - 1, s - 1] + F[t, s].
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.population.dynamics import Dynamics, Masses, Output
from dsopc.runtime.population.histogram import expected
from dsopc.runtime.population.linear_news import LinearNews, News, has_linear_news
from dsopc.runtime.population.stationary import renewal

# The step of a difference, relative to a parameter's size: for derived policies, Newton steps and searches.
DERIVED_STEP, NEWTON_STEP, SEARCH_STEP = 1e-6, 1e-4, 2e-3
# A parameter counts as at least this large, since a rate or a transfer may be 0.
LEAST_PARAMETER = 0.1
# Farther news is left out once, so many times running, it moves the mass by this share of the most that any did.
FADED, FADED_PERIODS = 1e-7, 5
# The fast path is used if it matches a column of F that differences give, to this share of its peak.
NEWS_AGREEMENT = 2e-3


def expected_aggregates(dynamics: Dynamics, output: Output, masses: Masses, periods: int) -> Array:
    """Periods by the cells of all the masses: what a unit more of each adds to an aggregate, that much later."""
    section, born = dynamics.section, dynamics.population._settled.born  # type: ignore[union-attr]
    maps = {degree: renewal(section.crossing(), born, degree) for degree in masses}
    total, count = dynamics.sums(section.crossing(), output)
    living, values = count @ masses[0.0], {degree: np.zeros(len(total)) for degree in masses}
    values[output.degree] += total / living
    values[0.0] -= total @ masses[output.degree] / living * count / living
    found = np.empty((periods, len(masses), len(total)))
    for line in found:
        line[:], deaths = [*values.values()], maps[0.0].deaths
        births = 0.0 if deaths is None else sum(maps[each].births @ values[each] for each in masses)
        values = {each: expected(maps[each].links, values[each]) for each in masses}
        if deaths is not None:
            values[0.0] += deaths * births
    return found.reshape(periods, len(masses) * len(total))


def responses(
    dynamics: Dynamics, periods: Iterator[SolvedPeriod], masses: Masses, outputs: Sequence[Output]
) -> Iterator[Array]:
    """For each period in turn, as the first: the aggregates in it, and then all the masses after it."""
    later = dynamics.section.period
    for period in periods:
        aggregates, _, after = dynamics.advance(period, later, dynamics.section.support, masses, outputs)
        yield np.concatenate((aggregates, *after.values()))
        later = period


def difference_step(dynamics: Dynamics, name: str) -> float:
    step = {"vfi": SEARCH_STEP, "newton": NEWTON_STEP}.get(dynamics.horizon.options.method, DERIVED_STEP)
    return step * max(abs(dynamics.calibration.parameters[name]), LEAST_PARAMETER)


def after_change(dynamics: Dynamics, name: str, inputs: Sequence[str], change: float) -> Iterator[SolvedPeriod]:
    """The period in which one input changes, and then ever earlier ones."""
    first = {each: dynamics.calibration.parameters[each] + change * (each == name) for each in inputs}
    return dynamics.back(itertools.chain([first], itertools.repeat({})))


def until_faded(effects: Iterator[Array], periods: int, outputs: int) -> News:
    found, sizes = [], []
    for effect in itertools.islice(effects, periods):
        found.append(effect)
        sizes.append(np.abs(effect[outputs:].cumsum()).sum())
        if len(sizes) > FADED_PERIODS and max(sizes[-FADED_PERIODS:]) <= FADED * max(sizes):
            break
    return News(np.array(found), np.eye(periods, len(found)))


def fake_news(news: News, place: int, later: Array) -> Array:
    """The matrix F of one output, whose expected aggregates are given."""
    effects = news.effects[:, -later.shape[1] :]
    return np.concatenate((news.effects[None, :, place], later @ effects.T)) @ news.sums.T


def spliced(exact: Array, linear: News, later: Sequence[Array]) -> News | None:
    """Effects by differences for the nearest dates, and the fast path's for the rest, if they agree on the last one."""
    near, own = len(exact) - 1, linear.sums[len(exact) - 2] @ linear.effects
    pair = News(np.array([exact[-1], own]), np.eye(2))
    for place, each in enumerate(later):
        columns = fake_news(pair, place, each)
        if not np.abs(columns[:, 0] - columns[:, 1]).max() <= NEWS_AGREEMENT * np.abs(columns).max():
            return None
    rest = linear.sums[near - 1 :]
    sums = np.block([[np.eye(near), np.zeros((near, rest.shape[1]))], [np.zeros((len(rest), near)), rest]])
    return News(np.concatenate((exact[:near], linear.effects)), sums)


def news_effects(
    dynamics: Dynamics,
    earlier: Iterator[SolvedPeriod],
    base: Iterator[Array],
    width: float,
    masses: Masses,
    outputs: Sequence[Output],
) -> Iterator[Array]:
    """By how far ahead a parameter changes, the derivatives of the responses. `base` are those `width` below."""
    return ((up - down) / width for up, down in zip(responses(dynamics, earlier, masses, outputs), base, strict=True))


def jacobians(
    dynamics: Dynamics, inputs: Sequence[str], names: Sequence[str], periods: int, fast: bool = True
) -> dict[str, dict[str, Array]]:
    for label, found in dynamics.section.period.stages.items():
        if found.stage.choices and not found.taste:
            raise ModelError(
                f"stage {label!r} has a discrete choice with no taste shocks, so on a grid its aggregates move in "
                "jumps and have no derivative; add `taste_shocks`"
            )
    outputs = dynamics.outputs(names)
    masses, found = dynamics.start(outputs), {label: dict[str, Array]() for label in names}
    later = [expected_aggregates(dynamics, output, masses, periods - 1) for output in outputs]
    # Where a newborn starts may depend on its own period's parameters, which only differences show.
    near = 2 + dynamics.mortal
    linear = LinearNews(dynamics, masses, outputs) if fast and periods > near and has_linear_news(dynamics) else None
    calm = itertools.tee(responses(dynamics, dynamics.back(itertools.repeat({})), masses, outputs), len(inputs))
    for name, same in zip(inputs, calm, strict=True):
        step, news = difference_step(dynamics, name), None
        # A small step needs only one side, and then all inputs share the other.
        if dynamics.horizon.general:
            same = responses(dynamics, after_change(dynamics, name, inputs, -step), masses, outputs)
        width, earlier = step * (1 + dynamics.horizon.general), after_change(dynamics, name, inputs, step)
        changed = next(earlier)
        effects = news_effects(dynamics, itertools.chain([changed], earlier), same, width, masses, outputs)
        if linear is not None:
            exact = np.array([*itertools.islice(effects, near)])
            news, effects = spliced(exact, linear(changed, step, periods - 1), later), itertools.chain(exact, effects)
        news = news or until_faded(effects, periods, len(outputs))
        for place, label in enumerate(names):
            matrix = found[label][name] = fake_news(news, place, later[place])
            for time in range(1, periods):
                matrix[time, 1:] += matrix[time - 1, :-1]
    return found
