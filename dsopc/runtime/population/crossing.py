"""One period for a whole population: agents from every cell of a grid take every node of every stage.

Where the branches would multiply, agents are gathered on a grid again between two stages. So a period is a few legs,
and the work grows with the sum of the stages' nodes and not with their product.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY
from dsopc.runtime.population.agents import Agents, Branching
from dsopc.runtime.population.histogram import ChainLink, Link, Support, expected, fitted_line

# Agents are gathered once each has so many branches, before a stage that is costly or that branches again.
GATHERED_BRANCHES = 12
# But not if the `normalize` state has grown by more different factors than this.
MOST_UNITS = 16
# Agents are rejoined by a dense matrix of rows by rows, which a large sparse chain cannot afford.
MOST_REJOINED_ROWS = 300

Place = tuple[str, str]  # a stage and one of its variables


class Record(NamedTuple):
    """A stage's variables, for those who are alive in it."""

    leg: int
    values: Mapping[str, Array]
    weights: Array
    source: Array


def arrived(period: SolvedPeriod, agents: Agents, stage: Any) -> tuple[Array, list[Array]]:
    """Their rows and states, as the solver sees them."""
    return period.rows.row(agents.indices) + np.zeros(len(agents), int), agents.ratios(stage)[: len(stage.received)]


def only_advances(stage: Any) -> bool:
    return bool(stage.advances) and not (stage.shocks or stage.observes or stage.choices or stage.controls)


def fitted_support(
    period: SolvedPeriod, agents: Branching, stage: Any, mass: Array, points: int, scale: float, sparse: bool = False
) -> Support:
    """For agents who arrive at a stage, with a mass for each."""
    (rows, states), count = arrived(period, agents, stage), period.rows.count
    lowest = period.stages[stage.name].arrival.outlook.lowest
    if only_advances(stage) and everywhere(lowest == lowest[0]):
        # With the same points in every row, agents can be `rejoined`.
        rows = np.zeros_like(rows)
    return Support(count, tuple([fitted_line(x, rows, mass, count, scale, points, sparse) for x in states]))


def link_onto(
    period: SolvedPeriod, agents: Branching, stage: Any, support: Support, sources: int, beyond: bool = False
) -> Link:
    cells, shares = support.lottery(*arrived(period, agents, stage), agents.unit, beyond)
    single = len(agents) == sources and everywhere(agents.source == np.arange(sources))
    weights = (shares * agents.weights).ravel()
    return Link(np.tile(agents.source, len(cells)), cells.ravel(), weights, (support.size, sources), single)


