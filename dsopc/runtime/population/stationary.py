"""The stationary distribution by the histogram method (Young, 2010): no sampling.

Mass on a grid of the period's first state goes through every node of every stage, and is then split between the two
gridpoints around where it lands, in the proportions that keep its mean.
"""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError, whole_number
from dsopc.runtime.model.variables import ambiguous, find_variable, variable_names
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, ROUNDING, SAME
from dsopc.runtime.population.agents import Branching
from dsopc.runtime.population.initial import start_agents

# Gridpoints times the outcomes of a period: the limit, and what a default grid aims at within its range of points.
MOST_BRANCHES, USUAL_BRANCHES, FEWEST_CELLS, MOST_USUAL_CELLS = 20_000_000, 3_000_000, 300, 2000
# Distances from which one period is tried, to see how low anyone gets.
TRIAL_DISTANCES = np.append(0.0, np.geomspace(1e-3, 1e2, 20))
# Tops, over the scale, that are tried until the upper half of the range holds less than the first mass.
TRIAL_SPANS, HELD_MASS, WARNING_MASS = (1e3, 1e5, 1e7), 1e-7, 1e-6
# Plain periods spread the mass out before it is mixed, for at most the second number more.
SPREADING_PERIODS, MOST_MIXED_PERIODS = 60, 3000


class Stationary:
    """Statistics of any variable. With `normalize`, they are relative to that state at the start of the period."""

    def __init__(self, names: dict[str, Any], records: dict[tuple[str, str], Any], mass: Array, at_top: float) -> None:
        self._names, self._records, self._mass = names, records, mass
        self.mass_at_top = at_top
        bound = [self._weighted(place) for place in records if place[1] == "at limit"]
        # The share of agents whose saving is held at a limit.
        self.mass_at_limit = max((float(values @ weights) for values, weights in bound), default=0.0)

    def _weighted(self, place: tuple[str, str]) -> tuple[Array, Array]:
        values, weights, source = self._records[place]
        return filled(values, weights.shape), weights * self._mass[source]

    def distribution(self, name: str) -> tuple[Array, Array]:
        """A variable's values, in order, and their probabilities."""
        places = [place for place in find_variable(self._names, name) if place in self._records]
        if not places:
            raise ModelError(f"{name!r} belongs to a stage that is skipped")
        found = [self._weighted(place) for place in places]
        if not all(
            np.isclose(values @ weights, found[0][0] @ found[0][1], NEGLIGIBLE, SAME) for values, weights in found
        ):
            raise ambiguous(name, places)
        values, weights = found[0]
        distinct, index = np.unique(values[weights > 0], return_inverse=True)
        return distinct, np.bincount(index, weights[weights > 0])

    def mean(self, name: str) -> float:
        values, weights = self.distribution(name)
        return float(values @ weights)

    def quantile(self, name: str, q: Array) -> Array:
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ModelError(f"a quantile must be from 0 to 1, not {q}")
        values, weights = self.distribution(name)
        return values[np.minimum(weights.cumsum().searchsorted(q), len(values) - 1)]

    def __repr__(self) -> str:
        return f"Stationary distribution, with {self.mass_at_limit:.2%} of agents at a limit"


def one_period(period: SolvedPeriod, states: Array) -> tuple[Branching, dict[tuple[str, str], Any]]:
    """Agents from every state of a grid (rows by points) at the end of the period, and all their variables."""
    indices = {name: np.repeat(index[:, 0], states.shape[1]) for name, index in period.rows.indices.items()}
    agents = Branching(states.ravel(), indices)
    records: dict[tuple[str, str], Any] = {}
    for label, found in period.stages.items():
        values = agents.pass_through(period, found)
        inversion = found.inversion
        if inversion is not None and inversion.step.direction < 0 and found.stage.decides_outgoing:
            least = inversion.least[found.inner.row({**dict.fromkeys(found.inner.axes, 0), **agents.indices}), 0]
            values["at limit"] = agents.state / agents.unit <= least + NEGLIGIBLE * (
                np.abs(least) + found.decision.effort.scale
            )
        records |= {(label, name): (each, agents.weights, agents.source) for name, each in values.items()}
    return agents, records


