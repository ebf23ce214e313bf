"""The stationary distribution of an infinite horizon, as the limit from the initial states.

A coarse grid surveys where the mass goes, and a second is fitted to it. With births, the mass solves m = L m + b.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY
from dsopc.runtime.population.agents import Branching
from dsopc.runtime.population.cohorts import Section, carried, first_stage, newborn_mass, newborns
from dsopc.runtime.population.crossing import Crossing, Itinerary, arrived, cross, fitted_support, link_onto
from dsopc.runtime.population.histogram import Line, Support

# The points on each line of a survey, by the number of states.
SURVEY_POINTS = (40, 30, 14)
# Distances from which one period is tried, to see how low anyone gets.
TRIAL_DISTANCES = np.append(0.0, np.geomspace(1e-3, 1e2, 10))
FLOOR_ROUNDS = 3
# Tops, over the scale, that are tried until the upper half of the range holds less than the first mass.
TRIAL_SPANS, HELD_MASS, WARNING_MASS = (1e3, 1e5, 1e7), 1e-8, 1e-6
# Up to so many cells the linear system is solved directly, with this chance of starting again to make it regular.
MOST_DENSE_CELLS, RESTART, FEW_CELLS = 600, 1e-10, 40
# Otherwise periods are mixed so many at a time, as one costs less than the mixing; at most so many; to this step.
STRIDE, MOST_MIXED_PERIODS, SETTLED_MASS = 5, 3000, 1e-10
# The step in a second moment, relatively, counts for this share of that in the mass.
VARIANCE_WEIGHT = 0.01
# Mass in levels is taken not to grow if it changes by less than this in a period.
STEADY_GROWTH = 1e-7


class Renewal(NamedTuple):
    """One period as a linear map, from a grid to itself."""

    links: list[Any]
    births: Array  # where a newborn starts
    deaths: Array | None  # from each cell, if there are any
    support: Support

    def __call__(self, mass: Array) -> Array:
        after = carried(self.links, mass)
        return after if self.deaths is None else after + self.births * self.deaths.dot(mass)

    def later(self, mass: Array) -> Array:
        for _ in range(STRIDE):
            mass = self(mass)
        return mass

    def weights(self, mass: Array) -> Array:
        """What an error in each cell's mass counts for. Far out in a tail, a little of it makes much of a variance."""
        shape, found = self.support.shape, np.ones(self.support.shape)
        for axis, line in enumerate(self.support.lines, 2):
            squares = filled((line.distances**2).reshape(-1, *[1] * (len(shape) - axis - 1)), shape)
            found += VARIANCE_WEIGHT * squares * np.abs(mass).sum() / (squares.ravel() @ np.abs(mass) + TINY)
        return found.ravel()

    def dense(self) -> Array:
        return reduce(lambda total, link: link.before(total), self.links[-2::-1], self.links[-1].dense())

    @property
    def small(self) -> bool:
        return max(link.shape[0] for link in self.links) <= MOST_DENSE_CELLS

    def limit(self, start: Array) -> tuple[Array, float]:
        """The mass that the periods from a start tend to, on average; and the step that is still left."""
        if self.small:
            matrix = self.dense() if self.deaths is None else self.dense() + np.outer(self.births, self.deaths)
            matrix, mass, left = (1 + RESTART) * np.eye(len(start)) - matrix, start, 0.0
            # A second solve removes what the restarts leave in states that agents quit for good.
            for _ in range(1 + (len(start) < FEW_CELLS)):
                mass = np.linalg.solve(matrix, mass)
        else:
            mass = self.later(start)
            mass = mixed_fixed_point(
                self.later, mass, self.weights, STRIDE * SETTLED_MASS, MOST_MIXED_PERIODS // STRIDE
            )[0]
            # Only single periods show that the mass does not go round in a cycle.
            mass, left = mixed_fixed_point(self.__call__, mass, self.weights, SETTLED_MASS, MOST_MIXED_PERIODS)
        mass = np.maximum(mass, 0.0)
        return mass / mass.sum(), left

    def accumulated(self, factor: float = 1.0) -> Array:
        """The sum over all ages of those born in one period, each age discounted by a factor. It is NaN if infinite."""
        if self.small:
            total, left = np.linalg.solve(np.eye(len(self.births)) - factor * self.dense(), self.births), 0.0
        else:
            total, left = mixed_fixed_point(
                lambda mass: self.births + factor * carried(self.links, mass),
                self.births,
                lambda mass: self.weights(mass) / np.abs(mass).sum(),
                SETTLED_MASS,
                MOST_MIXED_PERIODS,
            )
        # A sum that diverges solves the equations too, but with the wrong sign.
        finite = left < NEGLIGIBLE and total.min() > -(NEGLIGIBLE**0.5) * total.max() and total.sum() < 1 / NEGLIGIBLE
        return np.maximum(total, 0.0) if finite else np.nan * total