class Crossing(NamedTuple):
    period: SolvedPeriod
    supports: dict[int, Support]  # by the place of the stage before which each is
    links: list[Any]  # from the start of each leg to that of the next
    records: dict[str, Record]
    survivors: Branching  # at the end of the period

    def masses(self, mass: Array) -> list[Array]:
        """At the start of each leg."""
        found = [mass]
        for link in self.links:
            found.append(link.forward(found[-1]))
        return found

    def back(self, values: Array, leg: int) -> Array:
        """The expectation, from the cells at the start of the period, of values at the start of a leg."""
        return expected(self.links[:leg], values)

    def size(self, leg: int) -> int:
        return self.links[leg - 1].shape[0] if leg else self.supports[0].size

    def total(self, record: Record, values: Array) -> Array:
        """For each first cell, the sum of some values over the branches of a stage."""
        return self.back(np.bincount(record.source, record.weights * values, self.size(record.leg)), record.leg)

    @property
    def deaths(self) -> Array:
        """The chance of dying within the period, from each first cell."""
        ending = Record(len(self.links), {}, self.survivors.weights, self.survivors.source)
        return np.maximum(1 - self.total(ending, 1.0), 0.0)

    def onto(self, support: Support, stage: Any, degree: float = 0.0, beyond: bool = False) -> list[Any]:
        """The links to a grid before next period's first stage. Mass grows with a power of the `normalize` state."""
        last = link_onto(self.period, self.survivors, stage, support, self.size(len(self.links)), beyond)
        if degree:
            growth = filled(self.survivors.unit**degree, self.survivors.weights.shape)
            last = last._replace(weights=last.weights * np.tile(growth, len(last.weights) // len(growth)))
        return [*self.links, last]


def is_costly(found: Any) -> bool:
    stage = found.stage
    return bool(stage.observes or stage.shocks or stage.advances or stage.choices) or (
        isinstance(found, WholeStage) and bool(stage.controls)
    )


class Itinerary(NamedTuple):
    """How a period is crossed."""

    points: int  # on each line of a grid between two stages; 0 for no such grids
    scale: float
    supports: Mapping[int, Support] | None = None  # those grids, where they are to be kept
    beyond: bool = False  # whether a mean is kept even past their ends
    weighted: bool = False  # whether agents count with the stages' weights, and not only as survivors
    before: Callable[[Any, Branching], None] | None = None  # what is done to them on arrival at each stage
    kept: Sequence[Place] = ()  # variables that they carry along, to be compared with later ones


@np.errstate(all="ignore")
def cross(period: SolvedPeriod, start: Support, mass: Array | None, plan: Itinerary, every: bool = True) -> Crossing:
    """`mass` is that to which any new grids are fitted. Unless `every` cell is wanted, only those with some start."""
    stages, calibration = list(period.stages.values()), period.period.outline.age.calibration
    mass = np.ones(start.size) if mass is None else mass
    agents = start.agents(period.rows, stages[0], None if every else np.flatnonzero(mass))
    supports, links, records, sources = {0: start}, list[Any](), dict[str, Record](), len(agents)
    for index, found in enumerate(stages):
        support = plan.supports.get(index) if plan.supports is not None and index else None
        if plan.supports is None and plan.points and len(agents) >= GATHERED_BRANCHES * sources and is_costly(found):
            if len(units := np.unique(agents.unit)) <= MOST_UNITS:
                # The floor keeps every outcome in range, even from cells that now have no mass.
                shares = agents.weights * (mass[agents.source] + NEGLIGIBLE * mass.mean() * every) + TINY
                support = fitted_support(period, agents, found.stage, shares, plan.points, plan.scale, sparse=every)
                support = support._replace(units=units)
        elif support is not None:
            support = support._replace(units=np.unique(agents.unit))
        if support is not None:
            links.append(link_onto(period, agents, found.stage, support, len(mass), plan.beyond))
            supports[index], mass = support, links[-1].forward(mass)
            agents = support.agents(period.rows, found, None if every else np.flatnonzero(mass))
            sources = len(agents)
        if plan.before is not None:
            plan.before(found, agents)
        values, label = agents.pass_through(period, found), found.stage.name
        if (bound := at_limit(found, agents)) is not None:
            values["at limit"] = bound
        agents.kept |= {place: values[place[1]] for place in plan.kept if place[0] == label}
        records[label] = Record(len(links), values | agents.kept, agents.weights, agents.source)
        agents.weights = agents.weights * agents.survival if found.stage.survival else agents.weights
        if plan.weighted and found.stage.weight:
            agents.weights = agents.weights * calibration.call(found.stage.weight, {**period.parameters, **values})
        if not index and len(stages) > 1 and not agents.kept and (joined := rejoined(period, found, agents, start)):
            links.append(joined[0])
            mass, agents, sources = links[-1].forward(mass), joined[1], len(joined[1])
    if (survival := calibration.blueprint.survival) is not None:
        agents.weights = agents.weights * calibration.call(survival, period.parameters)
    return Crossing(period, supports, links, records, agents)


def rejoined(period: SolvedPeriod, found: Any, agents: Branching, start: Support) -> tuple[ChainLink, Branching] | None:
    """A fast path. After a Markov draw, those from one point in every row may be alike, and can go on as one."""
    stage, count, width = found.stage, start.count, start.size // start.count
    if not only_advances(stage) or np.ndim(agents.unit) or count > MOST_REJOINED_ROWS:
        return None
    rows, earlier = period.rows.row(agents.indices), agents.source // width
    cells, pairs = agents.source + (rows - earlier) * width, rows * count + earlier
    one, chances = np.full(start.size, -1), np.zeros(count * count)
    one[cells], chances[pairs] = np.arange(len(cells)), agents.weights
    twins = one[cells]
    if not (everywhere(chances[pairs] == agents.weights) and all(everywhere(x[twins] == x) for x in agents.states)):
        return None
    (cells,) = (one >= 0).nonzero()
    joined = Branching(
        [x[one[cells]] for x in agents.states], {name: each[one[cells]] for name, each in agents.indices.items()}
    )
    joined.unit, joined.source = agents.unit, cells
    return ChainLink(chances.reshape(count, count), (start.size, start.size)), joined


def at_limit(found: Any, agents: Branching) -> Array | None:
    """Which agents have just left a stage with their saving held at a limit."""
    inversion, stage = found.inversion, found.stage
    if inversion is not None and inversion.step.direction < 0 and stage.decides_outgoing:
        least = inversion.least[found.inner.row({**dict.fromkeys(found.inner.axes, 0), **agents.indices}), 0]
        return agents.states[0] / agents.unit <= least + NEGLIGIBLE * (np.abs(least) + found.decision.effort.scale)
    if not (isinstance(found, WholeStage) and stage.controls and stage.passed and stage.felt):
        return None
    # The limit is where the poorest are left, and mass at one point can only have been held there.
    x = agents.states[0] / (agents.unit if stage.passed[0] + "'" in stage.scaled else 1.0)
    return x <= np.nanmin(x) + NEGLIGIBLE * (np.abs(np.nanmin(x)) + found.arrival.scale)