def lottery(period: SolvedPeriod, agents: Branching, origin: Array, distances: Array) -> tuple[Array, Array]:
    """The gridpoint below each agent, and the share of its mass that goes to the one above."""
    rows = period.rows.row(agents.indices)
    position = np.interp(agents.state / agents.unit - origin[rows, 0], distances, np.arange(len(distances)))
    below = np.minimum(position.astype(int), len(distances) - 2)
    return rows * len(distances) + below, position - below


def stationary_distribution(solved: SolvedHorizon, points: int | None, top: float | None) -> tuple[Stationary, str]:
    """The distribution, and a warning if it needs one."""
    blueprint = solved.horizon.calibration.blueprint
    if blueprint.ages is not None:
        raise ModelError("only an infinite horizon has a stationary distribution; simulate a finite one")
    period, scale = solved.periods[0], solved.horizon.scale
    first, count = period.first.outlook, period.rows.count
    with np.errstate(all="ignore"):
        # The grid starts at the lowest state that anyone reaches, which is where mass piles up.
        bounded = first.lowest.min() > -np.inf
        floor = first.lowest if bounded else np.full((count, 1), -TRIAL_SPANS[0] * scale)
        trial = one_period(period, floor + scale * TRIAL_DISTANCES)[0]
        origin = np.maximum(floor, np.nanmin(trial.state / trial.unit)) if bounded else np.zeros((count, 1))
        branches = len(trial.state) // len(TRIAL_DISTANCES)
        points = whole_number(
            "points",
            max(FEWEST_CELLS, min(MOST_USUAL_CELLS, USUAL_BRANCHES // branches)) if points is None else points,
            10,
            MOST_BRANCHES // branches,
        )
        if top is not None and not origin.max() < top < np.inf:
            raise ModelError(f"top must be above the lowest state, {origin.max():g}")
        spans = [each * scale for each in TRIAL_SPANS] if top is None else [top - origin.min()]
        for span in spans:
            span = span if first.highest is None else min(span, (first.highest - origin).max())
            end = np.arcsinh(span / (0.5 * scale))
            distances = 0.5 * scale * np.sinh(np.linspace(0 if bounded else -end, end, points))
            agents, records = one_period(period, origin + distances)
            mass, left = settle(period, agents, origin, distances, scale)
            far = np.abs(distances) > 0.5 * span
            at_top = float(mass.reshape(count, -1)[:, far].sum()) * (first.highest is None)
            if at_top < HELD_MASS:
                break
    warning = ""
    if at_top > WARNING_MASS:
        cause = "there is no stationary distribution, or its tail is very heavy" if top is None else "raise top"
        warning = f"{at_top:.2g} of the mass reaches the top of the grid: {cause}"
    elif left > NEGLIGIBLE:
        warning = f"the distribution did not settle: its step is still {left:.2g}"
    return Stationary(variable_names(blueprint), records, mass, at_top), warning


def settle(
    period: SolvedPeriod, agents: Branching, origin: Array, distances: Array, scale: float
) -> tuple[Array, float]:
    """The limit of the mass, from the simulation's initial distribution, and the step still left."""
    size = len(origin) * len(distances)

    def spreader(moved: Branching) -> Any:
        below, share = lottery(period, moved, origin, distances)
        # Branches that join the same two gridpoints are added up once.
        pairs, index = np.unique(np.append(below, below + 1) * size + np.tile(moved.source, 2), return_inverse=True)
        weights = np.bincount(index, np.append(moved.weights * (1 - share), moved.weights * share))
        target, source = np.divmod(pairs, size)
        return lambda mass: np.bincount(target, weights * mass[source], size)

    start = Branching(np.zeros(1), {})
    start_agents(start, period, scale, {})
    step, mass = spreader(agents), spreader(start)(np.ones(1))
    for _ in range(SPREADING_PERIODS):
        mass = step(mass)
    mass, left = mixed_fixed_point(step, mass, lambda mass: np.ones(size), ROUNDING, MOST_MIXED_PERIODS)
    mass = np.maximum(mass, 0)
    return mass / mass.sum(), left
