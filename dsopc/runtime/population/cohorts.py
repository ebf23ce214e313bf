"""A population as cross-sections: one for each age of a finite horizon, where cohorts are of equal size at birth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import whole_number
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.population.agents import Branching
from dsopc.runtime.population.crossing import Crossing, Itinerary, cross, fitted_support, link_onto
from dsopc.runtime.population.histogram import Link, Support
from dsopc.runtime.population.initial import start_agents

# Gridpoints times the outcomes of a stage: the limit, and what a default grid aims at.
MOST_BRANCHES, USUAL_BRANCHES = 20_000_000, 1_500_000
# A default grid's points with one state, which have a least number; and with several, its cells.
FEWEST_CELLS, USUAL_CELLS, JOINT_CELLS, COHORT_CELLS = 200, 400, 40_000, 6_000
# With so many outcomes from each cell a distribution is smooth, and these points do.
MANY_OUTCOMES, SMOOTH_CELLS = 50, 300
# Over all ages, so many numbers are kept for later questions. The rest are found again.
MOST_KEPT_NUMBERS = 30_000_000


@dataclass(frozen=True, eq=False)
class Section:
    """Those of one age, or of an infinite horizon, at the start of the period."""

    period: SolvedPeriod
    support: Support
    mass: Array
    plan: Itinerary
    crossed: Crossing | None = field(default=None, repr=False)

    def crossing(self, **changes: Any) -> Crossing:
        if self.crossed is not None and not changes:
            return self.crossed
        return cross(self.period, self.support, self.mass, self.plan._replace(**changes), every=False)


def first_stage(period: SolvedPeriod) -> Any:
    return next(iter(period.stages.values())).stage


def newborns(period: SolvedPeriod, scale: float) -> Branching:
    agents = Branching([np.zeros(1)], {})
    start_agents(agents, period, scale, {})
    agents.source = np.zeros(len(agents), int)
    return agents


def newborn_mass(
    period: SolvedPeriod, born: Branching, support: Support, degree: float = 0.0, beyond: bool = False
) -> Array:
    link = link_onto(period, born, first_stage(period), support, 1, beyond)
    sizes = np.tile(filled(born.unit**degree, born.weights.shape), len(link.weights) // len(born))
    return np.bincount(link.target, link.weights * sizes, support.size)


def carried(links: Sequence[Link], mass: Array) -> Array:
    return reduce(lambda mass, link: link.forward(mass), links, mass)


def grid_points(solved: SolvedHorizon, points: int | None) -> int:
    """On each line: the caller's, or as many as the stage with the most outcomes affords."""
    periods = solved.periods[:: len(solved.periods) // 4 + 1]
    stages = [found for period in periods for found in period.stages.values()]
    rows, dimension = periods[0].rows.count, max(len(found.stage.received) for found in stages)
    branches = max(found.layouts.leaving.count * found.layouts.leaving.nodes for found in stages)
    if dimension < 2:
        usual = USUAL_CELLS if branches < MANY_OUTCOMES * rows else SMOOTH_CELLS
        usual = max(FEWEST_CELLS, min(usual, USUAL_BRANCHES // branches))
    else:
        cells = JOINT_CELLS if len(solved.periods) == 1 else COHORT_CELLS * rows
        usual = int(min(cells / rows, USUAL_BRANCHES / branches) ** (1 / dimension))
    most = int((MOST_BRANCHES // branches) ** (1 / max(dimension, 1)))
    return whole_number("points", max(min(usual, most), 10) if points is None else points, 10, max(most, 10))


def live_through(
    solved: SolvedHorizon, points: int, weighted: bool = False
) -> tuple[list[Section], Callable[[float], list[Array]]]:
    """Each age's grid is fitted to those who reach it. Also gives their masses by degree in the `normalize` state."""
    scale, periods, sections, kept = solved.horizon.scale, solved.periods, list[Section](), 0
    born = newborns(periods[0], scale)
    support = fitted_support(periods[0], born, first_stage(periods[0]), born.weights, points, scale)
    mass, plan = newborn_mass(periods[0], born, support), Itinerary(points, scale, weighted=weighted)
    for period, later in zip(periods, [*periods[1:], None], strict=True):
        crossed = cross(period, support, mass, plan, every=False)
        kept += sum(len(each.weights) * (len(each.values) + 2) for each in crossed.records.values())
        sections.append(
            Section(
                period,
                support,
                mass,
                plan._replace(supports=crossed.supports),
                crossed if kept < MOST_KEPT_NUMBERS else None,
            )
        )
        shares = crossed.survivors.weights * crossed.masses(mass)[-1][crossed.survivors.source]
        if later is None or not math.fsum(shares) > 0:
            break
        support = fitted_support(period, crossed.survivors, first_stage(later), shares, points, scale)
        mass = carried(crossed.onto(support, first_stage(later)), mass)

    def in_levels(degree: float) -> list[Array]:
        found = [newborn_mass(periods[0], born, sections[0].support, degree)]
        for section, later in pairwise(sections):
            found.append(carried(section.crossing().onto(later.support, first_stage(later.period), degree), found[-1]))
        return found

    return sections, in_levels