def renewal(crossed: Crossing, born: Branching, degree: float = 0.0) -> Renewal:
    period, support = crossed.period, crossed.supports[0]
    deaths = crossed.deaths if period.period.outline.age.calibration.blueprint.mortal and not degree else None
    return Renewal(
        crossed.onto(support, first_stage(period), degree), newborn_mass(period, born, support, degree), deaths, support
    )


def lowest_reached(period: SolvedPeriod, born: Branching, scale: float) -> tuple[list[Array], list[bool]]:
    """By state: the level in each row below which nobody goes, where mass piles up; and whether there is one."""
    stage, lowest = first_stage(period), period.first.outlook.lowest[:, : len(first_stage(period).received)]
    known = (lowest > -np.inf).all(0)
    floors = np.where(known, lowest, 0.0 if len(known) > 1 else -TRIAL_SPANS[0] * scale)
    floors = np.where(floors < np.inf, floors, floors.min(0, initial=np.inf))
    for _ in range(FLOOR_ROUNDS if len(known) else 0):
        lines = tuple([Line(each, scale * TRIAL_DISTANCES) for each in floors.T])
        after = cross(period, Support(len(lowest), lines), None, Itinerary(len(TRIAL_DISTANCES), scale)).survivors
        reached = np.array(
            [min(np.nanmin(x), x_born.min()) for x, x_born in zip(after.ratios(stage), born.ratios(stage), strict=True)]
        )
        # With several states a limit may be unknown. A level below which no one above it falls then serves instead.
        if (held := known | ((reached >= floors.min(0) - NEGLIGIBLE * scale) & (len(known) > 1))).all() or len(
            known
        ) == 1:
            return list(np.where(held, np.maximum(floors, reached), 0.0).T), held.tolist()
        floors = np.where(held, floors, reached)
    return (list(np.where(held, floors, 0.0).T), held.tolist()) if len(known) else ([], [])


def surveyed(origin: Array, bounded: bool, span: float, scale: float, points: int) -> Line:
    end = np.arcsinh(span / (0.5 * scale))
    return Line(origin, 0.5 * scale * np.sinh(np.linspace(0 if bounded else -end, end, points)))


def far_mass(support: Support, mass: Array, spans: Sequence[float], span: float, origins: Sequence[Array]) -> float:
    """That in the upper half of any range that no limit cuts short."""
    table, found = mass.reshape(support.shape), [0.0]
    for axis, line in enumerate(support.lines):
        far = np.abs((line.origin - origins[axis])[:, None] + line.distances) > 0.5 * span
        if spans[axis] == span:
            found.append(float((np.moveaxis(table, axis + 2, 1).reshape(*far.shape, -1).sum(2) * far).sum()))
    return max(found)


class Settled(NamedTuple):
    section: Section
    born: Branching
    at_top: float
    left: float  # the step in the mass


# From a period's map and a start, to the mass that is wanted and the step that is left.
Measure = Callable[[Renewal, Array], tuple[Array, float]]


def settle(
    solved: SolvedHorizon, points: int, top: float | None, measure: Measure = Renewal.limit, **plan: Any
) -> Settled:
    period, scale = solved.periods[0], solved.horizon.scale
    born, limits = newborns(period, scale), period.first.outlook.limits
    origins, bounded = lowest_reached(period, born, scale)
    if top is not None and origins and not origins[0].max() < top < np.inf:
        raise ModelError(f"top must be above the lowest state, {origins[0].max():g}")
    highest, count = (
        filled(np.inf if limits.highest is None else limits.highest, limits.lowest.shape),
        SURVEY_POINTS[max(len(origins) - 1, 0)],
    )
    for span in [each * scale for each in TRIAL_SPANS] if top is None or not origins else [top - origins[0].min()]:
        spans = [
            min(span, (highest[:, axis] - each).max()) if bounded[axis] else span for axis, each in enumerate(origins)
        ]
        more = (
            round(count * np.arcsinh(span / scale) / np.arcsinh(TRIAL_SPANS[0]))
            if top is None and len(origins) == 1
            else count
        )
        lines = [
            surveyed(*each, scale, more * (1 if each[1] else 2)) for each in zip(origins, bounded, spans, strict=True)
        ]
        support = Support(len(limits.lowest), tuple(lines))
        crossed = cross(period, support, None, Itinerary(2 * count, scale, **plan))
        own = renewal(crossed, born)
        mass, left = measure(own, own.births)
        if far_mass(support, mass / mass.sum(), spans, span, origins) < HELD_MASS or not np.isfinite(mass).all():
            break
    if origins and np.isfinite(mass).all():
        support, mass = refitted(
            crossed, own, born, mass, points, scale, [each + own for each, own in zip(origins, spans, strict=True)]
        )
        crossed = cross(period, support, mass, Itinerary(points, scale, **plan))
        mass, left = measure(renewal(crossed, born), mass / mass.sum())
    section = Section(period, support, mass, Itinerary(points, scale, crossed.supports, **plan), crossed)
    return Settled(section, born, far_mass(support, mass, spans, span, origins), left)


def refitted(
    crossed: Crossing, own: Renewal, born: Branching, mass: Array, points: int, scale: float, tops: Sequence[Array]
) -> tuple[Support, Array]:
    """A grid for those whom a period leaves, and for newborns; and their mass on it."""
    period, stage, after = crossed.period, first_stage(crossed.period), crossed.survivors
    shares = after.weights * crossed.masses(mass)[-1][after.source]
    rows, states = zip(*[arrived(period, each, stage) for each in (after, born)], strict=True)
    both = Branching([np.concatenate(pair) for pair in zip(*states, strict=True)], {})
    both.indices = {name: index[np.concatenate(rows), 0] for name, index in period.rows.indices.items()}
    both.states = [np.minimum(x, top[np.concatenate(rows)]) for x, top in zip(both.states, tops, strict=True)]
    both.weights = (
        np.concatenate(
            (shares, born.weights * max(mass.sum() - shares.sum(), 0.0) * (mass.sum() - shares.sum() > NEGLIGIBLE))
        )
        + TINY
    )
    both.source = np.zeros(len(both), int)
    support = fitted_support(period, both, stage, both.weights, points, scale, sparse=True)
    return support, link_onto(period, both, stage, support, 1).forward(np.ones(1))


def mass_in_levels(settled: Settled, degree: float) -> Array:
    """The mass, with each agent weighed by a power of the `normalize` state (Harmenberg, 2021)."""
    section, born = settled.section, settled.born
    own, deaths = renewal(section.crossing(), born, degree), section.crossing().deaths.dot(section.mass)
    if deaths > NEGLIGIBLE:
        mass = deaths * own.accumulated()
    else:
        mass = (
            own.limit(section.mass)[0] if abs(own(section.mass).sum() - 1) < NEGLIGIBLE**0.5 else np.nan * section.mass
        )
        mass = mass * own.births.sum() if abs(own(mass).sum() - 1) < STEADY_GROWTH else np.nan * mass
    if np.isnan(mass).any():
        name = section.period.period.outline.age.calibration.blueprint.normalize
        raise ModelError(
            f"levels have no finite long-run mean: survival times the mean growth of {name} is about "
            f"{own(section.mass).sum():.6g} a period, which must be below 1, or exactly 1 with no deaths. "
            "`mean` gives ratios"
        )
    return mass
